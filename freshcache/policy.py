"""What a policy is asked, what it may look at, and what it answers."""

import math
import random
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from .costs import USUAL_ORIGIN_TIME, Costs
from .options import Configurable
from .outlook import Outlook
from .plan import Plan, Snapshot


@dataclass(slots=True)
class Lifetime:
    """How long to serve a copy and when to refresh it, in seconds since it was last confirmed.

    The engine caps `fresh + stale` at the route's `max_staleness`. Where the origin governs
    freshness it uses the origin's values for those two.
    """

    fresh: float = math.inf
    """Serve the copy up to this age."""
    stale: float = 0.0
    """Then serve it for this much longer; a request in that time starts a background check."""
    refresh: float | None = None
    """Check in the background at this age, whether or not anyone asks."""
    review: float | None = None
    """Ask the policy again on the first request after this age, and before the copy expires."""
    review_hits: int | None = None
    """Ask the policy again once `Item.hits` reaches this number."""
    reason: str = ""
    """A few words for `/v1/explain` and the dashboard."""
    review_refresh: bool = False
    """Ask the policy again when `refresh` is due, and check only if it still wants that."""


class Item(ABC):
    """A copy that is stored or offered for storing. Policies read it and may write only `note`."""

    __slots__ = (
        "behind",
        "confirmed_at",
        "hits",
        "key",
        "modified_at",
        "note",
        "size",
        "used_at",
        "version",
        "versions_served",
    )

    key: str
    """Host and path, or a trace's key. The variants of one URL share it."""
    size: int
    """Bytes that the copy takes."""
    confirmed_at: float
    """When the origin last vouched for the copy."""
    used_at: float
    """When it was last requested."""
    modified_at: float | None
    """Its `Last-Modified`, on the clock of `Context.now`."""
    version: int | None
    """Its value of the version header."""
    hits: int
    """Times served since it was confirmed."""
    behind: int
    """Updates notified since it was confirmed."""
    versions_served: int
    """The sum of `behind` over those hits."""
    note: Any
    """The policy's own; None at first. It lasts until the item is removed."""

    @property
    @abstractmethod
    def id(self) -> int:
        """The key's number in `Snapshot.ids`, the same on every node."""

    @property
    @abstractmethod
    def origin_lifetime(self) -> float | None:
        """The lifetime that the origin gave it, or None on a managed route."""

    @property
    @abstractmethod
    def age(self) -> float:
        """Seconds since it was confirmed."""

    @property
    @abstractmethod
    def requests(self) -> float:
        """Requests seen for the key: the evidence behind `request_rate`."""

    @property
    @abstractmethod
    def request_rate(self) -> float:
        """Estimated requests per second, over all caches of the fleet."""

    @property
    @abstractmethod
    def update_rate(self) -> float:
        """Estimated updates per second in the long run."""

    @property
    @abstractmethod
    def update_forecast(self) -> float:
        """Updates per second to expect next: higher in a burst, lower after a long quiet."""

    @property
    def outlook(self) -> Outlook:
        """When its next updates are expected: at random, with its readers, on a timetable and so on."""
        return Outlook(self.update_forecast)

    @property
    @abstractmethod
    def changes(self) -> int:
        """Changes of the key that replies or notifications have shown."""

    @property
    @abstractmethod
    def unannounced(self) -> float:
        """The share of its updates to expect without a notification or a purge: 1 with no feed."""

    @property
    def unpurged(self) -> float:
        """The share of its updates to expect without a purge. For the rest the copy is removed."""
        return 1.0

    @property
    def origin_times(self) -> tuple[float, float]:
        """Origin seconds for a full reply, and for a check that finds no change. They are learned
        only under `origin-time` costs."""
        return USUAL_ORIGIN_TIME, USUAL_ORIGIN_TIME

    @property
    @abstractmethod
    def weight(self) -> float:
        """What it takes of the limit that binds: its size, or 1 under `max_items`."""

    @property
    @abstractmethod
    def planned(self) -> float | None:
        """Its value in the current plan, or None unless the plan places it on this cache."""


class Totals(NamedTuple):
    """A route's counts on this cache since it started."""

    requests: int
    origin_requests: int
    outdated: float
    """Responses that were behind, counted when that was found out."""
    judged: float
    """Responses for which it has been found out."""
    missed_notifications: int


class Context(ABC):
    """What a policy knows about its route. Take time and randomness from here alone."""

    costs: Costs
    """The prices of one round trip. Under `origin-time` costs, of one that takes `origin_time`."""
    max_staleness: float | None
    """The ceiling on a managed route; None where the origin governs freshness."""
    random: random.Random
    plan: Plan | None
    """The latest plan; None before the first, and once it is out of date."""
    goal_ratio: float | None
    """A policy that steers toward a goal writes here what it achieves over what is allowed."""

    @property
    @abstractmethod
    def now(self) -> float:
        """The time in seconds."""

    @property
    @abstractmethod
    def capacity(self) -> float:
        """Bytes that this route can count on in this cache; infinite without a limit."""

    @property
    @abstractmethod
    def max_items(self) -> float:
        """The same in items."""

    @property
    @abstractmethod
    def service_rates(self) -> tuple[float, float]:
        """One over the measured time to serve a hit, and the same for a miss."""

    @property
    @abstractmethod
    def caches(self) -> int:
        """How many caches work together: all workers of all nodes."""

    @property
    @abstractmethod
    def totals(self) -> Totals:
        """The route's counts, for feedback."""

    @property
    def hits(self) -> int:
        """Of `totals.requests`, those answered from a copy."""
        return self.totals.requests - self.totals.origin_requests

    @property
    def origin_seconds(self) -> float:
        """The time that the origin has taken over `totals.origin_requests`."""
        return self.totals.origin_requests * USUAL_ORIGIN_TIME

    @property
    def origin_time(self) -> float | None:
        """Under `origin-time` costs, the mean seconds of a full reply lately; otherwise None."""
        return None

    @property
    @abstractmethod
    def share(self) -> float:
        """This route's and this cache's part of the requests under the same `policy` setting."""

    @abstractmethod
    def rank(self, item: Item) -> int:
        """This cache's place in line for `item`, from 0. The caches agree on the order."""


class Policy(Configurable):
    """Advises the engine on one route. Every method has a default; override what you need.

    A method that raises or returns nonsense is logged, counted and replaced for that decision.
    """

    needs_rates: ClassVar[bool] = True
    """False lets `replay` skip the estimators, for a policy that reads no rate and has no plan."""
    admits_overheard: ClassVar[bool] = False
    """True to be offered replies that other caches fetched, for keys that this one lacks."""
    plan_interval: float = 10.0
    """Seconds between calls of `plan`."""

    def __init__(self, options: Any, context: Context) -> None:
        self.options = options
        self.context = context

    def admit(self, item: Item) -> bool:
        """Whether to keep a copy. Asked when it arrives, and again after each new plan."""
        return True

    def priority(self, item: Item) -> float:
        """Its worth when room is short. The lowest of a sample goes, which may be the newcomer."""
        return item.used_at

    def victim(self) -> Item | None:
        """The item to evict now, for a policy with an order of its own. None uses `priority`."""
        return None

    def lifetime(self, item: Item) -> Lifetime:
        """How long to serve a copy. The default is as long as the route allows."""
        return Lifetime(reason="as long as the route allows")

    def on_update(self, item: Item) -> Lifetime | None:
        """Replaces `lifetime` while the copy is known to be behind, on a managed route.

        `Lifetime(0)` invalidates, `Lifetime(0, refresh=0)` refreshes, and None waits.
        """
        return Lifetime(0, reason="invalidated by a notification")

    def plan(self, snapshot: Snapshot) -> Plan | None:
        """Plan for all keys at once. Runs in a thread: use the snapshot and the options only."""
        return None

    def on_tick(self) -> None:
        """Called about once a second. Where a replay has no events, it skips the calls."""

    def on_store(self, item: Item) -> None:
        """An item entered the cache."""

    def on_request(self, item: Item) -> None:
        """A stored item was requested. Overriding this adds a call to every hit."""

    def on_unstored(self, key: str) -> None:
        """A key that is not stored was requested. Its reply has yet to be offered to `admit`.

        Each request that the cache may answer comes either here or to `on_request`.
        """

    def on_remove(self, item: Item) -> None:
        """An item left the cache, for any reason."""
