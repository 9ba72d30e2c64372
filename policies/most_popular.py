"""The papers' baseline."""

from freshcache import Item, Lifetime, Plan, Snapshot
from freshcache.models import delta, multicast

from .planned import Planned, PlanOptions


class MostPopular(Planned):
    """Caches the most requested keys however often they change; a notification invalidates."""

    admits_overheard = True

    class Options(PlanOptions):
        everywhere: bool = False
        """In a fleet, hold them on every cache. By default each has one replica, as in the paper."""

    def admit(self, item: Item) -> bool:
        plan = self.context.plan
        return plan is None or "check_rate" in plan.settings or item.planned is not None

    def priority(self, item: Item) -> float:
        return item.request_rate / item.weight

    def plan(self, snapshot: Snapshot) -> Plan:
        requests, updates = snapshot.request_rate, snapshot.update_rate * snapshot.unannounced
        if len(snapshot.caches) > 1 and not self.options.everywhere:
            spread = multicast.most_popular(
                requests,
                updates,
                snapshot.costs,
                len(snapshot.caches),
                preference=snapshot.preference,
                **snapshot.limits,
            )
            return Plan(
                snapshot.ids[spread.cached], requests[spread.cached], holders=spread.holders
            )
        best = delta.most_popular(requests, updates, snapshot.costs, **snapshot.limits)
        return Plan(
            snapshot.ids[best.cached], requests[best.cached], {"check_rate": best.check_rate}
        )

    def lifetime(self, item: Item) -> Lifetime:
        plan = self.context.plan
        if plan is None:
            return self.on_its_own(item)
        return self.checked_at(item, plan.settings.get("check_rate", 0.0))
