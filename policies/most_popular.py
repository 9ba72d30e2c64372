"""The papers' baseline."""

from freshcache import Item, Lifetime, Plan, Snapshot
from freshcache.models import delta

from .planned import Planned


class MostPopular(Planned):
    """Caches the most requested keys however often they change; a notification invalidates."""

    def admit(self, item: Item) -> bool:
        return True  # `priority` settles who stays

    def priority(self, item: Item) -> float:
        return item.request_rate / item.weight

    def plan(self, snapshot: Snapshot) -> Plan:
        best = delta.most_popular(
            snapshot.request_rate,
            snapshot.update_rate * snapshot.unannounced,
            snapshot.costs,
            size=snapshot.size,
            capacity=snapshot.capacity,
            max_items=snapshot.max_items,
        )
        values = snapshot.request_rate[best.cached]
        return Plan(snapshot.ids[best.cached], values, {"check_rate": best.check_rate})

    def lifetime(self, item: Item) -> Lifetime:
        plan = self.context.plan
        return self.checked_at(item, plan.settings["check_rate"] if plan else 0.0)
