"""Opens any input of `replay` as events in order of time, which can be read more than once."""

import gc
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from .inference import EVIDENCE, Inference
from .records import BYPASS, GET, PURGE, UPDATE, WRITE, Batch, Batches, ids
from .shards import Distinct
from .source import Progress, Source
from .updates import GivenUpdates, Requested, unmatched
from .words import counted
from .workload import Event

if TYPE_CHECKING:
    from .site import Site

WHAT_TO_LOG = (
    "Log each reply's ETag or Last-Modified (in nginx, $sent_http_etag and "
    "$sent_http_last_modified), or list the updates in a file for --updates"
)
_READING = 0.7
"""The part of the time that goes to parsing."""


@contextmanager
def without_collector() -> Iterator[None]:
    """Reading and replaying leave no cycles, and collections would grow with the number of keys."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class Trace:
    """Close it to remove its temporary files."""

    def __init__(
        self,
        source: str | Sequence[str] | Source,
        updates: Path | None = None,
        progress: Progress = lambda _: None,
        *,
        format: str | None = None,
        site: "Site | None" = None,
    ) -> None:
        """`site` gives the key rules. Another trace's `source` is used without reading it again."""
        self._owns_source = not isinstance(source, Source)
        with without_collector():
            if not isinstance(source, Source):
                names = [source] if isinstance(source, str) else source
                source = Source(names, updates, format, lambda done: progress(_READING * done))
            self.source, self.site, self._events = source, site, Batches()
            self.notes = list(source.notes)
            """What a reader of the results should know about the input."""
            self.unreadable, self.first_unreadable = source.unreadable, source.first_unreadable
            self.requests = self.bypassed = self.purges = self.keys = 0
            self.updates: Counter[str] = Counter()
            """By where they came from."""
            self.updates_inferred = self.staleness_known = False
            self.last_request = -math.inf
            self.resolution = 1.0
            """The shortest TTL worth trying: a second if all times are whole, else a millisecond."""
            try:
                self._build(lambda done: progress(_READING + (1 - _READING) * done))
            except BaseException:
                self.close()
                raise
        self.count, self.start, self.end = self._events.count, self._events.start, self._events.end
        self.timed = self._events.timed
        """Whether it gives origin times."""

    def batches(self, purges: bool = False) -> Iterator[Batch]:
        batches = self._events.in_order()
        return (
            batches if purges or not self.purges else (b.where(b.kinds != PURGE) for b in batches)
        )

    def events(self, seconds: dict[str, float] | None = None) -> Iterator[Event]:
        return chain.from_iterable(batch.events(seconds) for batch in self.batches())

    def scored_from(self, warmup: float) -> float:
        return self.start + warmup * (self.end - self.start)

    def close(self) -> None:
        if self._events is not self.source.rows:
            self._events.close()
        if self._owns_source:
            self.source.close()

    def _key_of(self, key: str) -> str:
        hosts = self.source.hosts
        if len(hosts) == 2 and "" in hosts and key[0] == "/":  # HAProxy names it only for HTTP/2
            key = max(hosts) + key
        return self.site.place(key)[0] if self.site else key

    def _placed(self, progress: Progress) -> Iterator[tuple[Batch, Batch]]:
        """Each batch as it was read, and with the keys that a cache would use."""
        rows, hosts, done = self.source.rows, self.source.hosts, 0
        for batch in rows.in_order():
            if len(hosts) == 2 and "" in hosts:
                host = max(hosts)
                batch = Batch([host + k if k[0] == "/" else k for k in batch.keys], batch.numbers)
            yield batch, self.site.placed(batch) if self.site else batch
            progress((done := done + len(batch.keys)) / rows.count)

    def _build(self, progress: Progress) -> None:
        source = self.source
        inference = Inference() if source.is_log else None
        requested, updated = self._survey(inference, lambda done: progress(done / 3))
        if inference:
            inference.conclude(source.updates_file is None, lambda done: progress((1 + done) / 3))
        if source.updates_file:
            # Updates go in first, so that a request at the same time sees them.
            given = GivenUpdates(source, requested, self._key_of)
            for batch in given.batches():
                self._events.add(batch)
            self.updates[str(source.updates_file)] = given.matched
            self.notes.append(given.note)
        if inference or self.site or source.updates_file:
            for _, batch in self._placed(lambda done: progress((2 + done) / 3)):
                if inference:
                    batch = self._with_purges(inference.completed(batch), requested)
                self._events.add(batch)
        else:
            self._events.close()
            self._events = source.rows
        if updated:
            self.updates["the trace"] = updated
        if inference and not source.updates_file:
            self._explain(inference)
        self.updates = +self.updates
        if not (self.updates or self.staleness_known):
            how = WHAT_TO_LOG if source.is_log else "Add rows whose op is update, or give --updates"
            self.notes.append(f"No updates in this input, so staleness is unknown. {how}")
        self.staleness_known |= bool(self.updates)

    def _survey(self, inference: Inference | None, progress: Progress) -> tuple[Requested, int]:
        """What was requested, and how many updates the input lists itself."""
        requested, updated = Requested(Distinct(), math.inf, -math.inf, ""), Distinct()
        updates, example = 0, ""
        for read, batch in self._placed(progress):
            own, gets, changes = ids(batch.keys), batch.kinds == GET, batch.kinds == UPDATE
            requested.keys.add(own[gets])
            updated.add(own[changes])
            times = batch.times[gets | (batch.kinds == BYPASS)]
            if len(times):
                requested.start, requested.end = min(requested.start, times[0]), times[-1]
                self.resolution = 1e-3 if (times % 1).any() else self.resolution
            if not requested.example and gets.any():
                requested.example = batch.keys[gets.argmax()]
            if not example and changes.any():
                example = batch.keys[changes.argmax()]
            self.requests, updates = self.requests + len(times), updates + int(changes.sum())
            self.bypassed += len(times) - int(gets.sum())
            if inference:
                respelt = np.zeros(len(own), bool) if read is batch else ids(read.keys) != own
                inference.see(batch, own, respelt)
        self.keys, self.last_request, name = len(requested.keys), requested.end, self.source.name
        if not self.requests:
            what = "no requests" if updates else "no events"
            raise InputError("; ".join([f"{name}: there are {what}", *self.notes]))
        if updates and not updated.overlaps(requested.keys):
            if not self.source.generated and self.keys:
                raise unmatched(name, updates, example, requested)
            updates = 0
        return requested, updates

    def _with_purges(self, batch: Batch, requested: Requested) -> Batch:
        """Keep the purges that matter. Under a config an unsafe request is one, as in the proxy."""
        kinds = batch.kinds
        if len(rows := np.flatnonzero((kinds == PURGE) | (kinds == WRITE))):
            own = batch.take(rows)
            kept = requested.keys.has(ids(own.keys)) & ((own.kinds == PURGE) | bool(self.site))
            kinds[rows] = np.where(kept, PURGE, WRITE)
        inside = (batch.times >= requested.start) & (batch.times <= requested.end)
        batch = batch.where(inside & (kinds != WRITE))
        self.purges += int((batch.kinds == PURGE).sum())
        return batch

    def _explain(self, inference: Inference) -> None:
        found, watched, notes = inference.updates, +inference.watched, self.notes
        names = EVIDENCE | {"purge": "purges"}
        self.updates.update({f"logged {names[name]}": count for name, count in found.items()})
        strong = [name for name in EVIDENCE if name != "size" and watched[name]]
        self.updates_inferred = bool(found["size"]) or not (strong or found)
        if found["size"]:
            notes.append(
                f"{counted(found['size'], 'update')} inferred from size changes alone, which misses "
                f"some and invents others. {WHAT_TO_LOG}"
            )
        if inference.jitter and watched["size"]:
            notes.append(
                f"sizes waver on this site, so a change of up to {counted(inference.jitter, 'byte')} "
                "is not taken for an update"
            )
        if found["purge"]:
            notes.append("each purge of a page without a logged validator is taken for an update")
        if inference.noisy_keys:
            notes.append(
                f"staleness is unknown for {counted(inference.noisy_keys, 'key')} with "
                f"{watched['noise'] / self.requests:.0%} of the requests: nearly every reply "
                "differs from the last, which is taken for noise"
            )
        if quiet := [EVIDENCE[name] for name in strong if not found[name]]:
            notes.append(f"the logged {' and '.join(quiet)} never changed")
        validated = sum(watched[name] for name in strong)
        self.staleness_known = validated > 0.99 * (self.requests - self.bypassed)
