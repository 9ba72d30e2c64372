"""A reply that may be shared, in the form in which it is stored and sent."""

import asyncio
from dataclasses import dataclass

from xxhash import xxh3_64_intdigest

from freshcache.engine.reply import Reply

from ..routes import Place, Route
from ..rules import codings, sharing, vary
from ..rules.codings import IDENTITY
from ..rules.fields import Getter, Headers, Pair, parse_date, serialize
from ..rules.forwarding import own_mark
from ..rules.freshness import Freshness
from ..rules.tags import PRIVATE_TAG_HEADERS, tags_of
from .forms import FORM_OVERHEAD, Form, forms_of, recode

UNSTORED = PRIVATE_TAG_HEADERS | {b"content-length", b"age"}
ENTRY_OVERHEAD = 1100
"""Bytes that the objects and indexes of one copy take, beside its text."""
TAG_OVERHEAD = 320
_VARIANT_OVERHEAD = 200
_AGENT = (b"User-Agent", b"freshcache")


def parse_lines(lines: bytes) -> list[Pair]:
    """The reverse of `serialize`."""
    return [(n, v) for n, _, v in (line.partition(b": ") for line in lines.split(b"\r\n")[:-1])]


def own_request(place: Place, recipe: bytes) -> Headers:
    """The headers with which to ask for a copy again, when no client is asking."""
    route, pairs = place.route, parse_lines(recipe)
    given = Headers(pairs).combined
    usual = [_AGENT, own_mark(b"accept-encoding" in given, route.config.send_via)]
    if b"forwarded" not in given:
        usual += [(b"X-Forwarded-Proto", route.scheme), (b"X-Forwarded-Host", place.host)]
    host = (b"Host", route.origin_host or place.host)
    return Headers([host, *pairs, *(pair for pair in usual if pair[0].lower() not in given)])


def version_in(place: Place, headers: Headers) -> int | None:
    version = headers.get(place.route.version_header, b"")
    return int(version) if version.isdigit() and len(version) <= 18 else None


@dataclass(slots=True)
class Copy:
    """Not changed once it is stored, but for `route` and `prepare`; a 304 makes a new one with the same body."""

    route: Route
    head: bytes
    """The status line and headers, without `Age`; with `Content-Length` once it is complete."""
    body: bytes
    age: int
    """Its age when it was requested."""
    tags: tuple[bytes, ...]
    audience: bytes
    """What tells its requests apart beside `Vary`: keyed cookies, and a front proxy's site."""
    selector: vary.Selector
    as_received: bool
    """Whether the selector can be matched against a request as the client sent it."""
    recipe: bytes
    """The request headers with which to ask for it again."""
    public: bool
    has_lifetime: bool
    may_go_stale: bool
    if_error: int | None
    content: bytes | None = None
    """The body without its coding, once `prepare` has run, if it could be undone."""
    forms: tuple[Form, ...] = ()
    """What is sent in place of `head` and `body`, if it can be had in more than one coding."""

    @classmethod
    def of(
        cls,
        route: Route,
        status: int,
        reason: bytes,
        headers: Headers,
        fresh: Freshness,
        sent: Headers,
        audience: bytes,
        recipe: list[Pair],
    ) -> "Copy":
        """A copy that has no body yet. `sent` is the request as the origin got it."""
        selector = vary.selector(headers, sent.get)
        varied = {name for name, _ in selector} - {name.lower() for name, _ in recipe}
        return cls(
            route=route,
            head=b"HTTP/1.1 %d %b\r\n%b" % (status, reason, serialize(headers.without(UNSTORED))),
            body=b"",
            age=fresh.age,
            tags=tags_of(headers),
            audience=audience,
            selector=selector,
            as_received=vary.as_received(selector),
            recipe=serialize(recipe + sent.only(varied - {b"authorization", b"host"})),
            public=sharing.is_public(headers),
            has_lifetime=sharing.has_lifetime(fresh),
            may_go_stale=fresh.may_go_stale,
            if_error=fresh.if_error,
        )

    def complete(self, body: bytes) -> None:
        self.body = body
        if self.status != 204:
            self.head += b"Content-Length: %d\r\n" % len(body)

    @property
    def open_head(self) -> bytes:
        """The head without a length, whether or not the body is complete yet."""
        return self.head.partition(b"\r\nContent-Length: ")[0].removesuffix(b"\r\n") + b"\r\n"

    def needs_recoding(self, headers: Headers) -> bool:
        if codings.coding_of(headers) != IDENTITY:
            return bool(self.body)
        return len(self.body) >= codings.SMALLEST and self.compressible(headers)

    def compressible(self, headers: Headers) -> bool:
        return bool(self.route.codings) and codings.transformable(headers)

    def _bodies(self) -> dict[bytes, bytes]:
        bodies = {form.coding: form.body for form in self.forms}
        return bodies if self.content is None else bodies | {IDENTITY: self.content}

    async def prepare(self, headers: Headers, earlier: "Copy | None", limit: int) -> None:
        """Give a complete copy its `content` and `forms`, reusing what `earlier` has of them."""
        if not self.needs_recoding(headers):
            self.content = self.body
            return
        wanted = self.route.codings if self.compressible(headers) else ()
        bodies = earlier._bodies() if earlier else {}
        coding = codings.coding_of(headers)
        if bodies.get(coding) is not self.body or not bodies.keys() >= {*wanted}:
            bodies = await asyncio.to_thread(recode, coding, self.body, wanted, limit, bodies)
        self.content = bodies.get(IDENTITY)
        if wanted and len(bodies) > 1:
            line, _, lines = self.head.partition(b"\r\n")
            self.forms = forms_of(line + b"\r\n", Headers(parse_lines(lines)), bodies)

    def fits(self, request: Getter, untransformed: bool = False) -> bool:
        """Whether its `Vary` lets a request have it."""
        return vary.matches(self.selector, request, bool(self.forms) and not untransformed)

    @property
    def status(self) -> int:
        return int(self.head[9:12])

    @property
    def for_authorized(self) -> bool:
        """Whether a request with `Authorization` may be given it."""
        return self.public or sharing.allows_authorized(self.headers(), managed=True)

    @property
    def for_cookies(self) -> bool:
        """Whether a request with an unknown cookie may be given it."""
        route = self.route
        allowed = sharing.allows_cookies(self.public, self.has_lifetime, route.managed)
        return allowed and not route.keys.lists_personal

    @property
    def reason(self) -> bytes:
        return self.head[13 : self.head.index(b"\r\n")]

    def headers(self) -> Headers:
        """Parsed on demand: a plain hit needs none of them, and they would double its overhead."""
        return Headers(parse_lines(self.head.partition(b"\r\n")[2]))

    def identity(self) -> int:
        """Equal for the same bytes, in every release. It says nothing of updates."""
        return xxh3_64_intdigest(self.headers().get(b"etag") or self.body, self.status) or 1

    def size(self, place: Place) -> int:
        """All the memory that storing it takes."""
        size = ENTRY_OVERHEAD + 2 * (len(place.host) + len(place.path)) + len(self.audience)
        size += len(self.head) + len(self.recipe)
        bodies = [self.body, self.content or b"", *(form.body for form in self.forms)]
        size += sum({id(body): len(body) for body in bodies}.values())
        size += sum(FORM_OVERHEAD + len(form.head) for form in self.forms)
        size += sum(TAG_OVERHEAD + len(tag) for tag in self.tags)
        return size + sum(_VARIANT_OVERHEAD + len(value or b"") for _, value in self.selector)

    def describe(self, place: Place, headers: Headers, fresh: Freshness, started: float) -> Reply:
        """What the engine is told about it, but for the digest, which a `Judgement` adds."""
        return Reply(
            size=self.size(place),
            digest=1,
            started=started,
            version=version_in(place, headers),
            modified_ago=fresh.modified_ago,
            stamp=parse_date(headers.get(b"last-modified")),
            lifetime=(fresh.lifetime or 0.0) - fresh.age,
            stale=fresh.while_revalidating,
            variant=vary.variant(self.audience, self.selector),
        )
