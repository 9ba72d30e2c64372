"""The requests that end here, whatever their route."""

from typing import NamedTuple

from ..net.messages import Request
from ..rules import forwarding
from ..rules.urls import normal_host, split_absolute


class Rejection(NamedTuple):
    status: int
    message: str
    detail: str = "detail=refused"


def host_of(request: Request) -> bytes | Rejection:
    """The request's host in normal form. It leaves a path as the target."""
    fields, host = request.fields, request.fields.host
    if not host and fields.names.count(b"host") != 1:
        return Rejection(400, "a request needs exactly one Host header")
    if not request.target.startswith(b"/"):
        if parts := split_absolute(request.target):
            host, request.target = normal_host(parts[0]) or b"", parts[1]
        elif (request.method, request.target) != (b"OPTIONS", b"*"):
            return Rejection(400, "the target must be a path or an http URL")
    if b"#" in request.target:
        return Rejection(400, "the target must not have a fragment")
    if fields.shape.rare:
        if (fields.get(b"expect") or b"100-continue").lower() != b"100-continue":
            return Rejection(417, "the only expectation supported is 100-continue")
        if forwarding.rounds(fields.get) >= 8:
            return Rejection(
                508, "the request is going in circles: is the origin this proxy itself?"
            )
        if forwarding.hops_left(request.method, fields.get) == 0:
            status = (
                200 if request.method == b"OPTIONS" else 405
            )  # a TRACE would reflect the cookies
            return Rejection(
                status, "Max-Forwards is 0, so the request ends here", "detail=max-forwards"
            )
    return host or Rejection(400, "the Host header is not a host")
