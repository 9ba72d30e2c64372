"""The δ-metric policy."""

from freshcache import Item, Lifetime, Plan, Snapshot
from freshcache.models import delta

from .planned import Planned


class Delta(Planned):
    """Caches the keys whose hits outweigh their checks and staleness; checks all at one rate."""

    def plan(self, snapshot: Snapshot) -> Plan:
        snapshot = snapshot.after_purges()
        requests, updates = snapshot.request_rate, snapshot.update_rate
        best = delta.solve(requests, updates, snapshot.costs, **snapshot.limits)
        cached = best.cached
        gain = -delta.metric(requests[cached], updates[cached], best.check_rate, snapshot.costs)
        return Plan(snapshot.ids[cached], gain, {"check_rate": best.check_rate})

    def lifetime(self, item: Item) -> Lifetime:
        plan = self.context.plan
        if plan is None:
            return self.on_its_own(item)
        return self.checked_at(item, plan.settings["check_rate"])

    def on_update(self, item: Item) -> None:
        return None  # the model prices the wait for the next check
