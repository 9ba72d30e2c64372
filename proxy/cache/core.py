"""What one worker has stored and knows, and the one way in which a response is stored."""

from collections import deque
from collections.abc import Sequence
from operator import attrgetter

from cachetools import FIFOCache

from freshcache.config.schema import Config
from freshcache.engine.core import Engine
from freshcache.engine.entry import Entry
from freshcache.engine.reply import Reply

from ..changes import Changes
from ..changes.detector import Detector
from ..pacing import Clock, Tasks, wall_clock
from ..routes import Place, Route, Router, split_key
from ..rules.sharing import Refusal
from .backoff import Backoff
from .counters import Counters
from .events import EventLog
from .store import Store
from .stored import StoredResponse

_MARKERS = 10_000


class Cache:
    def __init__(self, config: Config, engine: Engine, store: Store, clock: Clock) -> None:
        self.config = config
        self.engine = engine
        self.store = store
        self.clock, self.wall = clock, wall_clock(clock)
        self.router = Router()
        self.events = EventLog()
        self.counters = Counters()
        self.backoff = Backoff()
        self.changes = Changes(clock)
        self.tasks = Tasks()
        self.unshared: FIFOCache[int, Refusal] = FIFOCache(_MARKERS)
        """Why a URL's last reply could not be shared. Its requests do not wait for each other."""
        self._unprepared: deque[tuple[Entry, StoredResponse | None]] = deque()
        self.spooled = 0
        """Bytes of bodies that are being gathered for storing."""

    def configure(self, config: Config, routes: Sequence[Route]) -> None:
        self.config, self.router.routes = config, routes
        self.unshared.clear()

    @property
    def skew(self) -> float:
        """How far the system's clock has been set forward since the start, in whole seconds."""
        return round(self.wall() - self.clock())

    def detector(self, route: Route) -> Detector:
        config = route.config
        return self.changes.of(route.scope.rules.name, config.ignore_changes, config.version_header)

    def screen(self, route: Route, reply: Reply) -> None:
        """Before the engine gets a reply: apply what has been learned of its route's signals."""
        detector = self.detector(route)
        trust = detector.trust
        if detector.noise.grown:
            detector.noise.grown = False
            route.scope.learner.forgive(route.scope.number)
        route.scope.learner.trust_versions(trust.version.trusted)
        if not trust.version.trusted:
            reply.version = None
        if not trust.modified.trusted:
            reply.modified_ago = None

    def current(self, entry: Entry) -> bool:
        """Whether an entry is stored, after bringing it under the routes now in force."""
        if entry.index >= 0 and entry.scope not in self.engine.scopes:
            place = self.router.place(*split_key(entry.key))
            route = place.route
            # A managed route would stretch the life of a reply that it would never have stored.
            fits = (
                not route.managed
                or entry.scope.max_staleness is not None
                or (entry.refreshable and entry.payload.status < 302)
            )
            same = route.signature == entry.payload.route.signature
            if fits and same and not route.bypasses(place.path):
                entry.payload.route = route
                self.engine.adopt(entry, route.scope, self.clock())
            else:
                self.engine.remove(entry, "reload", self.clock())
        return entry.index >= 0

    def keep(
        self,
        place: Place,
        copy: StoredResponse,
        reply: Reply,
        prior: Entry | None,
        *,
        background: bool = False,
        offer: bool = True,
    ) -> Entry | None:
        """Offer a complete copy to the engine, in place of `prior`. Returns its entry if kept."""
        now = self.clock()
        if prior is not None and not self.current(prior):
            prior = None
        if prior is not None and prior.confirmed_at > reply.started:
            return None  # a later exchange finished first
        self.screen(place.route, reply)
        entry = self.engine.received(
            place.route.scope, place.key, reply, prior, now, background=background, offer=offer
        )
        if entry is not None:
            variants = self.store.put(place, entry, copy)
            if len(variants) > self.config.limits.variants:
                self.engine.remove(min(variants[1:], key=attrgetter("used_at")), "variants", now)
        return entry

    def prepare_later(self, entry: Entry, earlier: StoredResponse | None = None) -> None:
        """Make the forms of a copy that was stored without them, as from a file or a peer."""
        copy: StoredResponse = entry.payload
        if not copy.needs_recoding(copy.headers()):
            return copy.keep_as_it_is()
        if not self._unprepared:
            self.tasks.spawn(self._prepare_all())
        self._unprepared.append((entry, earlier))

    async def _prepare_all(self) -> None:
        while self._unprepared:
            entry, earlier = self._unprepared[0]
            if (copy := entry.payload) is not None and copy.content is None:
                await copy.prepare(copy.headers(), earlier, self.config.limits.object_size)
                if entry.payload is copy:
                    size = copy.size(Place(copy.route, *split_key(entry.key)))
                    self.engine.resize(entry, size, self.clock())
            self._unprepared.popleft()
