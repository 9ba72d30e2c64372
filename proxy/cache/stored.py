"""A response that may be shared, in the form in which it is stored and sent."""

import asyncio
from dataclasses import dataclass

from xxhash import xxh3_64_intdigest

from freshcache.engine.reply import Reply

from ..net.messages import Response
from ..routes import Place, Route
from ..rules import codings, sharing, vary
from ..rules.codings import IDENTITY
from ..rules.fields import Getter, Headers, Pair, parse_date, parse_lines, serialize
from ..rules.freshness import Freshness
from ..rules.tags import PRIVATE_TAG_HEADERS, tags_of
from .forms import FORM_OVERHEAD, Form, forms_of, recode

UNSTORED = PRIVATE_TAG_HEADERS | {b"content-length", b"age"}
ENTRY_OVERHEAD = 1150
"""Bytes that the objects and indexes of one copy take, beside its text."""
TAG_OVERHEAD = 320
_VARIANT_OVERHEAD = 200
QUERY_TAG = b"\0"
"""Before a URL, it is the tag of the queries to that URL. No header can hold it."""
_NEVER_REPEATED = frozenset({b"authorization", b"host"})


def version_in(place: Place, headers: Headers) -> int | None:
    version = headers.get(place.route.version_header, b"")
    return int(version) if version.isdigit() and len(version) <= 18 else None


@dataclass(slots=True)
class StoredResponse(Response):
    """Not changed once it is stored, but for `route` and `prepare`; a 304 makes a new one with the same body."""

    route: Route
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
    """What is sent in its place, if it can be had in more than one coding."""
    selective: bool = True
    """False once it is known to fit every request that has no audience."""

    @classmethod
    def of(
        cls,
        route: Route,
        status: int,
        reason: bytes,
        headers: Headers,
        fresh: Freshness,
        sent: Getter,
        audience: bytes,
        recipe: list[Pair],
    ) -> "StoredResponse":
        """A copy that has no body yet. `sent` is the request as the origin got it."""
        selector = vary.selector(headers, sent)
        if selector:
            repeated = _NEVER_REPEATED.union(name.lower() for name, _ in recipe)
            varied = ((name, sent(name)) for name, _ in selector if name not in repeated)
            recipe = recipe + [(name, value) for name, value in varied if value is not None]
        return cls(
            status,
            reason,
            serialize(headers.without(UNSTORED)),
            b"",
            route,
            fresh.age,
            tags_of(headers),
            audience,
            selector,
            not selector or vary.as_received(selector),
            serialize(recipe),
            sharing.is_public(headers),
            sharing.has_lifetime(fresh),
            fresh.may_go_stale,
            fresh.if_error,
        )

    def inherit_tags(self, earlier: "StoredResponse") -> None:
        """A 304 may leave out the tags that the whole response had."""
        self.tags = tuple({*earlier.tags, *self.tags}) if self.tags else earlier.tags

    def complete(self, body: bytes) -> None:
        self.body = body
        if self.status != 204:
            self.fields += b"Content-Length: %d\r\n" % len(body)

    def needs_recoding(self, headers: Headers) -> bool:
        if codings.coding_of(headers) != IDENTITY:
            return bool(self.body)
        return len(self.body) >= codings.SMALLEST and self.compressible(headers)

    def compressible(self, headers: Headers) -> bool:
        return bool(self.route.codings) and codings.transformable(headers)

    def _bodies(self) -> dict[bytes, bytes]:
        bodies = {form.coding: form.body for form in self.forms}
        return bodies if self.content is None else bodies | {IDENTITY: self.content}

    async def prepare(self, headers: Headers, earlier: "StoredResponse | None", limit: int) -> None:
        """Give a complete copy its `content` and `forms`, reusing what `earlier` has of them."""
        if not self.needs_recoding(headers):
            return self.keep_as_it_is()
        wanted = self.route.codings if self.compressible(headers) else ()
        bodies = earlier._bodies() if earlier else {}
        coding = codings.coding_of(headers)
        if bodies.get(coding) is not self.body or not bodies.keys() >= {*wanted}:
            bodies = await asyncio.to_thread(recode, coding, self.body, wanted, limit, bodies)
        self._take(bodies, bool(wanted))

    def restore(self, bodies: dict[bytes, bytes]) -> None:
        """In place of `prepare`, given the body in each coding in which it was sent before."""
        self._take(bodies, True)

    def _take(self, bodies: dict[bytes, bytes], recoded: bool) -> None:
        self.content = bodies.get(IDENTITY)
        if recoded and len(bodies) > 1:
            self.forms = forms_of(self, self.headers(), bodies)
        self.selective = bool(self.audience) or not vary.fits_all(self.selector, bool(self.forms))

    def keep_as_it_is(self) -> None:
        self.content, self.selective = self.body, bool(self.audience or self.selector)

    def fits(self, request: Getter, untransformed: bool = False) -> bool:
        """Whether its `Vary` lets a request have it."""
        return vary.matches(self.selector, request, bool(self.forms) and not untransformed)

    def variant_of(self, request: Getter) -> tuple[bytes | None, ...]:
        """What sets apart a request that its `Vary` does not let have it; otherwise empty."""
        if vary.matches(self.selector, request):
            return ()
        return tuple(vary.normalise(name, request(name)) for name, _ in self.selector)

    @property
    def credentialed(self) -> bool:
        """Whether its `Vary` selects it by someone's cookies or credentials."""
        return any(name in (b"cookie", b"authorization") and value for name, value in self.selector)

    @property
    def common(self) -> bool:
        """Whether other caches may be told to give it to anyone, as its own fields stand."""
        keyed = self.audience and not self.audience.lower().startswith(
            (b"x-forwarded-", b"proto=", b"host=")
        )
        return not (keyed or self.credentialed or self.is_query)

    @property
    def is_query(self) -> bool:
        return bool(self.tags) and any(tag.startswith(QUERY_TAG) for tag in self.tags)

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

    def headers(self) -> Headers:
        """Parsed on demand: a plain hit needs none of them, and they would double its overhead."""
        return Headers(parse_lines(self.fields))

    def identity(self) -> int:
        """Equal for the same bytes, in every release. It says nothing of updates."""
        return xxh3_64_intdigest(self.headers().get(b"etag") or self.body, self.status) or 1

    def size(self, place: Place) -> int:
        """All the memory that storing it takes."""
        size = ENTRY_OVERHEAD + 2 * (len(place.host) + len(place.path)) + len(self.audience)
        size += len(self.fields) + len(self.recipe) + len(self.body)
        if self.content is not self.body and not self.forms:
            size += len(self.content or b"")
        for form in self.forms:
            size += FORM_OVERHEAD + len(form.fields) + (0 if form.original else len(form.body))
        for tag in self.tags:
            size += TAG_OVERHEAD + len(tag)
        for _, value in self.selector:
            size += _VARIANT_OVERHEAD + len(value or b"")
        return size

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
