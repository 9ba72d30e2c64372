"""All that the cache and a transport know of each other."""

from collections.abc import Coroutine
from typing import Any, Protocol

from .messages import Request, Response

Work = Coroutine[Any, Any, None]


class Client(Protocol):
    """Whoever sent a request. It gets one `send`, or `begin`, any `write`s and `end`.

    `notes` are further fields, which differ each time that a stored response is sent. The
    transport adds the framing, and leaves out the body where the request was a HEAD.
    """

    address: bytes
    trusted: bool
    """Whether it is a proxy whose forwarding headers are believed."""

    def interim(self, response: Response) -> None:
        """A 1xx response. It is dropped if the client cannot know it or is not keeping up."""

    def send(self, response: Response, notes: bytes) -> None: ...

    def begin(self, response: Response, notes: bytes, length: int | None) -> None:
        """The head of a response whose body is yet to come. After a 101 that is a WebSocket's data."""

    async def write(self, piece: bytes) -> None:
        """Returns when the client is ready for more."""

    def end(self, whole: bool) -> None:
        """A client can always tell that a body was not whole."""


class Handler(Protocol):
    def receive(self, client: Client, request: Request) -> Work | None:
        """Answer a request: at once, or by the work that is returned, which is run as a `Job`."""

    def refuse(self, client: Client, status: int, message: str) -> None:
        """Answer a request that could not be read."""
