"""The metrics of the proxy port."""

from collections.abc import Iterator

from ..net.http2.guards import Refusal
from ..worker import Worker
from .metric import Metric, Sample, sample

METRICS = (
    Metric("connections", "gauge", (), "Open client connections."),
    Metric("http2_connections_total", "counter", (), "Client connections that spoke HTTP/2."),
    Metric("http2_streams_total", "counter", (), "Requests that came by HTTP/2."),
    Metric(
        "http2_refusals_total",
        "counter",
        ("reason",),
        f"HTTP/2 streams and connections that were refused or ended: {', '.join(f'`{each}`' for each in Refusal)}.",
    ),
    Metric(
        "proxy_headers_total",
        "counter",
        ("result",),
        "PROXY headers awaited from trusted proxies: `accepted`, `malformed` or `timeout`.",
    ),
)


def read(worker: Worker) -> Iterator[Sample]:
    counts = worker.listener.counts
    yield sample("connections", len(worker.listener.connections))
    yield sample("http2_connections_total", counts.http2_connections)
    yield sample("http2_streams_total", counts.http2_streams)
    for refusal in Refusal:
        yield sample("http2_refusals_total", counts.http2_refusals[refusal], refusal.value)
    for result in ("accepted", "malformed", "timeout"):
        yield sample("proxy_headers_total", counts.proxy_headers[result], result)
