"""What a `bus` URL says. No error repeats a value from it, which may be a password."""

import inspect
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote, urlsplit

from redis import RedisError
from redis.asyncio import ConnectionPool
from redis.asyncio.connection import parse_url

from freshcache.errors import InputError

# Links parse RESP2 bytes and keep their own deadlines, whatever other users of the URL want.
_FIXED = {
    "protocol": 2,
    "decode_responses": False,
    "encoding": "utf-8",
    "socket_timeout": None,
    "health_check_interval": 0,
    "retry_on_timeout": False,
    "retry_on_error": [],
}


@dataclass(frozen=True, repr=False)
class BusUrl:
    options: dict[str, Any]
    """For a connection to the server that holds the data."""
    sentinels: list[dict[str, Any]] = field(default_factory=list)
    service: str = ""
    """The name under which the Sentinels know that server."""


def connection(options: dict[str, Any]) -> Any:
    return ConnectionPool(**options).make_connection()  # type: ignore[no-untyped-call]


def parse(url: str) -> BusUrl:
    try:
        parts = urlsplit(url)
        names = [option.partition("=")[0] for option in parts.query.split("&")]
        if parts.scheme != "unix" and "@" in "".join([parts.path, parts.fragment, *names]):
            raise InputError("bus: write /, ? and # in a password as %2F, %3F and %23")
        return _with_sentinels(url) if "+" in parts.scheme else BusUrl(_checked(_options(url)))
    except InputError:
        raise
    except (ValueError, TypeError, RedisError):
        raise InputError(
            "bus: the URL's port, database or an option's value is not valid"
        ) from None


def _options(url: str) -> dict[str, Any]:
    return {**parse_url(url), **_FIXED}


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    known = {"connection_class", "max_connections"}
    for base in ConnectionPool(**options).connection_class.__mro__:
        known |= set(inspect.signature(vars(base).get("__init__", lambda: None)).parameters)
    try:
        connection(options)
    except TypeError:
        if unknown := sorted(options.keys() - known):
            raise InputError(f"bus: the URL has an unknown option, {unknown[0]!a}") from None
        raise
    return options


def _with_sentinels(url: str) -> BusUrl:
    scheme, _, rest = url.partition("+sentinel://")
    rest, _, query = rest.partition("?")
    authority, _, path = rest.partition("/")
    login, at, hosts = authority.rpartition("@")
    service, _, database = path.partition("/")
    if not service or not all(hosts.split(",")):
        raise InputError("bus: write redis+sentinel://:password@host:26379,host:26379/service")
    options = _options(f"{scheme}://{login}{at}primary/{database}?{query}")
    own = {key: options.pop(f"sentinel_{key}", None) for key in ("username", "password")}
    addresses = [urlsplit(f"//{host}") for host in hosts.split(",")]
    sentinels = [
        options | own | {"host": each.hostname, "port": each.port or 26379, "db": 0}
        for each in addresses
    ]
    return BusUrl(_checked(options), sentinels, unquote(service))
