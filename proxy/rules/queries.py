"""Which requests with a body only ask, and the digest that tells them apart."""

import hashlib
import json
import re
from typing import Any
from urllib.parse import unquote_to_bytes

from .fields import Getter

_WRITES = re.compile(r"(?<![A-Za-z_])(mutation|subscription)(?![A-Za-z0-9_])")
_PARTS = frozenset({"query", "variables", "operationName", "extensions"})
_IN_THE_URL = re.compile(rb"query|mutation|extensions|(^|&)\w*id=", re.IGNORECASE)
RULED_OUT_BY = frozenset(
    b"range if-match if-unmodified-since x-http-method-override x-http-method x-method-override".split()
)
"""A request with one of these is no plain query."""


def digest(method: bytes, request: Getter, body: bytes) -> bytes:
    """A hash that nobody can make collide, so nobody can plant the answer to another's query."""
    said = (
        request(name) or b"" for name in (b"content-type", b"content-encoding", b"content-language")
    )
    return hashlib.sha256(b"\n".join((method, *said, body))).hexdigest()[:40].encode()


def is_graphql_query(target: bytes, request: Getter, body: bytes) -> bool:
    """Whether a POST plainly changes nothing. When in doubt, it does.

    The words `mutation` and `subscription` rule it out wherever they stand in the document, so
    that no difference between our reading and the server's can hide one.
    """
    kind, _, parameters = (
        (request(b"content-type") or b"").lower().replace(b" ", b"").partition(b";")
    )
    if request(b"content-encoding") or parameters not in (b"", b"charset=utf-8"):
        return False
    if _IN_THE_URL.search(unquote_to_bytes(target.partition(b"?")[2])):
        return False  # some servers let the URL overrule the body
    try:
        text = body.decode()
        if kind == b"application/graphql":
            return _only_asks({"query": text})
        given = (
            json.loads(text, object_pairs_hook=_without_repeats)
            if kind == b"application/json"
            else []
        )
    except (ValueError, RecursionError):
        return False
    batch = given if isinstance(given, list) else [given]
    return bool(batch) and all(map(_only_asks, batch))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("a name is repeated")
    return found


def _only_asks(operation: object) -> bool:
    if not isinstance(operation, dict) or not operation.keys() <= _PARTS:
        return False
    document, extensions = operation.get("query"), operation.get("extensions") or {}
    # A persisted query's text is the server's, and may be anything.
    persisted = not isinstance(extensions, dict) or "persistedQuery" in extensions
    return (
        isinstance(document, str)
        and "{" in document
        and not (persisted or _WRITES.search(document))
    )
