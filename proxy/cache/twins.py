"""Has the origin render a page twice at the same moment. What differs then is noise."""

import asyncio
import contextlib
from functools import partial
from typing import NamedTuple

from freshcache.engine.reply import Reply

from ..changes import comparing
from ..changes.budget import Exhausted
from ..changes.comparing import Comparison, Rendering
from ..changes.detector import Detector
from ..net.response import OriginError
from ..routes import Place
from ..rules import codings, sharing
from .copies import Copy, own_request
from .core import Cache
from .packed import portable
from .tally import Reason


class _Twin(NamedTuple):
    rendering: Rendering
    began: float
    ended: float
    """When its head came, and when the last of its body."""


def allowed(copy: Copy, reply: Reply) -> bool:
    """Only where what is learned sets lifetimes, and for a request that anyone could repeat."""
    return copy.route.managed and reply.refreshable and portable(copy)


def start(cache: Cache, place: Place, recipe: bytes, suspects: list[bytes]) -> None:
    """One pair at a time for each route. `suspects` are the places that changed."""
    detector = cache.detector(place.route)
    if not detector.testing:
        detector.testing = True
        cache.tasks.spawn(_test(cache, detector, place, recipe, suspects))


async def _test(
    cache: Cache, detector: Detector, place: Place, recipe: bytes, suspects: list[bytes]
) -> None:
    try:
        while _has_room(cache, place):
            pair = await asyncio.gather(*(_render(cache, place, recipe) for _ in range(2)))
            if not detector.twins(place.key, suspects, *await _compare(cache, place, *pair)):
                return
    finally:
        detector.testing = False


def _has_room(cache: Cache, place: Place) -> bool:
    """Clients' requests go first, and a failing origin is left in peace."""
    route, pausing = place.route, cache.failures.pausing(place.key, cache.clock())
    return route in cache.router.routes and not (route.origin.crowded or pausing)


async def _compare(
    cache: Cache, place: Place, first: _Twin | None, second: _Twin | None
) -> tuple[Comparison | None, float]:
    """With the time between the two, as far as it can be seen from here."""
    if first is None or second is None or first.rendering.status != second.rendering.status:
        return None, 0.0
    lens, _ = cache.detector(place.route).lens(place.key, twins=True)
    work = partial(comparing.compare, first.rendering, second.rendering, lens, True)
    gap = max(abs(first.began - second.began), abs(first.ended - second.ended))
    try:
        return await cache.changes.in_thread(work), gap
    except Exhausted:
        return None, gap


async def _render(cache: Cache, place: Place, recipe: bytes) -> _Twin | None:
    """None unless the reply is one that could be shared. It is neither stored nor served."""
    route, limit, started = place.route, cache.config.limits.object_size, cache.clock()
    cache.tally.reasons[Reason.REFRESH] += 1
    cache.engine.charge(route.scope, place.key, background=True)
    body = bytearray()
    try:
        response = await route.origin.send(b"GET", place.path, own_request(place, recipe).pairs)
        with contextlib.closing(response):
            began = cache.clock()
            cache.engine.worked(route.scope, place.key, True, response.seconds)
            if response.status >= 500 or sharing.forbidden(
                route.shareable_part(response.headers), response.status
            ):
                return None
            while piece := await response.read():
                body += piece
                if len(body) > limit:
                    return None
    except OriginError as error:
        cache.origin_failed(place, error.kind, str(error))
        return None
    ended, coding = cache.clock(), codings.coding_of(response.headers)
    content: bytes | None = bytes(body)
    if coding != codings.IDENTITY:
        content = await asyncio.to_thread(codings.decode, coding, bytes(body), limit)
    if content is None:
        return None
    return _Twin(Rendering(content, response.status, started), began, ended)
