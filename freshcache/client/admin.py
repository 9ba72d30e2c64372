"""One purge or notification, sent to a proxy's admin port within a deadline."""

import encodings.idna  # noqa: F401 - else a thread would, and a fork meanwhile inherit its lock
import io
import json
import re
import socket
import time
from collections.abc import Mapping
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from typing import Any, Literal, NamedTuple, cast

from ..errors import InputError

DEFAULT_ADDRESS = "127.0.0.1:8081"
_ADDRESS = re.compile(r"(?:(https?)://)?([\w.-]+|\[[0-9a-f:.]+\])(?::(\d{1,5}))?/*", re.ASCII)
_LONGEST_ANSWER = 64 * 1024


class Receipt(NamedTuple):
    matched: int
    delivered: bool
    notes: tuple[str, ...]
    """What the proxy did otherwise than the caller may have meant."""


class AdminError(InputError):
    """A call did not succeed. `status` is that of the proxy's refusal, if it made one."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class _Timed(io.RawIOBase):
    """A socket's input up to a deadline. Its own timeout would start anew with each byte."""

    def __init__(self, sock: socket.socket, deadline: float) -> None:
        self._sock, self._deadline = sock, deadline

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._sock.settimeout(_left(self._deadline))
        return self._sock.recv_into(buffer)

    def makefile(self, mode: str) -> io.BufferedIOBase:
        return io.BufferedReader(self)


def _left(deadline: float) -> float:
    if (seconds := deadline - time.monotonic()) <= 0:
        raise TimeoutError("timed out")
    return seconds


def _one_line(said: object) -> str:
    return "".join(each if each.isprintable() else " " for each in str(said)[:500])


class AdminPort:
    """Each call has a connection of its own, so a fork shares none and none is found closed."""

    def __init__(self, address: str, token: str | None) -> None:
        """`address` is a URL, HOST:PORT, or a port on loopback."""
        given = str(address).strip().lower()
        if "@" in given:
            raise InputError("the admin address must not hold a password; give it as the token")
        match = _ADDRESS.fullmatch(re.sub(r"^:?(?=\d+$)", "127.0.0.1:", given))
        if match is None or not 0 < int(match[3] or 80) < 65536:
            raise InputError(f"{address!r} is not an admin address such as {DEFAULT_ADDRESS}")
        self._tls, self._host = match[1] == "https", match[2].strip("[]")
        self._port = int(match[3] or (443 if self._tls else 80))
        self.url = f"{match[1] or 'http'}://{match[2]}:{self._port}"
        self._headers = {"Content-Type": b"application/json", "Connection": b"close"}
        if token := (token or "").strip():
            if not token.isprintable():
                raise InputError("the token holds a line break or another control character")
            self._headers["Authorization"] = f"Bearer {token}".encode()

    def call(
        self, name: Literal["purge", "notify"], body: Mapping[str, object], timeout: float
    ) -> Receipt:
        """Raises AdminError unless the proxy has applied all of `body`."""
        try:
            status, text = self._post(f"/v1/{name}", json.dumps(body).encode(), timeout)
            answer = json.loads(text)
        except OSError as error:
            cause = error.strerror or error
            raise AdminError(f"cannot reach the admin port at {self.url}: {cause}") from None
        except (HTTPException, ValueError, RecursionError):
            answer = None
        if isinstance(answer, dict):
            if status == 200 and isinstance(answer.get("matched"), int):
                notes = answer["notes"] if isinstance(answer.get("notes"), list) else ()
                delivered = bool(answer.get("delivered", True))
                return Receipt(answer["matched"], delivered, tuple(map(_one_line, notes)))
            if status != 200 and "error" in answer:
                what = "purge" if name == "purge" else "notification"
                raise AdminError(f"the {what} was refused: {_one_line(answer['error'])}", status)
        raise AdminError(f"{self.url} is not a freshcache admin port")

    def _post(self, path: str, body: bytes, timeout: float) -> tuple[int, bytes]:
        deadline = time.monotonic() + timeout
        kind = HTTPSConnection if self._tls else HTTPConnection
        connection = kind(self._host, self._port, timeout=timeout)
        try:
            connection.connect()
            connection.sock.settimeout(_left(deadline))
            connection.request("POST", path, body, self._headers)
            timed = cast(socket.socket, _Timed(connection.sock, deadline))
            with HTTPResponse(timed, method="POST") as response:
                response.begin()
                return response.status, response.read(_LONGEST_ANSWER)
        finally:
            connection.close()
