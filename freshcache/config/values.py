"""Addresses, URLs and names in a config."""

import re
from ipaddress import ip_address
from typing import Annotated, NamedTuple
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    IPvAnyNetwork,
    PlainValidator,
    SecretStr,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from ..costs import Costs, parse_costs
from ..errors import InputError, suggest

CODINGS = ("gzip", "br", "zstd")
UNIX = "unix"
"""The address of whoever connects to a Unix socket, in `trusted_proxies` and in logs."""
_LARGEST_POOL = 64


class Address(NamedTuple):
    host: str
    """For a Unix socket, `unix:/path`."""
    port: int

    @property
    def path(self) -> str | None:
        """A Unix socket's."""
        return self.host.removeprefix("unix:") if self.host.startswith("unix:/") else None

    def __str__(self) -> str:
        if self.path:
            return self.host
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def parse_address(value: object) -> Address:
    """HOST:PORT. A port alone is on loopback."""
    if isinstance(value, Address):
        return value
    if isinstance(value, list) and len(value) == 2:  # an Address that has been through MessagePack
        value = "{}:{}".format(*value)
    host, _, port = str(value).strip().rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) < 65536) or "/" in host:
        raise InputError(f"{value!r} is not HOST:PORT, such as 127.0.0.1:8080")
    return Address(host.strip("[]") or "127.0.0.1", int(port))


def parse_listen(value: object) -> Address:
    """HOST:PORT or `unix:/path`."""
    given = value[0] if isinstance(value, list) and len(value) == 2 else value
    if isinstance(given, str) and not re.fullmatch(r"unix(:\d+)?", given):  # a host of that name
        return Address(path, 0) if (path := unix_address(given)) else parse_address(value)
    return parse_address(value)


def _socket_mode(value: object) -> str:
    if not re.fullmatch(r"0?[0-7]{3}", str(value)):
        raise InputError('must be three octal digits as for chmod, such as "660"')
    return str(value)[-3:]


def _network_or_unix(value: object, network: ValidatorFunctionWrapHandler) -> object:
    return UNIX if str(value).lower() in (UNIX, "unix:") else network(value)


def parse_url(value: str) -> str:
    """An http or https URL of a server, in lower case and without a trailing slash."""
    try:
        url = urlsplit(value.strip())
        valid = url.scheme in ("http", "https") and url.hostname and url.port != 0
    except ValueError:
        valid = False
    if "@" in value:
        raise InputError("the URL must not hold a user name or password")
    if not valid or not re.fullmatch(r"[\w.:\[\]-]+", url.netloc, re.ASCII):
        raise InputError(f"{value!r} is not a URL such as http://127.0.0.1:9000")
    if url.path.strip("/") or url.query or url.fragment:
        raise InputError(f"{value!r} has a path; give only the scheme, host and port")
    return f"{url.scheme}://{url.netloc.lower()}"


def parse_origins(value: object) -> tuple[str, ...]:
    """Servers as URLs, or as `unix:/path`."""
    given = _as_list(value) if not str(value).startswith("unix:") else [value]
    if not isinstance(given, list | tuple) or not all(isinstance(each, str) for each in given):
        raise InputError("must be a URL such as http://127.0.0.1:9000, or a list of them")
    if len(given) > _LARGEST_POOL:
        raise InputError(f"a pool has at most {_LARGEST_POOL} servers")
    return tuple(dict.fromkeys(unix_address(each) or parse_url(each) for each in given))


def _origin(value: object) -> str | tuple[str, ...]:
    if not (servers := parse_origins(value)):
        raise InputError("needs a server, such as http://127.0.0.1:9000")
    return servers if len(servers) > 1 else servers[0]


def unix_address(value: str) -> str | None:
    """`unix:/path` in normal form; None for anything that does not start with `unix:`."""
    scheme, _, path = value.strip().partition(":")
    if scheme.lower() != "unix":
        return None
    if not path.startswith("/") or "\0" in path or len(path := "/" + path.lstrip("/")) < 2:
        raise InputError(f"{value!r} needs an absolute path, as in unix:/run/app.sock")
    if len(path.encode()) > 107:
        raise InputError("a Unix socket's path has at most 107 bytes")
    return f"unix:{path}"


def check_bus(url: SecretStr) -> SecretStr:
    """The message never repeats the URL, which may hold a password."""
    schemes = "redis://", "rediss://", "redis+sentinel://", "rediss+sentinel://", "unix://"
    if not url.get_secret_value().startswith(schemes):
        raise InputError(
            "must be a URL that starts with redis://, rediss://, redis+sentinel:// or unix://"
        )
    return url


def _header_name(value: str) -> str:
    if not re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", value, re.ASCII):
        raise InputError(f"{value!r} is not a header name")
    return value


def _pattern(value: str) -> str:
    try:
        matches_nothing = re.compile(value.encode()).fullmatch(b"")
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f"{value!r} is not a regular expression: {error}") from None
    if matches_nothing:
        raise InputError(f"{value!r} matches the empty text; say what stands around the noise")
    return value


def _codings(value: object) -> tuple[str, ...]:
    given = [value] if isinstance(value, bool) else _as_list(value)
    if not isinstance(given, list | tuple):
        raise InputError(f"must be true, false or a list of {', '.join(CODINGS)}")
    names = [str(name).strip().lower() for name in given]
    if names in (["true"], ["false"]):
        return CODINGS[:1] if names == ["true"] else ()
    for name in names:
        if name not in CODINGS:
            raise InputError(f"unknown coding '{name}'; {suggest(name, CODINGS)}")
    return tuple(dict.fromkeys(names))


def shaped(pattern: str, otherwise: str) -> AfterValidator:
    """Text must match `pattern`. The error says so in words."""

    def check(value: str) -> str:
        if not re.fullmatch(pattern, value, re.DOTALL):
            raise InputError(otherwise)
        return value

    return AfterValidator(check)


def _as_list(value: object) -> object:
    return value.replace(",", " ").split() if isinstance(value, str) else value


AddressValue = Annotated[Address, PlainValidator(parse_address)]
ListenValue = Annotated[Address, PlainValidator(parse_listen)]
SocketMode = Annotated[str, PlainValidator(_socket_mode)]
Peer = Annotated[IPvAnyNetwork, WrapValidator(_network_or_unix)]
"""A network, or `UNIX`."""
CostsValue = Annotated[Costs, PlainValidator(parse_costs)]
Origins = Annotated[str | tuple[str, ...], PlainValidator(_origin)]
Servers = Annotated[tuple[str, ...], PlainValidator(parse_origins)]
HeaderName = Annotated[str, AfterValidator(_header_name)]
Codings = Annotated[tuple[str, ...], PlainValidator(_codings)]
Patterns = Annotated[
    tuple[Annotated[str, AfterValidator(_pattern)], ...],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
]
Listed = BeforeValidator(_as_list)
Lowered = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
