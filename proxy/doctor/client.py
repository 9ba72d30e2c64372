"""Makes the doctor's requests: GETs alone, one at a time, and bounded in number, size and time."""

import asyncio
import os
import socket
import ssl
import time
import zlib
from dataclasses import dataclass
from importlib.metadata import version

import aiohttp
from yarl import URL

from freshcache.errors import InputError

from ..advice.names import printable
from ..rules.fields import Headers
from ..rules.sharing import is_stream
from .address import Page

MOST_REQUESTS = 10
MOST_BYTES = 2 * 2**20
_LONGEST_LINE = 64 * 1024


@dataclass(frozen=True)
class Answer:
    page: Page
    status: int
    headers: Headers
    body: bytes | None
    """Decoded. None if it was too large, endless, or in a coding that we did not ask for."""
    wire_size: int
    started: float
    seconds: float

    def text(self, name: bytes) -> str:
        return printable(self.headers.get(name, b"").decode("latin-1"), 120)


class Client:
    """It keeps no cookie, follows no redirect, and uses no proxy from the environment."""

    def __init__(self, context: ssl.SSLContext, timeout: float) -> None:
        self._timeout = timeout
        self.requests = 0
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=context, limit=1, force_close=True),
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(total=None),
            middlewares=[self._counted],
            auto_decompress=False,
            max_field_size=_LONGEST_LINE,
            headers={
                "User-Agent": f"freshcache-doctor/{version('freshcache')} (checks what can be cached)",
                "Accept": "text/html,application/xhtml+xml,*/*;q=0.8",
                "Accept-Encoding": "gzip",
            },
        )

    async def _counted(
        self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        """Here, since aiohttp repeats a request whose connection was closed."""
        if self.requests >= MOST_REQUESTS:
            raise InputError(f"the limit of {MOST_REQUESTS} requests is reached")
        self.requests += 1
        return await send(request)

    async def close(self) -> None:
        await self._session.close()

    async def get(self, page: Page, headers: dict[str, str] | None = None) -> Answer:
        """Raises InputError, which names the cause, if there is no reply."""
        try:
            async with asyncio.timeout(self._timeout):
                return await self._get(page, {"Host": page.host, **(headers or {})})
        except TimeoutError:
            problem = f"no complete reply within {self._timeout:g} s; --timeout allows more"
        except InputError:
            raise
        except (aiohttp.ClientError, OSError, ValueError) as error:
            problem = _explained(error)
        raise InputError(f"{page.origin}: {problem}")

    async def _get(self, page: Page, sent: dict[str, str]) -> Answer:
        started, began = time.time(), time.perf_counter()
        url = URL(page.url, encoded=True)
        async with self._session.get(url, headers=sent, allow_redirects=False) as response:
            headers, raw = Headers(list(response.raw_headers)), bytearray()
            whole = not is_stream(headers) and (response.content_length or 0) <= MOST_BYTES
            while whole and (piece := await response.content.read(65536)):
                raw += piece
                whole = len(raw) <= MOST_BYTES
            body = _decoded(bytes(raw), headers) if whole else None
            size, seconds = response.content_length or len(raw), time.perf_counter() - began
            return Answer(page, response.status, headers, body, size, started, seconds)


def _decoded(raw: bytes, headers: Headers) -> bytes | None:
    coding = headers.get(b"content-encoding", b"identity").lower()
    if coding == b"identity" or not raw:
        return raw
    try:
        inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
        body = inflater.decompress(raw, MOST_BYTES)
    except zlib.error:
        return None
    return body if inflater.eof else None


def _explained(error: Exception) -> str:
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        why = getattr(error.certificate_error, "verify_message", "it cannot be verified")
        return f"its TLS certificate is not trusted ({why}); --ca FILE names your own authority"
    if isinstance(error, aiohttp.ClientSSLError):
        return "the TLS handshake failed; if this port speaks plain HTTP, use http://"
    if isinstance(error, aiohttp.ClientConnectorError):
        cause = error.os_error
        if isinstance(cause, socket.gaierror):
            return "no host of that name was found"
        known = cause.errno and cause.errno > 0
        return (
            f"cannot connect: {os.strerror(cause.errno or 0) if known else 'the connection failed'}"
        )
    if isinstance(error, aiohttp.ClientPayloadError):
        return "the reply was cut short"
    if isinstance(error, aiohttp.ClientResponseError):
        return "the reply is not valid HTTP"
    if isinstance(error, ValueError):
        return "the URL cannot be requested"
    return "it closed the connection without a reply; if this port speaks TLS, use https://"
