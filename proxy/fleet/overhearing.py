"""A reply that one cache fetched refreshes the copies on the others."""

from collections import Counter
from collections.abc import Callable

from freshcache.engine.entry import Entry
from freshcache.engine.reply import Reply

from ..cache import packed
from ..cache.core import Cache
from ..cache.judging import Judgement
from ..cache.outcomes import Share
from ..cache.stored import StoredResponse, version_in
from ..cache.twins import Twins
from ..routes import Place
from .messages import Message, Overheard
from .ordering import Ordering


class Overhearing:
    def __init__(
        self, cache: Cache, twins: Twins, ordering: Ordering, send: Callable[[Message], None]
    ) -> None:
        self._cache, self._twins, self.ordering = cache, twins, ordering
        self._send = send
        self.results = Counter({"refreshed": 0, "admitted": 0, "ignored": 0, "outdated": 0})

    def sharer(self) -> Share:
        """Call it as a request leaves for the origin."""
        cache, seen = self._cache, self.ordering.position

        def share(place: Place, copy: StoredResponse, reply: Reply, unchanged: bool) -> None:
            if cache.engine.peers.count > 1 and packed.portable(copy):
                # Those who hold a body that a 304 confirmed do not need it again.
                with_body = not unchanged and len(copy.body) <= cache.config.overhear_size
                data = packed.pack(place.host, place.path, copy, reply, with_body)
                data.started += cache.skew
                if cache.detector(place.route).trust.version.trusted:
                    data.version = version_in(place, copy.headers())  # one that fell is news too
                self._send(
                    Overheard(
                        cache.engine.peers.me, data, reply.size, seen, cache.clock() - reply.started
                    )
                )

        return share

    def hear(self, message: Overheard) -> None:
        self.results[self._apply(message)] += 1

    @staticmethod
    def _own_body(prior: Entry, heard: packed.Packed) -> bytes | None:
        """The stored body, if a reply that came without one confirms it."""
        held: StoredResponse = prior.payload
        if held.identity() == heard.digest:
            return held.body
        if held.route.managed and (prior.digest, prior.basis) == (
            heard.content_digest,
            heard.basis,
        ):
            # The same content, with other noise or from another back end.
            heard.head = packed.head_of(held)
            return held.body
        return None

    def _apply(self, message: Overheard) -> str:
        cache, heard, now = self._cache, message.copy, self._cache.clock()
        place = packed.place_of(cache, heard)
        if place is None:
            return "ignored"
        # The sender's clock shows time spent in transit, and ours guards against its being ahead.
        heard.started = min(heard.started - cache.skew, now - max(message.age, 0.0))
        ticket = self.ordering.ticket_since(message.seen)
        if ticket is None or heard.started < cache.engine.trusted_since:
            return "outdated"
        if not cache.detector(place.route).trust.version.trusted:
            heard.version = None
        if cache.events.behind(ticket, place.host, place.path, heard.tags, heard.version) != 0:
            return "outdated"
        prior, scope, body = packed.same_variant(cache, place, heard), place.route.scope, heard.body
        if prior is not None:
            older = (
                heard.version is not None
                and prior.version is not None
                and heard.version < prior.version
            )
            if older or heard.started <= prior.confirmed_at:
                return "outdated"
            if body is None:
                body = self._own_body(prior, heard)
        elif not scope.guard.policy.admits_overheard:
            body = None
        if body is None or len(body) > cache.config.limits.object_size:
            if prior is None:
                reply = packed.reply_of(heard, message.size)
                cache.screen(place.route, reply)
                cache.engine.received(scope, place.key, reply, None, now, offer=False)
            else:
                cache.engine.expire(prior, "newer version on another cache", now)
            return "ignored"
        earlier = prior.payload if prior else None
        copy, reply = packed.unpack(place, heard, body)
        # Messages apply in order, so for a page that is too much work the sender's digest stands.
        Judgement(cache, self._twins, place, copy, reply, prior).at_once()
        if kept := cache.keep(place, copy, reply, prior):
            cache.prepare_later(kept, earlier)
        return "ignored" if kept is None else "refreshed" if prior else "admitted"
