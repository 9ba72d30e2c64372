"""Empties one process's backlog from a thread, which lives only while something waits."""

import logging
import math
import threading
import time
from dataclasses import dataclass
from typing import NamedTuple

from .admin import AdminError, AdminPort
from .backlog import Backlog, Batch, Kind, Target

log = logging.getLogger("freshcache.client")
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0
_COMPLAIN_EVERY = 60.0
_BAD_BODY = (400, 413)


@dataclass(frozen=True)
class Stats:
    """One process's counts. All but `failures` count URLs, tags and prefixes."""

    sent: int = 0
    """Acknowledged by the proxy. Repeats that were merged count once."""
    pending: int = 0
    """Waiting, or on their way."""
    dropped: int = 0
    """Lost for want of memory, or because the client was closed."""
    invalid: int = 0
    """Left out because the proxy would not take them, such as a URL without its first slash."""
    failures: int = 0
    """Requests that did not succeed, and whose contents were kept for another try."""


class Flush(NamedTuple):
    """How things stood when a flush began. It waits only for what had been added by then."""

    last: int
    failures: int
    lost: int


class Sender:
    """The lock is never held during I/O or logging, so `add` waits for neither."""

    def __init__(
        self, port: AdminPort, delay: float, request_timeout: float, max_memory: int
    ) -> None:
        self._port, self._delay, self._request_timeout = port, delay, request_timeout
        self._backlog = Backlog(max_memory)
        self._changed = threading.Condition()
        self._sending = self._closed = False
        self._urgent = 0
        """Arrivals up to this one are sent without a pause, until a request fails."""
        self._pause = 0.0
        self._sent = self._dropped = self._invalid = self._failures = self._lost_at_flush = 0
        self._complained_at: dict[str, float] = {}

    @property
    def stats(self) -> Stats:
        with self._changed:
            pending = len(self._backlog)
            return Stats(self._sent, pending, self._dropped, self._invalid, self._failures)

    def complain(self, message: str, *values: object) -> None:
        """Of each kind once a minute, so that an outage does not flood the application's log."""
        now = time.monotonic()
        if now - self._complained_at.get(message, -math.inf) >= _COMPLAIN_EVERY:
            self._complained_at[message] = now
            log.warning(message, *values)

    def leave_out(self, cause: object) -> None:
        with self._changed:
            self._invalid += 1
        self.complain("not sent to freshcache: %s", cause)

    def add(self, kind: Kind, target: Target, version: int | None) -> None:
        with self._changed:
            dropped = 1 if self._closed else self._backlog.add(kind, target, version)
            self._dropped += dropped
            self._start()
        if self._closed:
            self.complain("not sent to freshcache: the client is closed")
        elif dropped:
            self.complain("too much waits for freshcache (max_memory), so the oldest is dropped")

    def _start(self) -> None:
        if self._backlog and not self._sending:
            self._sending = True
            try:
                threading.Thread(target=self._run, name="freshcache-client", daemon=True).start()
            except RuntimeError:  # at exit, or out of threads; `flush` then does the work
                self._sending = False

    def hurry(self) -> None:
        with self._changed:
            self._urgent = self._backlog.arrivals
            self._start()
            self._changed.notify_all()

    def begin_flush(self) -> Flush:
        with self._changed:
            self.hurry()
            return Flush(self._backlog.arrivals, self._failures, self._lost_at_flush)

    def outcome(self, flush: Flush, overdue: bool) -> bool | None:
        """None while there is reason to wait. There is none after a request has failed."""
        with self._changed:
            done = self._backlog.oldest > flush.last
            if not (done or overdue or self._failures > flush.failures):
                return None
            self._lost_at_flush = self._dropped + self._invalid
            return done and self._lost_at_flush == flush.lost

    def flush(self, timeout: float) -> bool:
        deadline, flush = time.monotonic() + timeout, self.begin_flush()
        while True:
            with self._changed:
                left = deadline - time.monotonic()
                if (complete := self.outcome(flush, left <= 0)) is not None:
                    return complete
                if self._sending:
                    self._changed.wait(min(left, threading.TIMEOUT_MAX))
                    continue
                self._sending, batch = True, self._backlog.take()
            try:
                self._send(batch, min(left, self._request_timeout))
            finally:
                with self._changed:
                    self._sending = False
                    self._start()
                    self._changed.notify_all()

    def close(self, timeout: float) -> bool:
        complete = self.flush(timeout)
        with self._changed:
            self._closed, dropped = True, self._backlog.clear()
            self._dropped += dropped
            self._changed.notify_all()
        if dropped:
            log.warning("freshcache at %s was not told of %d changes", self._port.url, dropped)
        return complete and not dropped

    def _run(self) -> None:
        due = time.monotonic() + self._delay
        while batch := self._next(due):
            self._send(batch, self._request_timeout)
            due = time.monotonic() + (self._pause or self._delay)

    def _next(self, due: float) -> Batch | None:
        with self._changed:
            while self._backlog and self._backlog.oldest > self._urgent:
                if (left := due - time.monotonic()) <= 0:
                    self._urgent = self._backlog.arrivals
                    break
                self._changed.wait(left)
            if self._backlog:
                return self._backlog.take()
            self._sending = False
            return None

    def _send(self, batch: Batch, timeout: float) -> None:
        try:
            receipt = self._port.call(
                "notify" if batch.kind == "notify" else "purge", batch.body(), timeout
            )
        except Exception as error:  # whatever it is, this thread is the only one that sends
            if isinstance(error, AdminError) and error.status in _BAD_BODY:
                self._refused(batch, error)
            else:
                self._failed(batch, error)
            return
        if self._pause:
            log.info("freshcache at %s answers again", self._port.url)
        if receipt.notes:
            self.complain("freshcache notes: %s", " ".join(receipt.notes))
        if not receipt.delivered:
            self.complain("freshcache's bus is down: other hosts get changes when it is back")
        with self._changed:
            if not self._closed:
                self._backlog.finish(batch)
                self._sent += len(batch)
            self._pause = 0.0
            self._changed.notify_all()

    def _refused(self, batch: Batch, error: AdminError) -> None:
        """Halving gets under the proxy's `admin_body`, or finds the one target that is at fault."""
        if len(batch) == 1:
            self.complain("not sent to freshcache: %s", error)
        with self._changed:
            if self._closed:
                return
            if len(batch) > 1:
                self._backlog.put_back(batch, halve=True)
            else:
                self._backlog.finish(batch)
                self._invalid += 1
            self._changed.notify_all()

    def _failed(self, batch: Batch, error: Exception) -> None:
        if not self._closed:
            self.complain("%s; the changes are kept for another try", error)
        with self._changed:
            if not self._closed:
                self._backlog.put_back(batch)
            self._failures += 1
            self._urgent, self._pause = 0, min(max(_FIRST_PAUSE, 2 * self._pause), _LONGEST_PAUSE)
            self._changed.notify_all()
