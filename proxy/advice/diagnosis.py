"""Names the cause of one request to the origin."""

from cachetools import LRUCache

from ..cache.core import Cache
from ..cache.transaction import Transaction
from ..rules import sharing, vary
from ..rules.fields import Headers
from ..rules.freshness import freshness
from ..rules.sharing import Refusal
from . import names
from .evidence import Cause, Finding
from .exchange import Exchange, Held
from .names import Purpose
from .queries import Queries

_METHODS = frozenset(b"GET HEAD POST PUT PATCH DELETE OPTIONS".split())
_PLAIN_REFUSALS = {
    Refusal.STREAM: Cause.STREAM,
    Refusal.AUTHORIZATION: Cause.AUTHORIZATION,
    Refusal.BAD_TAGS: Cause.TAGS,
}
_COOKIE_CAUSES = {
    Purpose.SESSION: Cause.SESSION,
    Purpose.UNKNOWN: Cause.UNKNOWN_COOKIE,
    Purpose.CHOICE: Cause.CHOICE_COOKIE,
    Purpose.TRACKING: Cause.TRACKING_COOKIE,
}
"""The hardest to cure first: while a request has that cookie, ignoring the others gains nothing."""


class Diagnosis:
    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self._queries = Queries()
        self.sessions: LRUCache[str, None] = LRUCache(128)
        """Cookies that are used like a login, whatever they are called."""

    def note_cookies(self, method: bytes, reply: Headers) -> None:
        """A cookie that answers a form, or that scripts may not read, may well be a login."""
        for _, line in reply.only({b"set-cookie"})[:16]:
            name, purpose = names.set_cookie_name(line)
            if purpose is Purpose.UNKNOWN and (method == b"POST" or b"httponly" in line.lower()):
                self.sessions[name] = None

    def judge(self, tx: Transaction, exchange: Exchange, again: Cause | None) -> Finding:
        """`again` is why a copy that we once had would be gone; None if we never had one."""
        method, forward, status = tx.request.method, exchange.forward, exchange.status
        if status == 101:
            return Finding(Cause.STREAM)
        if forward == "method" or (method != b"GET" and forward != "bypass"):
            return Finding(Cause.METHOD, (method.decode() if method in _METHODS else "other",))
        if forward == "bypass":
            personal = not tx.place.route.bypasses(tx.request.target)
            return (personal and self._cookies(tx)) or Finding(Cause.BYPASS)
        if not status or status >= 500:
            return Finding(Cause.ERROR, (str(status),) if status else ())
        if exchange.refusal and not (exchange.refusal is Refusal.STATUS and status in (206, 304)):
            return self._refused(tx, exchange, exchange.refusal)
        if forward == "request":
            return self._on_request(tx, exchange)
        if exchange.held:
            return self._lapsed(tx, exchange, exchange.held)
        if forward == "vary-miss" and (finding := self._variant(tx)):
            return finding
        if again:
            return Finding(again)
        place = tx.place
        if b"?" not in place.path:
            return Finding(Cause.FIRST)
        content = exchange.entry.digest if exchange.entry and status == 200 else None
        alone = self._cache.store.variants(place.host, place.path.partition(b"?")[0])
        return self._queries.judge(place.host, place.path, content, bool(alone))

    def _on_request(self, tx: Transaction, exchange: Exchange) -> Finding:
        """Something in the request kept it from sharing a copy or a fetch."""
        if 300 <= exchange.status < 400 and exchange.status != 304 and tx.trimmed:
            return Finding(Cause.REDIRECT)
        if refusal := sharing.forbidden(tx.place.route.shareable_part(exchange.headers)):
            return self._refused(tx, exchange, refusal)
        return Finding(Cause.RELOAD) if tx.wanted else Finding(Cause.METHOD, ("Conditional",))

    def _cookies(self, tx: Transaction) -> Finding | None:
        """The cookies that make a request personal."""
        if not tx.foreign:
            return None
        route = tx.place.route
        found: dict[str, Purpose] = {}
        for cookie in names.split_cookies(tx.request.fields.get(b"cookie") or b""):
            if route.keys.cookies(cookie)[1]:
                name, purpose = names.read_cookie(cookie, self.sessions)
                # The operator has listed these as the ones that matter.
                found[name] = Purpose.SESSION if route.keys.lists_personal else purpose
        worst = next((each for each in _COOKIE_CAUSES if each in found.values()), Purpose.SESSION)
        if worst is Purpose.SESSION:
            found = {name: purpose for name, purpose in found.items() if purpose is worst}
        return Finding(_COOKIE_CAUSES[worst], tuple(found))

    def _refused(self, tx: Transaction, exchange: Exchange, refusal: Refusal) -> Finding:
        headers, cookies = exchange.headers, self._cookies(tx)
        if refusal in _PLAIN_REFUSALS:
            return Finding(_PLAIN_REFUSALS[refusal])
        if refusal is Refusal.TOO_LARGE:
            whole = headers.get(b"content-range", b"").rpartition(b"/")[2]
            length = whole or headers.get(b"content-length", b"")
            return Finding(Cause.TOO_LARGE, (), int(length[:18]) if length.isdigit() else 0)
        if refusal is Refusal.STATUS:
            return Finding(Cause.STATUS, (str(exchange.status),))
        if tx.authorized:
            return Finding(Cause.AUTHORIZATION)
        if cookies and cookies.cause is Cause.SESSION:
            return cookies
        if refusal is Refusal.VARY_STAR:
            return Finding(Cause.VARY, ("*",))
        if refusal is Refusal.SET_COOKIE:
            lines = headers.only({b"set-cookie"})[:16]
            set_ = tuple({names.set_cookie_name(line)[0]: None for _, line in lines})
            public = sharing.is_public(headers)
            return Finding(Cause.PUBLIC_SET_COOKIE if public else Cause.SET_COOKIE, set_)
        if refusal not in (Refusal.COOKIE, Refusal.NO_LIFETIME):
            return Finding(Cause.PRIVATE, (str(refusal),))
        fresh = freshness(exchange.status, headers, self._cache.clock())
        if exchange.status != 304 and sharing.refusal(
            exchange.status, headers, fresh, managed=True, authorized=False, foreign_cookie=False
        ):
            return Finding(Cause.STATUS, (str(exchange.status),))
        if cookies and (tx.place.route.managed or fresh.lifetime):
            return cookies
        # These cookies are the next obstacle, so the cure deals with them as well.
        cause = Cause.ZERO_LIFETIME if fresh.explicit else Cause.NO_LIFETIME
        return Finding(cause, cookies.names if cookies else ())

    def _lapsed(self, tx: Transaction, exchange: Exchange, held: Held) -> Finding:
        ceiling, entry = tx.place.route.scope.max_staleness, exchange.entry
        if held.overtaken:
            return Finding(Cause.CHANGED)
        if ceiling is None:
            fresh = freshness(200, exchange.headers, self._cache.clock())
            if not fresh.explicit:
                return Finding(Cause.NO_LIFETIME)
            return Finding(Cause.EXPIRED if fresh.lifetime else Cause.ZERO_LIFETIME)
        if entry and entry.changes != held.changes:
            return Finding(Cause.CHANGED)
        return Finding(Cause.MAX_STALENESS if held.lifetime >= 0.99 * ceiling else Cause.CHECK)

    def _variant(self, tx: Transaction) -> Finding | None:
        """What set a request apart from the nearest of its URL's other copies."""
        place = tx.place
        gaps = [
            [
                name
                for name, value in entry.payload.selector
                if not vary.matches(((name, value),), tx.header)
            ]
            for entry in self._cache.store.variants(place.host, place.path)[:8]
            if entry.payload.audience == tx.audience
        ]
        nearest = min(filter(None, gaps), key=len, default=[])
        if b"cookie" in nearest and (cookies := self._cookies(tx)):
            return cookies
        headers = [names.printable(name.decode("latin-1").title(), 40) for name in nearest[:8]]
        # There are only a few codings, so each is simply a first request.
        splitting = tuple(name for name in headers if name != "Accept-Encoding")
        return Finding(Cause.VARY, splitting) if splitting else None
