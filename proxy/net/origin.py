"""The origin client: aiohttp with everything turned off that a proxy must not do."""

import asyncio
import re
import ssl
from collections.abc import AsyncIterator, Callable
from pathlib import Path

import aiohttp
from yarl import URL

from freshcache.config.schema import Limits
from freshcache.errors import InputError

from ..rules.fields import Headers, Pair
from ..rules.forwarding import from_origin
from ..rules.sharing import is_stream
from .aiohttp_patches import Connector, as_text
from .upload import Upload

SAFE_METHODS = frozenset({b"GET", b"HEAD", b"OPTIONS", b"TRACE"})
_COMPRESSED = re.compile(rb"gzip|deflate|compress|,", re.IGNORECASE)
"""We offer no transfer coding but chunked. Under any other name a body ends with its connection."""
_FAILURES = (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError, ValueError)


class OriginError(Exception):
    """No usable reply came. The message is for the log, and `kind` for clients and metrics."""

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(message)
        self.kind = kind
        self.status = 504 if kind == "timeout" else 502


def failure(error: Exception) -> OriginError:
    if isinstance(error, TimeoutError):
        return OriginError("timeout", "timed out")
    lost = isinstance(error, aiohttp.ClientConnectionError | OSError)
    return OriginError("unreachable" if lost else "bad-reply", ascii(str(error))[:300])


def client_context(authorities: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=authorities)
    except OSError as error:
        raise InputError(f"origin_ca: cannot load {authorities}: {error}") from None


class Response:
    """A reply's head, with its body still to be read. Always close it."""

    __slots__ = ("_raw", "_timeout", "headers", "length", "reason", "status")

    def __init__(self, raw: aiohttp.ClientResponse, limits: Limits, now: float) -> None:
        self._raw = raw
        self.status = raw.status
        self.reason = (raw.reason or "").encode(errors="surrogateescape")
        sent = Headers(raw.raw_headers)
        head = b"".join(sent.combined.values()) + self.reason
        coding = sent.get(b"transfer-encoding")
        if len(head) > limits.reply_header_size:
            raise OriginError("bad-reply", "the head is above limits.reply_header_size")
        if b"\r" in head or b"\n" in head or b"\0" in head or not 200 <= self.status <= 999:
            raise OriginError("bad-reply", "the head is malformed")
        if coding and (_COMPRESSED.search(coding) or b"content-length" in sent.combined):
            raise OriginError("bad-reply", "the body's framing is ambiguous or compressed")
        self.length = raw.content_length
        self.headers = from_origin(sent, now)
        self._timeout = None if is_stream(sent) else limits.origin_timeout

    @property
    def arrived(self) -> bool:
        """Whether the next `read` returns all the rest without waiting."""
        return self._raw.content.is_eof()

    async def read(self) -> bytes:
        """The next piece of the body; empty at its end. Raises OriginError if it is cut short."""
        content = self._raw.content
        try:
            if content.is_eof():
                return content.read_nowait()
            async with asyncio.timeout(self._timeout):
                return await content.readany()
        except _FAILURES as error:
            raise failure(error) from None

    def close(self) -> None:
        if self._raw.content.is_eof():
            self._raw.release()
        else:
            self._raw.close()


async def _never_retry(
    request: aiohttp.ClientRequest, handler: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    try:
        return await handler(request)
    except aiohttp.ClientConnectionError as error:
        raise failure(error) from None  # aiohttp retries only on its own errors


class Origin:
    """One origin server, with a cap on the requests that await its head."""

    def __init__(
        self, url: str, limits: Limits, context: ssl.SSLContext, clock: Callable[[], float]
    ) -> None:
        self.url = URL(url)
        self.limits = limits
        self.context = context
        self._clock = clock
        self._gate = asyncio.Semaphore(limits.origin_requests)
        self._pooled = self._session(reuse=True)
        self._single = self._session(reuse=False)

    def _session(self, reuse: bool) -> aiohttp.ClientSession:
        return aiohttp.ClientSession(
            connector=Connector(limit=0, ssl=self.context, force_close=not reuse),
            timeout=aiohttp.ClientTimeout(total=None, sock_connect=self.limits.connect_timeout),
            cookie_jar=aiohttp.DummyCookieJar(),
            auto_decompress=False,
            skip_auto_headers=("Accept", "Accept-Encoding", "User-Agent", "Content-Type"),
            max_line_size=self.limits.reply_header_size,
            max_field_size=self.limits.reply_header_size,
            max_headers=1000,
            middlewares=() if reuse else (_never_retry,),
        )

    @property
    def crowded(self) -> bool:
        """Whether a request would have to wait its turn."""
        return self._gate.locked()

    async def send(
        self, method: bytes, target: bytes, pairs: list[Pair], body: Upload | None = None
    ) -> Response:
        """Send a request and wait for the head of its reply.

        What must not be repeated gets a connection of its own, since a pooled one may have been
        closed a moment ago. An upload runs at its client's pace and so takes no turn.
        """
        path, headers = as_text(target, pairs)
        url = URL.build(
            scheme=self.url.scheme, authority=self.url.raw_authority, path=path, encoded=True
        )
        session = self._pooled if body is None and method in SAFE_METHODS else self._single
        try:
            async with asyncio.timeout(self.limits.origin_timeout) as deadline:
                waiting = [deadline]
                if body is None:
                    await self._gate.acquire()
                try:
                    data = None if body is None else self._pieces(body, waiting)
                    raw = await session.request(
                        method.decode(), url, headers=headers, data=data, allow_redirects=False
                    )
                finally:
                    waiting.clear()
                    if body is None:
                        self._gate.release()
        except _FAILURES as error:
            raise failure(error) from None
        try:
            return Response(raw, self.limits, self._clock())
        except (OriginError, ValueError) as error:
            raw.close()
            raise OriginError("bad-reply", str(error)) from None

    async def _pieces(self, body: Upload, waiting: list[asyncio.Timeout]) -> AsyncIterator[bytes]:
        """The upload. The origin's deadline does not run while the client is the slow one."""

        def set_deadline(when: float | None) -> None:
            if waiting and not waiting[0].expired():
                waiting[0].reschedule(when)

        while True:
            set_deadline(None)
            piece = await body.read()
            set_deadline(asyncio.get_running_loop().time() + self.limits.origin_timeout)
            if not piece:
                return
            yield piece

    async def close(self) -> None:
        await self._pooled.close()
        await self._single.close()
