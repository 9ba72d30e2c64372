"""The metrics of what is kept on disk."""

from collections.abc import Iterator

from ..worker import Worker
from .metric import Metric, Sample, sample

METRICS = (
    Metric(
        "state_up",
        "state",
        (),
        "1 while the state file is being written. Absent without `state_dir`.",
    ),
)


def read(worker: Worker) -> Iterator[Sample]:
    if worker.cache.config.state_dir:
        yield sample("state_up", int(bool(worker.keeper and worker.keeper.working)))
