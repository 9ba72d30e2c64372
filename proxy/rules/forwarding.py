"""What changes in a message as it passes through (RFC 9110 section 7.6, RFC 7239)."""

import re

from .fields import Getter, Headers, Pair, format_date, members, parse_lines, seconds, serialize

VIA = (b"Via", b"1.1 freshcache")
SAFE_METHODS = frozenset(b"GET HEAD OPTIONS TRACE QUERY PROPFIND REPORT SEARCH".split())
"""As IANA's registry has them."""
_LOOP = (b"CDN-Loop", b"freshcache")
_REPEATABLE = re.compile(
    rb"accept(-(charset|encoding|language|profile))?|prefer|save-data|x-requested-with|rsc"
    rb"|sec-fetch-(dest|mode)|sec-ch-ua-mobile|hx-request|turbo-frame|x-pjax|x-inertia"
    rb"|([a-z0-9]+-)*(version|locale|language|format|currency)"
)
HOP_BY_HOP = frozenset(
    b"connection keep-alive proxy-connection te trailer transfer-encoding upgrade "
    b"proxy-authenticate proxy-authentication-info proxy-authorization".split()
)
SITE_HEADERS = tuple(
    b"x-forwarded-" + name for name in b"proto host port prefix scheme ssl server".split()
)
"""What a proxy in front says of the site's address. A reply may depend on it without `Vary`."""
FORWARDING = frozenset(
    {*SITE_HEADERS, *b"forwarded x-forwarded-for x-real-ip x-original-url x-rewrite-url".split()}
)
_REWRITTEN = frozenset({b"host", b"expect"})
_USUALLY_DROPPED = HOP_BY_HOP | _REWRITTEN
_OF_THE_CLIENT = (
    b"%bX-Forwarded-Proto: %b\r\nX-Forwarded-Host: %b\r\nX-Forwarded-For: %b\r\n"
    b'Forwarded: for=%b;host="%b";proto=%b\r\n%b: %b\r\n'
)
_FRAMING = frozenset({b"content-length", b"host"})


def hop_by_hop(connection: bytes | None) -> frozenset[bytes]:
    """The headers that end here, given a message's `Connection`."""
    if connection is None or connection == b"keep-alive":
        return HOP_BY_HOP
    return HOP_BY_HOP.union(members(connection.lower())) - _FRAMING


def is_forwarding(name: bytes) -> bool:
    """Gateways such as WSGI read an underscore in a name as a hyphen."""
    name = name.replace(b"_", b"-")
    return name in FORWARDING or name.startswith(b"x-forwarded-")


def site(request: Getter) -> bytes:
    """What a trusted proxy said of the site's address, as part of the key."""
    said = [name + b"=" + value for name in SITE_HEADERS if (value := request(name))]
    for element in members(request(b"forwarded")):
        parts = (part.strip() for part in element.split(b";"))
        said += [part for part in parts if part.lower().startswith((b"proto=", b"host="))]
    return b"\n".join(said)


def own_mark(offers_coding: bool, always_via: bool) -> Pair:
    """The line by which a request that comes round again is known.

    Servers such as nginx take `Via` for a reason not to compress, so a request that offers a
    coding gets `CDN-Loop` (RFC 8586) in its place.
    """
    return VIA if always_via or not offers_coding else _LOOP


def rounds(request: Getter) -> int:
    """How many times a request has been through freshcache."""
    return sum((request(name.lower()) or b"").count(value) for name, value in (VIA, _LOOP))


def hops_left(method: bytes, request: Getter) -> int | None:
    """A request's `Max-Forwards`, where that applies (RFC 9110 section 7.6.2)."""
    return seconds(request(b"max-forwards")) if method in (b"OPTIONS", b"TRACE") else None


def repeatable(name: bytes) -> bool:
    """Whether a request header may choose among replies and says nothing of who is asking."""
    return bool(_REPEATABLE.fullmatch(name))


def to_origin(
    kept: bytes, host: bytes, client: bytes, scheme: bytes, trusted: bool, mark: Pair
) -> bytes:
    """Add what the origin needs to know of the client to the request headers that were `kept`."""
    node = b'"[%b]"' % client if b":" in client else client
    if not trusted:
        return _OF_THE_CLIENT % (kept, scheme, host, client, node, host, scheme, *mark)
    said = Headers(parse_lines(kept))
    pairs = said.without({b"x-forwarded-for", b"forwarded"})
    chain = filter(None, (said.get(b"x-forwarded-for"), client))
    pairs.append((b"X-Forwarded-For", b", ".join(chain)))
    if earlier := said.get(b"forwarded"):
        pairs.append((b"Forwarded", earlier + b", for=" + node))
    else:
        for name, value in ((b"X-Forwarded-Proto", scheme), (b"X-Forwarded-Host", host)):
            if name.lower() not in said.combined:
                pairs.append((name, value))
    return serialize([*pairs, mark])


def dropped_from_request(connection: bytes | None) -> frozenset[bytes]:
    named = hop_by_hop(connection)
    return _USUALLY_DROPPED if named is HOP_BY_HOP else named | _REWRITTEN


def from_origin(reply: Headers, now: float) -> Headers:
    """Make a reply's headers end-to-end, with `Via`, and with a `Date` if it had none."""
    reply.remove(hop_by_hop(reply.get(b"connection")))
    if b"date" not in reply.combined:
        reply.add(b"Date", format_date(int(now)))
    reply.add(*VIA)
    return reply
