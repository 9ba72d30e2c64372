"""The metrics of the proxy port."""

from collections.abc import Iterator

from ..worker import Worker
from .metric import Metric, Sample, sample

METRICS = (Metric("connections", "gauge", (), "Open client connections."),)


def read(worker: Worker) -> Iterator[Sample]:
    yield sample("connections", len(worker.listener.connections))
