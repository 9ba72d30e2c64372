"""Every metric, defined once. The exporter and the metrics reference are both made from this."""

from freshcache.engine.ledger import AGE_BOUNDS, VERSION_BOUNDS

from ..cache.counters import LATENCY_BOUNDS
from . import of_disk, of_listener, of_origins
from .metric import Metric

METRICS = (
    Metric(
        "requests_total",
        "counter",
        ("outcome",),
        "Requests by outcome: hit, stale, miss, revalidated, collapsed, pass, error, purge or refused.",
    ),
    Metric(
        "origin_requests_total",
        "counter",
        ("reason",),
        "Origin requests: miss, revalidate or pass for a waiting client; refresh or prefetch in the background.",
    ),
    Metric(
        "origin_seconds_total",
        "counter",
        (),
        "Time from sending each of those requests to the head of its reply, summed.",
    ),
    Metric(
        "origin_causes_total",
        "counter",
        ("cause",),
        "Origin requests by cause, such as no-lifetime or tracking-cookie. Sampled when busy.",
    ),
    Metric(
        "origin_errors_total",
        "counter",
        ("kind",),
        "Origin failures: unreachable, timeout, bad-reply, or a 5xx status.",
    ),
    Metric(
        "uncacheable_total",
        "counter",
        ("reason",),
        "Replies to GET that could not be cached, by the detail given in Cache-Status.",
    ),
    Metric(
        "cost_total",
        "counter",
        ("component",),
        "Cost at the configured prices: fetch, check, update or stale.",
    ),
    Metric(
        "outdated_responses_total",
        "counter",
        ("accuracy",),
        "Responses that were behind the origin: exact when a notification had said so, estimated when found out later.",
    ),
    Metric(
        "versions_behind_total",
        "counter",
        ("accuracy",),
        "The versions by which those responses were behind, summed.",
    ),
    Metric(
        "unsettled_responses",
        "gauge",
        (),
        "Responses from the cache whose staleness will be counted at their copy's next check.",
    ),
    Metric(
        "served_version_age",
        "histogram",
        (),
        "Versions by which settled responses from the cache were behind.",
        VERSION_BOUNDS,
    ),
    Metric(
        "served_age_seconds",
        "histogram",
        (),
        "Time since the served copy was last confirmed.",
        AGE_BOUNDS,
    ),
    Metric(
        "response_seconds",
        "histogram",
        ("outcome",),
        "Time until the reply's head is sent. Plain hits are sampled.",
        LATENCY_BOUNDS,
    ),
    Metric(
        "queries_total", "counter", (), "QUERY and POST requests that were looked up by their body."
    ),
    Metric(
        "compressed_total",
        "counter",
        ("coding",),
        "Responses that were stored with a coding that freshcache made.",
    ),
    Metric(
        "header_rules",
        "state",
        ("route",),
        "The header rules in force. Absent for a route without any.",
    ),
    Metric("cache_bytes", "gauge", (), "Memory taken by copies and their indexes."),
    Metric("capacity_bytes", "gauge", (), "The limit on that memory."),
    Metric("cache_items", "gauge", (), "Stored copies."),
    Metric("tracked_keys", "state", (), "Keys with rate estimates, cached or not."),
    Metric(
        "evictions_total",
        "counter",
        ("reason",),
        "Copies removed: capacity, plan, purge, write, variants, uncacheable or reload.",
    ),
    Metric(
        "invalidations_total",
        "counter",
        ("kind",),
        "Calls received: purge, soft, notify, or write for an unsafe request.",
    ),
    Metric(
        "missed_notifications_total",
        "counter",
        ("route",),
        "Updates that a reply showed before any notification did, on a route that gets notifications.",
    ),
    Metric(
        "notification_feed_healthy",
        "state",
        ("route",),
        "1 while notifications announce at least 80% of the updates found. Absent until the first one.",
    ),
    Metric(
        "noise_places",
        "state",
        ("route",),
        "Places in a route's pages that were found to differ at each rendering, and do not count as updates.",
    ),
    Metric(
        "unclear_keys",
        "state",
        ("route",),
        "Keys whose updates cannot be told from noise, and which therefore get a fixed lifetime.",
    ),
    Metric(
        "distrusted_header",
        "state",
        ("route", "header"),
        "1 for Last-Modified or the version header while it does not follow the content. Absent otherwise.",
    ),
    Metric(
        "goal_ratio",
        "state",
        ("route",),
        "What the policy recently achieved over what its goal allows. Absent without a goal.",
    ),
    Metric("goal_unmet", "state", ("route",), "1 while that ratio is above 1.25."),
    Metric("refreshes_in_flight", "gauge", (), "Background requests under way."),
    Metric("plans_total", "counter", (), "Runs of a policy's planner."),
    Metric("planner_seconds_total", "counter", (), "Time spent in them."),
    Metric(
        "plugin_errors_total",
        "counter",
        ("hook",),
        "Calls in which a policy or estimator raised or returned nonsense.",
    ),
    Metric("reloads_total", "counter", ("result",), "Config reloads: ok or failed."),
    Metric(
        "worker_restarts_total",
        "counter",
        (),
        "Workers that died or hung and were replaced. Only with several workers.",
    ),
    Metric("fleet_caches", "state", (), "Caches that work together: all workers of all nodes."),
    Metric("planner_leader", "state", (), "1 on the node that plans."),
    Metric(
        "bus_up",
        "state",
        (),
        "1 while this node is sure to have every purge. Absent without `bus`.",
    ),
    Metric(
        "bus_gaps_total",
        "counter",
        (),
        "Times that a cache may have missed events, and so revalidated its copies.",
    ),
    Metric("bus_sent_bytes_total", "counter", (), "Bytes of messages sent to the other caches."),
    Metric(
        "bus_invalid_messages_total",
        "counter",
        (),
        "Messages dropped as malformed or of another protocol version.",
    ),
    Metric(
        "overheard_total",
        "counter",
        ("result",),
        "Other caches' replies: refreshed a copy, admitted, ignored, or outdated on arrival.",
    ),
    Metric(
        "shadow_requests_total",
        "counter",
        ("policy", "role"),
        "Sampled requests given to each shadow policy, and with role live to a twin of the live one.",
    ),
    Metric(
        "shadow_origin_requests_total",
        "counter",
        ("policy", "role"),
        "The origin requests that it would have made.",
    ),
    Metric(
        "shadow_outdated_responses_total",
        "counter",
        ("policy", "role"),
        "The outdated responses that it would have served.",
    ),
    Metric("shadow_cost_total", "counter", ("policy", "role"), "What that would have cost."),
    Metric("shadow_sample_ratio", "state", (), "The share of keys that the shadows see."),
    Metric(
        "shadow_exact",
        "state",
        (),
        "1 if they see every key and its real updates; 0 if their figures are estimates.",
    ),
    Metric("policy_info", "state", ("policy",), "1 for each policy in use."),
    Metric(
        "route_info",
        "state",
        ("route", "policy", "signals", "staleness"),
        "1 for each route, with the best signals that it gets and whether its staleness is exact or estimated.",
    ),
    *of_origins.METRICS,
    *of_listener.METRICS,
    *of_disk.METRICS,
)
BY_NAME = {metric.name: metric for metric in METRICS}
