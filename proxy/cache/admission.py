"""Decides whether a response to a fetch may be shared."""

import math

from freshcache.engine.entry import Entry

from ..net.origin_response import OriginResponse
from ..routes import QUERY_MARK
from ..rules import conditional, sharing
from ..rules.fields import Headers
from ..rules.freshness import Freshness, freshness
from ..rules.sharing import Refusal
from ..rules.tags import TAG_HEADERS, tag_size, tags_of
from .core import Cache
from .orders import Order
from .outcomes import Departure, Shareable, Unshared
from .stored import QUERY_TAG, StoredResponse
from .tier import Keeping

_NOTABLE_LAG = 5


class Admission:
    def __init__(self, cache: Cache, disk: Keeping | None) -> None:
        self._cache, self._disk = cache, disk

    def judge(
        self,
        order: Order,
        prior: Entry | None,
        departure: Departure,
        response: OriginResponse,
        validated: StoredResponse | None,
    ) -> Shareable | Unshared:
        """`prior` is the stored response that it would replace; `validated`, the one that it vouches for."""
        cache, route, headers = self._cache, order.place.route, response.headers
        if validated:
            headers = conditional.merged(validated.headers(), headers)
        headers, source = route.shareable_part(headers), validated or response
        partial = order.as_asked and source.status in (206, 304)
        status = 200 if partial else source.status
        fresh, failed = (
            freshness(status, headers, departure.at + cache.skew),
            sharing.is_failure(status),
        )
        refusal = sharing.forbidden(headers, status)
        unusual = order.query is not None and status != 200
        if refusal is None and (unusual or (failed and self._holds_a_stand_in(order, prior))):
            refusal = Refusal.STATUS
        elif refusal is None:
            self._check_date(order, headers, fresh)
            refusal = self._over_limits(order, response, headers, validated) or sharing.refusal(
                status,
                headers,
                fresh,
                managed=route.managed,
                authorized=order.authorized,
                foreign_cookie=order.foreign,
            )
        if refusal is not None:
            cache.counters.refusals[refusal] += 1
            if not failed:
                self.refuse(order, prior, refusal)
            return Unshared(response, headers, refusal, validated, departure)
        if cache.unshared:
            cache.unshared.pop(order.marker, None)
        if partial:
            return Unshared(response, headers, Refusal.STATUS, None)
        stored = StoredResponse.of(
            route, status, source.reason, headers, fresh, order.header, order.audience, order.recipe
        )
        if validated:
            stored.inherit_tags(validated)
        if order.query is not None:
            url = order.place.host + order.place.path.partition(QUERY_MARK)[0]
            stored.tags = tuple({*stored.tags, QUERY_TAG + url})
        return Shareable(response, headers, fresh, departure, stored, validated)

    def refuse(self, order: Order, prior: Entry | None, refusal: Refusal) -> None:
        self._cache.unshared[order.marker] = refusal
        # A client's own response says nothing about the one that everyone else gets.
        if (order.tx is None or not order.personal) and prior is not None and prior.payload:
            if self._disk:
                self._disk.drop(order.place, prior.payload)
            if prior.index >= 0:
                self._cache.engine.remove(prior, "uncacheable", self._cache.clock())

    def replaced(self, order: Order, prior: Entry | None) -> Entry | None:
        """The stored response whose place a new one would take now."""
        if prior is not None and prior.index >= 0:
            return prior
        return self._cache.store.select(order.place, order.audience, order.header)

    def _over_limits(
        self,
        order: Order,
        response: OriginResponse,
        headers: Headers,
        validated: StoredResponse | None,
    ) -> Refusal | None:
        limits = self._cache.config.limits
        if not TAG_HEADERS.isdisjoint(response.headers.combined):
            tags = {*validated.tags, *tags_of(headers)} if validated else ()
            if max(tag_size(headers), sum(map(len, tags))) > limits.tag_size:
                key, most = order.place.key[:200], limits.tag_size
                message = f"{key} is not cached: its tags exceed limits.tag_size ({most} bytes)"
                self._cache.backoff.warn("tags", self._cache.clock(), message)
                return Refusal.BAD_TAGS
        length = response.length or 0
        if response.status == 206:
            total = headers.get(b"content-range", b"").rpartition(b"/")[2]
            length = int(total) if total.isdigit() and len(total) < 19 else limits.object_size + 1
        return Refusal.TOO_LARGE if length > limits.object_size else None

    def _holds_a_stand_in(self, order: Order, prior: Entry | None) -> bool:
        """Whether a good response is stored that an error, though cacheable, must not displace."""
        prior, now = self.replaced(order, prior) or prior, self._cache.clock()
        if prior is None or prior.payload is None or sharing.is_failure(prior.payload.status):
            return False
        return now < max(prior.stale_until, prior.fresh_until + (prior.payload.if_error or 0))

    def _check_date(self, order: Order, headers: Headers, fresh: Freshness) -> None:
        lag = fresh.age if b"age" not in headers.combined else 0
        if lag >= _NOTABLE_LAG and 2 * lag >= (fresh.lifetime or math.inf):
            self._cache.backoff.warn(
                "date",
                self._cache.clock(),
                f"the Date of {order.place.key[:200]} is {lag} s behind this host's clock, "
                f"which counts against its lifetime of {fresh.lifetime:g} s; check both clocks",
            )
