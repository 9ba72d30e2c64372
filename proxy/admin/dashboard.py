"""The dashboard's page, and the recent history that it draws."""

from bisect import bisect_right
from collections import deque
from importlib.resources import files
from operator import itemgetter
from typing import Any

from aiohttp import web

from .samples import Totals

EVERY = 2.0
_POINTS = 150
_SPAN = 3600
_ENOUGH, _TOO_FEW = 200, 20
"""Requests that make a share steady, and that make it worth drawing at all."""
_LONGEST = 300.0
"""How far back a point may reach for them."""
_TYPES = {
    "index.html": "text/html",
    "dashboard.css": "text/css",
    "dashboard.js": "text/javascript",
    "charts.js": "text/javascript",
    "advice.js": "text/javascript",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}
_SUMS = ("requests_total", "origin_requests_total", "outdated_responses_total", "cost_total")
_COUNTS = (
    "failovers_total",
    "compressed_total",
    "queries_total",
    "header_rules",
    "http2_streams_total",
    "http2_refusals_total",
    "proxy_headers_total",
    "disk_items",
    "disk_bytes",
    "disk_hits_total",
    "disk_errors_total",
)
_SHADOW_SUMS = (
    "shadow_requests_total",
    "shadow_origin_requests_total",
    "shadow_outdated_responses_total",
    "shadow_cost_total",
)


async def static(request: web.Request) -> web.Response:
    name = request.match_info.get("name", "index.html")
    if name not in _TYPES:
        raise web.HTTPNotFound
    body = files(__package__).joinpath("static", name).read_bytes()
    return web.Response(body=body, content_type=_TYPES[name], charset="utf-8", headers=_HEADERS)


def _rows(totals: Totals, metric: str) -> dict[tuple[str, ...], float]:
    return {labels: values[0] for (name, labels), values in totals.items() if name == metric}


def _figures(
    requests: float, origin: float, outdated: float, cost: float
) -> dict[str, float | None]:
    shares = {"saved": requests - origin, "outdated": outdated, "cost": cost}
    return {name: value / requests if requests else None for name, value in shares.items()}


def _trailing(points: list[list[float]], at: int, least: int) -> dict[str, float | None]:
    """The figures up to a point, over `least` intervals or as many more as a quiet site needs.

    At one request a second, a single interval could only say 0%, 50% or 100%.
    """
    last = points[at]
    enough = bisect_right(points, last[1] - _ENOUGH, hi=at, key=itemgetter(1)) - 1
    first = points[max(0, min(at - least, max(enough, at - int(_LONGEST / EVERY))))]
    seconds, requests, origin, outdated, cost = (b - a for a, b in zip(first, last, strict=True))
    return {
        "time": last[0],
        "seconds": seconds,
        "requests": requests,
        "rate": requests / max(seconds, 1e-9),
        # Outdated responses are counted when they are found out, so some may be from before.
        **_figures(requests, origin, min(outdated, requests), cost),
    }


def _drawn(point: dict[str, float | None]) -> dict[str, float | None]:
    """A line starts once there is something to go by, unless the site is always that quiet."""
    early = (point["requests"] or 0) < _TOO_FEW and (point["seconds"] or 0) < 60
    return point | _figures(0, 0, 0, 0) if early else point


class History:
    def __init__(self) -> None:
        self._points: deque[list[float]] = deque(maxlen=int(_SPAN / EVERY))

    def record(self, totals: Totals, now: float) -> None:
        sums = [
            sum(
                v
                for labels, v in _rows(totals, name).items()
                if labels not in (("purge",), ("refused",))
            )
            for name in _SUMS
        ]
        self._points.append([now, *sums])

    @property
    def origin_requests(self) -> float:
        """Since the start, as last recorded."""
        return self._points[-1][2]

    def view(self, totals: Totals, parts: list[dict[str, Any]]) -> dict[str, Any]:
        """All that the page shows, but for the advice. `parts` are the caches' overviews."""
        points = list(self._points)
        last, step = len(points) - 1, 1 + len(points) // _POINTS
        keys: dict[str, dict[str, Any]] = {}
        for key in (key for part in parts for key in part["keys"]):
            keys[key["url"]] = key | {
                "cost": key["cost"] + keys.get(key["url"], {"cost": 0})["cost"]
            }
        shadows = [_rows(totals, name) for name in _SHADOW_SUMS]
        state = (
            "bus_up",
            "state_up",
            "disk_up",
            "notification_feed_healthy",
            "goal_unmet",
            "shadow_exact",
            "shadow_sample_ratio",
        )
        return {
            "now": _trailing(points, last, int(60 / EVERY)) if points else {},
            "history": [_drawn(_trailing(points, at, step)) for at in range(last, 0, -step)][::-1],
            "keys": sorted(keys.values(), key=lambda key: -key["cost"])[:500],
            "caches": sorted(
                {c["name"]: c for part in parts for c in part["caches"]}.values(),
                key=lambda c: c["name"],
            ),
            "routes": sorted(_rows(totals, "route_info")),
            "servers": [
                [
                    *labels,
                    down,
                    _rows(totals, "server_outstanding")[labels],
                    _rows(totals, "server_requests_total")[labels],
                ]
                for labels, down in sorted(_rows(totals, "server_down").items())
            ],
            "counts": {
                name: sum(rows.values()) for name in _COUNTS if (rows := _rows(totals, name))
            },
            "shadows": [
                {
                    "policy": labels[0],
                    "role": labels[1],
                    **_figures(*(rows[labels] for rows in shadows)),
                }
                for labels in shadows[0]
            ],
            "state": {
                name: [[*labels, value] for labels, value in _rows(totals, name).items()]
                for name in state
            },
        }
