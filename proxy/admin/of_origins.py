"""The metrics of the origin's servers."""

from collections.abc import Iterator

from ..worker import Worker
from .metric import Metric, Sample, sample

METRICS = (
    Metric(
        "server_down",
        "state",
        ("server",),
        "1 while a worker takes that server of the origin to be down.",
    ),
    Metric(
        "server_outstanding", "gauge", ("server",), "Requests that await the head of its reply."
    ),
    Metric(
        "server_requests_total",
        "counter",
        ("server",),
        "Requests given to it, but for health checks.",
    ),
    Metric("failovers_total", "counter", (), "Requests that went on to another server of a pool."),
)


def read(worker: Worker) -> Iterator[Sample]:
    for pool in worker.pools:
        yield sample("failovers_total", pool.failovers)
        for server in pool.servers:
            yield sample("server_down", int(not server.standing.up), server.name)
            yield sample("server_outstanding", server.outstanding, server.name)
            yield sample("server_requests_total", server.requests, server.name)
