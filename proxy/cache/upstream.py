"""The one way to the origin."""

from freshcache.engine.core import Engine

from ..net.origin_response import Interim, OriginError, OriginResponse
from ..net.upload import Upload
from ..pacing import Clock
from ..routes import Place
from .backoff import Backoff
from .counters import BACKGROUND, Counters, Reason
from .outcomes import Failed


class Upstream:
    """Counts and pays for each request, and reports each failure."""

    def __init__(self, engine: Engine, counters: Counters, backoff: Backoff, clock: Clock) -> None:
        self._engine, self._counters, self._backoff, self._clock = engine, counters, backoff, clock

    async def ask(
        self,
        place: Place,
        reason: Reason,
        method: bytes,
        target: bytes,
        fields: bytes,
        body: bytes | Upload | None = None,
        interim: Interim | None = None,
    ) -> OriginResponse | Failed:
        route, background = place.route, reason in BACKGROUND
        self._counters.reasons[reason] += 1
        self._engine.charge(route.scope, place.key, background)
        try:
            response = await route.origin.send(method, target, fields, body, interim)
        except OriginError as error:
            if error.kind == "timeout":
                self._engine.worked(
                    route.scope, place.key, background, route.origin.limits.origin_timeout
                )
            return self.failed(place, error.kind, str(error))
        self._engine.worked(route.scope, place.key, background, response.seconds)
        return response

    def failed(self, place: Place, kind: str, message: str) -> Failed:
        self._counters.origin_errors[kind] += 1
        origin = place.route.origin_name
        self._backoff.warn(kind, self._clock(), f"{origin} failed on {place.key[:200]}: {message}")
        return Failed(kind)
