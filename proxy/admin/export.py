"""The Prometheus exposition. Nothing on a request's path touches prometheus-client."""

from collections.abc import Iterator
from itertools import accumulate

from prometheus_client import generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from .catalog import METRICS
from .samples import Totals


class _Collected(Collector):
    def __init__(self, totals: Totals) -> None:
        self._totals = totals

    def collect(self) -> Iterator[Metric]:
        for metric in METRICS:
            name = f"freshcache_{metric.name}"
            rows = sorted(
                (labels, v) for (n, labels), v in self._totals.items() if n == metric.name
            )
            if metric.kind == "histogram":
                histogram = HistogramMetricFamily(name, metric.help, labels=metric.labels)
                bounds = [*(str(float(bound)) for bound in metric.bounds), "+Inf"]
                for labels, values in rows:
                    buckets = list(zip(bounds, accumulate(values[:-1]), strict=True))
                    histogram.add_metric(labels, buckets, values[-1])
                yield histogram
            else:
                kind = CounterMetricFamily if metric.kind == "counter" else GaugeMetricFamily
                family = kind(name, metric.help, labels=metric.labels)
                for labels, values in rows:
                    family.add_metric(labels, values[0])
                yield family


def exposition(totals: Totals) -> bytes:
    return generate_latest(_Collected(totals))
