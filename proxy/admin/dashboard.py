"""The dashboard's page, and the recent history that it draws."""

import time
from collections import deque
from importlib.resources import files
from itertools import pairwise
from typing import Any

from aiohttp import web

from .samples import Totals

EVERY = 2.0
_POINTS = 150
_SPAN = 3600
_TYPES = {
    "index.html": "text/html",
    "dashboard.css": "text/css",
    "dashboard.js": "text/javascript",
    "charts.js": "text/javascript",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}
_SUMS = ("requests_total", "origin_requests_total", "outdated_responses_total", "cost_total")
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


class History:
    def __init__(self) -> None:
        self._points: deque[list[float]] = deque(maxlen=int(_SPAN / EVERY))

    def record(self, totals: Totals) -> None:
        sums = [
            sum(
                v
                for labels, v in _rows(totals, name).items()
                if labels not in (("purge",), ("refused",))
            )
            for name in _SUMS
        ]
        self._points.append([time.time(), *sums])

    def _between(self, before: list[float], after: list[float]) -> dict[str, float | None]:
        seconds, *sums = (b - a for a, b in zip(before, after, strict=True))
        return {"time": after[0], "rate": sums[0] / max(seconds, 1e-9), **_figures(*sums)}

    def view(self, totals: Totals, parts: list[dict[str, Any]]) -> dict[str, Any]:
        """All that the page shows. `parts` are the caches' overviews."""
        points = list(self._points)
        thinned = points[:: -(1 + len(points) // _POINTS)][::-1]
        keys: dict[str, dict[str, Any]] = {}
        for key in (key for part in parts for key in part["keys"]):
            keys[key["url"]] = key | {
                "cost": key["cost"] + keys.get(key["url"], {"cost": 0})["cost"]
            }
        shadows = [_rows(totals, name) for name in _SHADOW_SUMS]
        state = (
            "bus_up",
            "state_up",
            "notification_feed_healthy",
            "goal_unmet",
            "shadow_exact",
            "shadow_sample_ratio",
        )
        return {
            "now": self._between(points[-30:][0], points[-1]) if points else {},
            "history": [self._between(*pair) for pair in pairwise(thinned)],
            "keys": sorted(keys.values(), key=lambda key: -key["cost"])[:500],
            "caches": sorted(
                {c["name"]: c for part in parts for c in part["caches"]}.values(),
                key=lambda c: c["name"],
            ),
            "routes": sorted(_rows(totals, "route_info")),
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
