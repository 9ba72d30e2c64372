"""Has the origin render a page twice at the same moment. What differs then is noise."""

import asyncio
from functools import partial
from typing import NamedTuple

from freshcache.engine.reply import Reply

from ..changes import comparing
from ..changes.budget import Exhausted
from ..changes.comparing import Comparison, Rendering
from ..changes.detector import Detector
from ..net.origin_response import OriginError
from ..routes import Place
from ..rules import codings, sharing
from .core import Cache
from .counters import Reason
from .orders import Order
from .outcomes import Failed
from .packed import portable
from .stored import StoredResponse
from .upstream import Upstream


class _Twin(NamedTuple):
    rendering: Rendering
    began: float
    ended: float
    """When its head came, and when the last of its body."""


def allowed(copy: StoredResponse, reply: Reply) -> bool:
    """Only where what is learned sets lifetimes, and for a request that anyone could repeat."""
    return copy.route.managed and reply.refreshable and portable(copy)


class Twins:
    def __init__(self, cache: Cache, upstream: Upstream) -> None:
        self._cache, self._upstream = cache, upstream

    def start(self, place: Place, recipe: bytes, suspects: list[bytes]) -> None:
        """One pair at a time for each route. `suspects` are the places that changed."""
        detector = self._cache.detector(place.route)
        if not detector.testing:
            detector.testing = True
            order = Order.in_background(place, Reason.REFRESH, b"", recipe)
            self._cache.tasks.start(self._test(detector, order, suspects))

    async def _test(self, detector: Detector, order: Order, suspects: list[bytes]) -> None:
        place = order.place
        try:
            await asyncio.sleep(0)  # for the response that raised the doubt to be stored
            while self._has_room(place):
                first, second = (self._cache.tasks.start(self._render(order)) for _ in range(2))
                found = await self._compare(place, await first, await second)
                if not detector.twins(place.key, suspects, *found):
                    return
        finally:
            detector.testing = False

    def _has_room(self, place: Place) -> bool:
        """Clients' requests go first, and a failing origin is left in peace."""
        cache, route = self._cache, place.route
        pausing = cache.backoff.pausing(place.key, cache.clock())
        return route in cache.router.routes and not (route.origin.crowded or pausing)

    async def _compare(
        self, place: Place, first: _Twin | None, second: _Twin | None
    ) -> tuple[Comparison | None, float]:
        """With the time between the two, as far as it can be seen from here."""
        if first is None or second is None or first.rendering.status != second.rendering.status:
            return None, 0.0
        lens, _ = self._cache.detector(place.route).lens(place.key, twins=True)
        work = partial(comparing.compare, first.rendering, second.rendering, lens, True)
        gap = max(abs(first.began - second.began), abs(first.ended - second.ended))
        try:
            return await self._cache.changes.in_thread(work), gap
        except Exhausted:
            return None, gap

    async def _render(self, order: Order) -> _Twin | None:
        """None unless the response is one that could be shared. It is neither stored nor served."""
        clock, place, limit = self._cache.clock, order.place, self._cache.config.limits.object_size
        started, body = clock(), bytearray()
        response = await self._upstream.ask(place, order.reason, b"GET", order.target, order.fields)
        if isinstance(response, Failed):
            return None
        began, status, headers = clock(), response.status, response.headers
        try:
            if status >= 500 or sharing.forbidden(place.route.shareable_part(headers), status):
                return None
            while piece := await response.read():
                body += piece
                if len(body) > limit:
                    return None
        except OriginError as error:
            self._upstream.failed(place, error.kind, str(error))
            return None
        finally:
            response.close()
        ended, coding = clock(), codings.coding_of(headers)
        content: bytes | None = bytes(body)
        if coding != codings.IDENTITY:
            content = await asyncio.to_thread(codings.decode, coding, bytes(body), limit)
        return None if content is None else _Twin(Rendering(content, status, started), began, ended)
