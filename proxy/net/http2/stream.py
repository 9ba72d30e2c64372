"""One request and its response on an HTTP/2 connection."""

from __future__ import annotations

import asyncio
import contextlib
from typing import TYPE_CHECKING, Any

from ngh2 import ErrorCode, NGH2Error, Priority

from ...jobs import Job
from ..heads import BadRequest, stated_length
from ..messages import Request, Response
from ..upload import Upload
from .guards import Refusal
from .heads import response_head

if TYPE_CHECKING:
    from .session import Session

_BACKLOG = 32 * 1024
"""A body that is sent as it comes waits while more than this is unsent."""
_LARGE = 256 * 1024
_LINGER = 2.0


class Stream:
    """To the handler it is the `Client`. Most are hits, which leave these defaults as they are."""

    request: Request | None = None
    """Until the handler has it."""
    replying = answered = False
    """Whether the library has the response's head, and its end."""
    closed = was_cut = False
    _job: Job[None] | None = None
    _upload: Upload | None = None
    _uploading = False
    _expected: int | None = None
    _last_piece = b""
    _owed = 0
    """Bytes of the upload for which the client has not got its window back."""
    _writable: asyncio.Event | None = None
    _active, _active_at, _unsent = True, 0.0, 0

    def __init__(self, session: Session, number: int, head_only: bool) -> None:
        self._session, self._number, self._head_only = session, number, head_only
        self.address, self.trusted = session.address, session.trusted

    def expect_body(self) -> None:
        self._uploading = True
        if self.request is not None:
            self._expected = stated_length(self.request.fields.get(b"content-length"))
            if self._expected != 0:
                self.request.body = self._upload = Upload(self._release, self._expected is None)

    def take(self, piece: bytes, last: bool) -> None:
        """A piece of the request's body."""
        self._owed += len(piece)
        self._uploading = not last
        if (upload := self._upload) is None:
            self._release()
            return
        if piece:
            self._active = True
            if self._expected is not None:
                self._expected -= len(piece)
            if self._expected == 0:
                # Kept until the stream ends well, or the origin would take a malformed one for whole.
                self._last_piece = piece
            else:
                upload.feed(piece)
        if last:
            if self._last_piece:
                upload.feed(self._last_piece)
            upload.finish()
            self._last_piece = b""

    def _release(self) -> None:
        """Let the client send as much again as has been taken."""
        owed, self._owed = self._owed, 0
        if owed:
            self._active = self._active or not self.answered
            with contextlib.suppress(NGH2Error):  # the connection has ended
                self._session.protocol.acknowledge_received_data(owed, self._number)
            self._session.wake()

    def start(self) -> None:
        request, self.request = self.request, None
        if request is None:
            return
        if (upload := self._upload) is not None and upload.complete:
            if not self._owed:
                request.body = self._upload = None
                request.fields = request.fields.unframed()
            elif not upload.chunked:
                request.body, self._upload = upload.take(), None
        if work := self._session.handler.receive(self, request):
            self._job = job = Job(work, self._finished)
            job.run()
        elif self._upload is not None:
            self._discard_upload()

    def _finished(self, job: Job[Any]) -> None:
        if job is self._job:
            self._job = None
            self._discard_upload()
            if not self.answered:
                self.cut(ErrorCode.INTERNAL_ERROR)

    def _discard_upload(self) -> None:
        self._upload, self._last_piece = None, b""
        self._release()

    def refuse(self, error: BadRequest) -> None:
        self._abandon()
        if self.replying:
            self.cut(ErrorCode.CANCEL)
        else:
            self._session.handler.refuse(self, error.status, str(error))

    def _abandon(self) -> None:
        job, self._job, self.request = self._job, None, None
        if job is not None and not self.answered:
            job.cancel()
        self._discard_upload()

    def close(self) -> None:
        self.closed = True
        if self._job is not None or self.request is not None or self._owed:
            self._abandon()

    def cut(self, code: ErrorCode) -> None:
        if not (self.closed or self.was_cut):
            self.was_cut = True
            self._session.reset(self._number, code)

    def interim(self, response: Response) -> None:
        session = self._session
        if not (self.replying or self.closed or session.behind):
            with contextlib.suppress(NGH2Error):
                head = response_head(response, b"")
                session.protocol.send_informational_response(self._number, head)
            session.wake()

    def send(self, response: Response, notes: bytes) -> None:
        session, body = self._session, b"" if self._head_only else response.body
        self.replying = self.answered = self._active = True
        try:
            head = response_head(response, notes)
            session.protocol.send_response(self._number, head, end_stream=not body)
            if len(body) > _LARGE:
                self._take_turns()
            if body:  # the library keeps a reference, and copies a frame at a time
                session.protocol.send_data(self._number, body, end_stream=True)
        except NGH2Error:
            self.cut(ErrorCode.INTERNAL_ERROR)
        session.wake()

    def begin(self, response: Response, notes: bytes, length: int | None) -> None:
        if length is not None:
            notes += b"Content-Length: %d\r\n" % length
        self.replying, self.answered = True, self._head_only
        try:
            self._session.protocol.send_response(
                self._number, response_head(response, notes), end_stream=self._head_only
            )
            if length is None or length > _LARGE:
                self._take_turns()
        except NGH2Error:
            self.cut(ErrorCode.INTERNAL_ERROR)
        self._session.wake()

    def _take_turns(self) -> None:
        """Responses of one urgency go one after another, and a large one would hold up the rest."""
        protocol = self._session.protocol
        if (asked := protocol.get_stream_priority(self._number)) and not asked.incremental:
            protocol.set_stream_priority(self._number, Priority(asked.urgency, incremental=True))

    async def write(self, piece: bytes) -> None:
        if self._head_only:
            return
        self._send_data(piece, False)
        if self.closed or self.was_cut:
            raise asyncio.CancelledError
        if self._session.protocol.queued_body_size(self._number) > _BACKLOG:
            self._writable = asyncio.Event()
            self._session.waiting.add(self)
            await self._writable.wait()

    def resume(self) -> bool:
        """Let `write` return, if the client has taken enough."""
        if not self.closed and self._session.protocol.queued_body_size(self._number) > _BACKLOG:
            return False
        if self._writable is not None:
            self._writable.set()
        return True

    def end(self, whole: bool) -> None:
        if self.answered:
            return
        if whole:
            self.answered = True
            self._send_data(b"", True)
        else:
            self.cut(ErrorCode.INTERNAL_ERROR)

    def _send_data(self, piece: bytes, last: bool) -> None:
        self._active = True
        try:
            if not (self.closed or self.was_cut):
                self._session.protocol.send_data(self._number, piece, end_stream=last)
        except NGH2Error:
            self.cut(ErrorCode.INTERNAL_ERROR)
        self._session.wake()

    def watch(self, now: float) -> None:
        """A stream that only waits its turn is not stalled: the connection answers for that."""
        session = self._session
        if self.closed or self.was_cut:
            return
        unsent = session.protocol.queued_body_size(self._number)
        if self._active or unsent != self._unsent:
            self._active, self._active_at, self._unsent = False, now, unsent
        idle = now - self._active_at
        if self.answered and self._uploading and not unsent:
            if idle > _LINGER and not session.behind:
                self.cut(ErrorCode.NO_ERROR)  # the rest of the upload is not needed
        elif idle <= session.limits.idle_timeout:
            return
        elif unsent or self.answered:
            if session.protocol.stream_remote_window_size(self._number) <= 0:
                session.count(Refusal.TIMEOUT)
                self._abandon()
                self.cut(ErrorCode.CANCEL)
        elif self._upload is not None and self._upload.wanted:
            session.count(Refusal.TIMEOUT)
            self.refuse(BadRequest(408, "the request's body stalled"))
