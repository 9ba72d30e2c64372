"""What one cache knows and has decided about a URL."""

import math
from itertools import islice
from typing import Any

from freshcache.engine.entry import Entry
from freshcache.engine.table import key_id

from ..cache.core import Cache
from ..cache.transaction import marker
from ..routes import Place
from ..worker import Worker


def _finite(seconds: float) -> float | None:
    return round(seconds, 3) if math.isfinite(seconds) else None


def decision(entry: Entry, now: float) -> str:
    """One word for how a stored copy is being kept."""
    if entry.refresh_at < math.inf:
        return "refresh"
    if now >= entry.stale_until:
        return "expired"
    if entry.scope.max_staleness is None:
        return "origin-lifetime"
    return "await-notification" if entry.unannounced < 0.2 else "revalidate"


def explain_url(worker: Worker, host: bytes, path: bytes) -> list[dict[str, Any]]:
    """One report for the URL, or for a path alone one for each host that has it."""
    cache = worker.cache
    hosts = [host] if host else {*islice(cache.store.hosts, 1000), *worker.invalidator.seen_hosts}
    places = [cache.router.place(each, path) for each in sorted(hosts)]
    known = [place for place in places if cache.engine.tracks(place.key)]
    return [describe(cache, place) for place in known[:20] or [cache.router.place(host, path)]]


def describe(cache: Cache, place: Place) -> dict[str, Any]:
    now = cache.engine.advance(cache.clock())
    scope = place.route.scope
    entries = [
        entry for entry in cache.store.variants(place.host, place.path) if cache.current(entry)
    ]
    for entry in entries:
        scope.fold(entry)
    slot = cache.engine.table.find(key_id(place.key))
    refusals = (cache.unshared.get(marker(place, own)) for own in (False, True))
    if entries:
        verdict, reason = decision(entries[0], now), entries[0].reason
    elif refusal := next(filter(None, refusals), None):
        verdict, reason = "pass", f"the last reply could not be shared: {refusal}"
    elif slot:
        verdict, reason = "not-cached", "not admitted by the policy, or evicted or purged since"
    else:
        verdict, reason = "unknown", "no request or notification for it is remembered"
    report = cache.changes.report(scope.rules.name)
    masks, _ = cache.detector(place.route).noise.for_page(place.key)
    return {
        "url": place.key,
        "cache": cache.engine.peers.me,
        "route": scope.rules.name,
        "policy": scope.rules.policy.name,
        "max_staleness": _finite(scope.max_staleness or math.inf),
        "signals": scope.learner.signals,
        "requests": cache.engine.table.requests[slot],
        "request_rate": scope.learner.request_rate(slot, now) if slot else None,
        "update_rate": scope.learner.update_rate(slot) if slot else None,
        "forecast": scope.learner.outlook(slot, now).in_words(now) if slot else None,
        "origin_time": scope.learner.times.of(slot)[0] if slot and scope.origin_time else None,
        "cached": bool(entries),
        "decision": verdict,
        "reason": reason,
        "noise": list(dict.fromkeys(map(str, masks))),
        "ignore_changes": place.route.config.ignore_changes,
        "unclear": any(entry.unclear for entry in entries),
        "distrusted": report["distrusted"],
        "copies": [
            {
                "status": entry.payload.status,
                "size": entry.size,
                "version": entry.version,
                "age": _finite(entry.age),
                "fresh_for": _finite(entry.fresh_until - now),
                "refresh_in": _finite(entry.refresh_at - now),
                "hits": entry.hits,
                "behind": entry.behind,
            }
            for entry in entries
        ],
    }
