"""Reads one cache's numbers, in a form that can be sent to a supervisor and added up."""

from collections.abc import Iterable, Iterator

from freshcache.costs import COMPONENTS
from freshcache.engine.guard import HOOKS
from freshcache.engine.ledger import AGE_BOUNDS

from ..advice.evidence import Cause
from ..cache.counters import Outcome, Reason
from ..worker import Worker
from . import of_disk, of_listener, of_origins
from .catalog import BY_NAME
from .metric import Sample as Sample
from .metric import sample as sample

_GOAL_TOLERANCE = 1.25

Totals = dict[tuple[str, tuple[str, ...]], list[float]]


def add_up(samples: Iterable[Sample]) -> Totals:
    totals: Totals = {}
    for name, labels, values in samples:
        join = max if BY_NAME[name].kind == "state" else sum
        known = totals.get((name, labels))
        totals[name, labels] = (
            [join(pair) for pair in zip(known, values, strict=True)] if known else values
        )
    return totals


def read(worker: Worker) -> Iterator[Sample]:
    yield from _traffic(worker)
    yield from _advice(worker)
    yield from _ledgers(worker)
    yield from _state(worker)
    yield from _fleet(worker)
    yield from _shadows(worker)
    for part in (of_origins, of_listener, of_disk):
        yield from part.read(worker)


def _traffic(worker: Worker) -> Iterator[Sample]:
    counters = worker.cache.counters
    yield sample("requests_total", counters.quick_hits, Outcome.HIT.value)
    yield sample("queries_total", counters.queries)
    for outcome in Outcome:
        yield sample("requests_total", counters.outcomes[outcome], outcome.value)
        yield (
            "response_seconds",
            (outcome.value,),
            [*counters.latency[outcome], counters.latency_sum[outcome]],
        )
    for name, counts, usual in (
        ("origin_requests_total", counters.reasons, Reason),
        (
            "origin_errors_total",
            counters.origin_errors,
            ("unreachable", "timeout", "bad-reply", "status"),
        ),
        ("compressed_total", counters.compressed, ("gzip",)),
        ("uncacheable_total", counters.refusals, ("no-store",)),
        ("invalidations_total", counters.events, ("purge", "soft", "notify", "write")),
        ("evictions_total", worker.engine.removals, ("capacity", "purge")),
        ("plugin_errors_total", worker.engine.faults.counts, HOOKS),
        ("plugin_slow_calls_total", worker.engine.faults.slow, HOOKS),
    ):
        for label, count in (dict.fromkeys(usual, 0) | dict(counts.items())).items():
            yield sample(name, count, str(label))


def _advice(worker: Worker) -> Iterator[Sample]:
    witness = worker.witness
    witness.settle()
    for cause in Cause:
        yield sample("origin_causes_total", witness.totals[cause], cause.value)
    for route, changes in witness.changes().items():
        yield sample("noise_places", len(changes.noise), route)
        yield sample("unclear_keys", changes.unclear, route)
        for header in changes.distrusted:
            yield sample("distrusted_header", 1, route, header)


def _ledgers(worker: Worker) -> Iterator[Sample]:
    for ledger in worker.engine.ledgers.values():
        yield sample("origin_seconds_total", ledger.origin_seconds)
        for component in COMPONENTS:
            yield sample("cost_total", getattr(ledger, f"{component}_cost"), component)
        for accuracy in ("exact", "estimated"):
            yield sample(
                "outdated_responses_total", getattr(ledger, f"outdated_{accuracy}"), accuracy
            )
            yield sample("versions_behind_total", getattr(ledger, f"versions_{accuracy}"), accuracy)
        yield sample("unsettled_responses", ledger.hits - ledger.settled)
        yield (
            "served_version_age",
            (),
            [*ledger.by_versions, ledger.versions_exact + ledger.versions_estimated],
        )
        ages, last = ledger.by_age, len(AGE_BOUNDS)
        yield "served_age_seconds", (), [*ages[:last], sum(ages[last:]), ledger.age_sum]


def _state(worker: Worker) -> Iterator[Sample]:
    engine = worker.engine
    yield sample("cache_bytes", engine.room.size)
    yield sample("capacity_bytes", engine.room.capacity)
    yield sample("cache_items", engine.room.items)
    yield sample("tracked_keys", engine.table.count)
    yield sample("refreshes_in_flight", worker.refresher.under_way)
    yield sample("plans_total", worker.planner.runs)
    yield sample("planner_seconds_total", worker.planner.seconds)
    for each in worker.cache.router.routes:
        if each.rewriter:
            rules = (len(v) if isinstance(v, tuple) else bool(v) for _, v in each.config.headers)
            yield sample("header_rules", sum(rules), each.scope.rules.name)
    for scope in engine.scopes:
        route, policy, feed = scope.rules.name, scope.rules.policy.name, scope.learner.feed
        accuracy = "exact" if feed.healthy else "estimated"
        yield sample("policy_info", 1, policy)
        yield sample("route_info", 1, route, policy, scope.learner.signals, accuracy)
        if isinstance(scope.goal_ratio, int | float):
            yield sample("goal_ratio", scope.goal_ratio, route)
            yield sample("goal_unmet", int(scope.goal_ratio > _GOAL_TOLERANCE), route)
        if feed.notifications:
            yield sample("missed_notifications_total", feed.missed_total, route)
            yield sample("notification_feed_healthy", int(feed.healthy), route)


def _fleet(worker: Worker) -> Iterator[Sample]:
    yield sample("fleet_caches", worker.engine.peers.count)
    yield sample("planner_leader", int(worker.planner.leading))
    if member := worker.member:
        if worker.cache.config.bus:
            yield sample("bus_up", int(member.ordering.in_sync))
        yield sample("bus_gaps_total", member.ordering.gaps)
        yield sample("bus_sent_bytes_total", member.outbox.bytes_sent)
        yield sample("bus_invalid_messages_total", member.invalid_messages)
        for result, count in member.overhearing.results.items():
            yield sample("overheard_total", count, result)


def _shadows(worker: Worker) -> Iterator[Sample]:
    for labels, figures in worker.shadows.totals.items():
        for name, value in zip(
            ("requests", "origin_requests", "outdated_responses", "cost"), figures, strict=True
        ):
            yield sample(f"shadow_{name}_total", value, *labels)
    if worker.shadows.policies:
        yield sample("shadow_sample_ratio", worker.shadows.sample)
        yield sample("shadow_exact", int(worker.shadows.exact))
