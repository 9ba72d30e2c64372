"""Every config key. The docstrings are the text of the configuration reference."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    IPvAnyNetwork,
    SecretStr,
    field_validator,
    model_validator,
)

from ..errors import InputError
from ..options import Options
from ..plugins import parse_spec
from ..units import Duration, Size, parse_duration
from . import presets
from .disk import Disk
from .headers import HeaderRules
from .http2 import Http2
from .values import (
    UNIX,
    AddressValue,
    Codings,
    CostsValue,
    HeaderName,
    Listed,
    ListenValue,
    Lowered,
    Origins,
    Patterns,
    Peer,
    Servers,
    SocketMode,
    check_bus,
    is_loopback,
    shaped,
)

DEFAULT_POLICY = "adaptive"


def _spec(value: object) -> object:
    if not isinstance(value, str | Mapping):
        raise InputError('must be one name such as "lru", or one table, in single brackets')
    return parse_spec(value) if isinstance(value, str) else value


def _off_or_lowered(value: object) -> object:
    return False if str(value).lower() == "false" else str(value).lower()


Spec = Annotated[dict[str, Any], BeforeValidator(_spec)]
Names = Annotated[tuple[str, ...], Listed]
PathPattern = Annotated[str, shaped(r"[/*].*", 'must start with / or *, as in "/news/" or "*.css"')]
HostName = Annotated[
    str, shaped(r"[A-Za-z0-9_.:\[\]-]+", 'must be a host such as "example.com", without a scheme')
]
Preset = Annotated[str, AfterValidator(presets.known)]
Networks = Annotated[tuple[IPvAnyNetwork, ...], Listed]


def _default(value: object, **limits: Any) -> Any:
    """A default that is written as users write it, and validated as theirs are."""
    return Field(value, **limits)


class KeyRules(Options):
    ignore_params: Names = ()
    """Query parameters left out of the key and of shared fetches. `*` is a wildcard: `utm_*`."""
    ignore_cookies: Names = ()
    """Cookies that never change the reply. They are left out of shared fetches. `*` is a wildcard."""
    cookies: Names = ()
    """Cookies whose values select a variant, such as a language."""
    bypass_cookies: Names = ()
    """The only cookies that make a request personal: it goes to the origin. All others are then ignored."""
    bypass_params: Names = ()
    """Query parameters, as `name` or `name=value`, that send a request to the origin."""
    keep_params: Names = ()
    """The only query parameters that change the reply. All others are then ignored."""
    sort_params: bool = False
    """Whether URLs that differ only in the order of their parameters are one key."""
    drop_set_cookies: Names = ()
    """Cookies whose `Set-Cookie` is dropped from a `public` reply, so that it can be shared."""


class Health(Options):
    failures: int = Field(default=3, ge=1)
    """Failures in a row, of requests or checks, after which a server of a pool is left out."""
    pause: Duration = _default("5s", gt=0)
    """How long it is left out before one request tries it again. With `path`, only a check brings it back."""
    path: Annotated[str, shaped(r"/[!-~]*", 'must be a path such as "/healthz"')] | None = None
    """A path to check on each server. Any status below 400 passes."""
    interval: Duration = _default("5s", ge=1)
    """The time between those checks, and the time that one may take."""
    slow_start: Duration = _default("10s")
    """How long a server that is back takes to get its full share."""
    lookup: Duration = _default("30s", ge=1)
    """How often a server's name is looked up, to use all of its addresses."""


class RouteSettings(Options):
    origin: Origins | None = None
    """The server to cache: `http://`, `https://` or `unix:/path`. A list makes a pool. Required at the top level."""
    backup: Servers = ()
    """Servers to use only while all of `origin` are down."""
    origin_host: HostName | None = None
    """The `Host` to send to the origin. By default it gets the client's."""
    policy: Spec = _default(DEFAULT_POLICY)
    """A SPEC, or a table of `name` and that policy's options."""
    costs: CostsValue = _default("balanced")
    """A preset's name, or a table of `preset`, `fetch`, `check`, `update` and `stale`."""
    max_staleness: float | Literal[False] = False
    """Makes the route managed: the policy sets lifetimes, up to this. `false` leaves them to the origin."""
    version_header: HeaderName = "X-Version"
    """The reply header that holds a counter of the URL's updates."""
    stale_if_unreachable: Duration = _default("1m")
    """How long past its lifetime a copy is served when the origin cannot be reached, unless the reply forbids it."""
    client_directives: bool = True
    """Whether a request's `Cache-Control` can force a revalidation, as a browser's reload does."""
    preset: Preset | None = None
    """An application's cookies, parameters and paths: `wordpress`, `mediawiki`, `django`, `nextjs` or `generic`."""
    bypass: bool = False
    """Whether every request goes to the origin: nothing is cached or checked."""
    bypass_paths: Annotated[tuple[PathPattern, ...], Listed] = ()
    """Paths that are never cached or checked: prefixes, or with `*` patterns for the whole path."""
    ignore_changes: Patterns = ()
    """Regular expressions for parts of a body whose changes are not updates."""
    compress: Codings = _default(True)
    """The codings to make for shareable text: `true` for gzip, a list of `gzip`, `br` and `zstd`, or `false`."""
    send_via: bool = False
    """Whether a request that offers compression gets `Via` too. nginx does not compress such requests."""
    cache_post: Annotated[Literal[False, "graphql", "all"], BeforeValidator(_off_or_lowered)] = (
        False
    )
    """Which POST requests are queries, to be cached by their body: `graphql` for those without a mutation, or `all`."""
    key: KeyRules = KeyRules()
    headers: HeaderRules = HeaderRules()
    health: Health = Health()

    @property
    def servers(self) -> tuple[str, ...]:
        return (self.origin,) if isinstance(self.origin, str) else self.origin or ()

    @field_validator("max_staleness", mode="plain")
    @classmethod
    def _ceiling(cls, value: object) -> object:
        if str(value).lower() == "false":
            return False
        if value is True:
            raise InputError('must say how long, as in "5m"')
        if not (seconds := parse_duration(value)):
            raise InputError("must be above 0; use false to let the origin decide")
        return seconds


class RouteConfig(RouteSettings):
    name: str | None = None
    """The route's name in metrics and saved state. By default its host and path."""
    host: Annotated[str, Lowered] = "*"
    """The host to match, on any port unless one is given. `*` is a wildcard."""
    path: PathPattern = "/"
    """The path prefix to match, or with `*` a pattern for the whole path."""


class Limits(Options):
    header_size: Size = _default("64KiB", gt=0)
    """A request's head. Above it: 431."""
    header_count: int = Field(default=200, gt=0)
    """A request's header lines. Above it: 431."""
    url_length: Size = _default("16KiB", gt=0)
    """A request's target. Above it: 414."""
    reply_header_size: Size = _default("1MiB", gt=0)
    """A reply's head. Above it: 502."""
    tag_size: Size = _default("256KiB", gt=0)
    """A reply's tag headers together. Above it the reply is served but not cached, and logged."""
    object_size: Size = _default("16MiB", gt=0)
    """A body to cache. Larger ones are streamed through, or with `[disk]` kept in slices."""
    query_size: Size = _default("64KiB", gt=0, le=128 * 1024)
    """The body of a `QUERY` or a POST query to cache. Larger ones are passed on."""
    variants: int = Field(default=32, gt=0, le=1000)
    """Copies of one URL. One more replaces the least recently used."""
    tracked_keys: int = Field(default=1_000_000, gt=0, lt=2**31)
    """Keys with rate estimates, cached or not, in each worker."""
    admin_body: Size = _default("4MiB", gt=0)
    """A request body on the admin port. Above it: 413."""
    connections: int = Field(default=20_000, gt=0)
    """Client connections to each worker. Above it: 503."""
    origin_requests: int = Field(default=256, gt=0)
    """Requests from each worker that await the origin's head. More wait in line, clients first."""
    refreshes: int = Field(default=16, gt=0)
    """Of those, the ones in the background."""
    header_timeout: Duration = _default("15s", gt=0)
    """The time to send a request's head. After it: 408."""
    idle_timeout: Duration = _default("75s", gt=0)
    """How long a client may stay idle, or stall an upload or a download."""
    connect_timeout: Duration = _default("5s", gt=0)
    """The time to connect to the origin. After it: 504."""
    origin_timeout: Duration = _default("30s", gt=0)
    """The wait for the origin's head (then 504), and between the pieces of any body but an event stream."""
    shutdown_timeout: Duration = _default("10s")
    """How long open requests get to finish at shutdown."""


class Tls(Options):
    cert: Path
    """The listener's certificate chain, in PEM."""
    key: Path
    """Its private key, in PEM."""


class EstimatorSpecs(Options):
    request: Spec = _default("decayed")
    """The request-rate estimator, as a SPEC or a table."""
    update: Spec = _default("rivals")
    """The update-rate estimator."""
    service: Spec = _default("moving-average")
    """The service-time estimator."""


class Config(RouteSettings):
    listen: ListenValue = _default("127.0.0.1:8080")
    """The proxy's address: `HOST:PORT`, or `unix:/path` for a Unix socket."""
    socket_mode: SocketMode = "660"
    """The permissions of that Unix socket, as for `chmod`. They are set at the start."""
    admin: AddressValue = _default("127.0.0.1:8081")
    """The admin address. Beyond loopback it needs `token`."""
    token: Annotated[SecretStr, Field(min_length=1)] | None = None
    """The bearer token for the admin port, and for purges from any address."""
    capacity: Size = _default("256MB", gt=0)
    """Memory for copies and their indexes, over all workers."""
    max_items: Annotated[int, Field(gt=0)] | None = None
    """A limit on the number of copies, over all workers."""
    workers: int = Field(default=1, ge=1, le=256)
    """Processes that share the port. Each is a cache of its own with an equal part of the capacity."""
    bus: Annotated[SecretStr, AfterValidator(check_bus)] | None = None
    """A Redis or Valkey URL that joins hosts: `redis://:password@host:6379/0`, `rediss://` for TLS, or `redis+sentinel://`."""
    bus_name: str = "freshcache"
    """The start of this fleet's key names on the bus. Fleets that share a server need different ones."""
    bus_timeout: Duration = _default("2s", ge=1, le=3600)
    """How long the bus may be silent before copies older than that are revalidated."""
    overhear_size: Size = _default("256KiB")
    """The largest body that is sent to the other caches."""
    state_dir: Path | None = None
    """A folder in which copies and learned rates survive a restart."""
    shadow: Annotated[
        tuple[str, ...], BeforeValidator(lambda v: v.split() if isinstance(v, str) else v)
    ] = ()
    """SPECs of policies to run beside the live one, to show what they would cost."""
    purge_from: Networks = _default(["127.0.0.0/8", "::1"])
    """Addresses and networks that may purge on the proxy port without the token."""
    trusted_proxies: Annotated[tuple[Peer, ...], Listed] = ()
    """Addresses and networks whose `Forwarded` and `X-Forwarded-*` headers are believed. `unix` is a Unix socket."""
    proxy_protocol: bool = False
    """Whether connections from `trusted_proxies` begin with a PROXY header, of version 1 or 2."""
    origin_ca: Path | None = None
    """A PEM file of the authorities to trust for https origins, in place of the system's."""
    access_log: Path | None = None
    """A file to append requests to; `-` is standard output. A reload reopens it."""
    access_log_format: Annotated[Literal["combined", "json"], Lowered] = "combined"
    """`combined` or `json`."""
    tls: Tls | None = None
    http2: Http2 = Http2()
    disk: Disk | None = None
    limits: Limits = Limits()
    estimators: EstimatorSpecs = EstimatorSpecs()
    routes: tuple[RouteConfig, ...] = ()

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.origin is None:
            raise InputError('origin: required; set origin = "http://..." or pass --origin')
        if self.token is None and not is_loopback(self.admin.host):
            raise InputError(f"admin: {self.admin} is beyond loopback, so set `token` too")
        if self.listen == self.admin and self.admin.port:
            raise InputError(f"admin: {self.admin} is the proxy's address too")
        if self.proxy_protocol:
            unix = bool(self.listen.path)
            if not any((str(each) == UNIX) == unix for each in self.trusted_proxies):
                sender = '"unix"' if unix else "the load balancer's address"
                raise InputError(
                    f"proxy_protocol: nobody may send it; add {sender} to trusted_proxies"
                )
        return self
