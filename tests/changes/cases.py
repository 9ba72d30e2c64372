"""Origins with quirks, each beside the one that it is held against. `benchmarks/quirks.py` runs all."""

from typing import NamedTuple, get_args

from freshcache import Costs
from freshcache.proxy.mock.quirks import NoiseKind, Quirks
from scene.live import Live


class Case(NamedTuple):
    quirks: Quirks
    policy: str = "adaptive"
    purges: bool = False
    version_header: str | None = None


class Result(NamedTuple):
    cost: float
    outdated: float
    """The share of responses that the client found outdated."""
    reported: float
    """The same by the proxy's metric."""

    @property
    def metric_agrees(self):
        return abs(self.reported - self.outdated) <= max(self.outdated / 4, 0.01)


async def measure(scene, case, workload, costs="balanced"):
    """From a cold start, so that learning is paid for."""
    live = await Live.open(scene, workload, quirks=case.quirks, version_header=case.version_header)
    proxy, seen = await live.add(f'policy = "{case.policy}"\ncosts = "{costs}"', purge=case.purges)
    await live.run()
    reported = await proxy.metric("outdated_responses_total")
    assert await proxy.metric("origin_requests_total") == seen.origin_requests
    totals = seen.cost(Costs.preset(costs)), seen.outdated, reported
    return Result(*(total / seen.requests for total in totals))


def origin(purges=False, policy="adaptive", version_header=None, **quirks):
    quirks = {"format": "html", "etag": "hash", "last_modified": "none"} | quirks
    return Case(Quirks(**quirks), policy, purges, version_header)


ALL = tuple(kind for kind in get_args(NoiseKind) if kind != "layout")
DATED = {"etag": "version", "last_modified": "true"}
CLEAN, PURGE_ONLY = origin(), origin(purges=True, policy="lru")

CASES = {
    **{f"noise: {kind}": (origin(noise=[kind]), CLEAN, 1.15) for kind in ALL},
    "all that noise": (origin(noise=ALL), CLEAN, 1.15),
    "all that noise, JSON, gzip, no validator": (
        origin(noise=ALL[:-1], format="json", gzip="always", etag="none"),
        CLEAN,
        1.15,
    ),
    "three back ends": (origin(backends=3, **DATED), origin(**DATED), 1.15),
    "moving Last-Modified": (origin(last_modified="moving"), CLEAN, 1.15),
    **{
        f"version header: {kind}": (
            origin(version=kind, version_header="X-Version", **more),
            CLEAN,
            1.15,
        )
        for kind, more in (("constant", {}), ("timestamp", {}), ("per-backend", {"backends": 3}))
    },
    "purges by URL": (origin(purges=True), PURGE_ONLY, 1.2),
    "purges by tag": (origin(purges=True, purge_by="tag"), PURGE_ONLY, 1.2),
    "purges, a random number": (origin(purges=True, noise=["number"]), PURGE_ONLY, 1.2),
    "purges, all that noise": (origin(purges=True, noise=ALL), PURGE_ONLY, 1.2),
    "purges, every quirk": (
        origin(
            purges=True,
            noise=ALL,
            backends=3,
            last_modified="moving",
            version="constant",
            version_header="X-Version",
        ),
        PURGE_ONLY,
        1.2,
    ),
    "purges, noise: layout": (origin(purges=True, noise=["layout"]), PURGE_ONLY, 1.2),
    "noise: layout": (origin(noise=["layout"]), CLEAN, None),
}
"""By name: the case, its baseline, and the most that it may cost in terms of that."""
