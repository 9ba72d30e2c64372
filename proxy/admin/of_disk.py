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
    Metric(
        "disk_up",
        "state",
        (),
        "1 while a worker can use the disk tier. Absent without `[disk]`, as are all that start with `disk_`.",
    ),
    Metric("disk_bytes", "state", (), "What the disk tier takes, with its index."),
    Metric("disk_capacity_bytes", "state", (), "The most that it may take."),
    Metric("disk_items", "state", (), "Copies on disk. A large file counts once."),
    Metric("disk_hits_total", "counter", (), "Hits that memory could not answer and the disk did."),
    Metric(
        "disk_slices_total",
        "counter",
        ("source",),
        "Slices of large files that were read from the `disk` or the `origin`.",
    ),
    Metric(
        "disk_changes_total",
        "counter",
        (),
        "Large files that were dropped since the origin no longer had that version.",
    ),
    Metric(
        "disk_skipped_total",
        "counter",
        (),
        "Copies that were not written since the disk was behind.",
    ),
    Metric(
        "disk_errors_total",
        "counter",
        ("kind",),
        "Failures to `read` or `write` a file, files found `damaged`, and failures of the `index` or the folder.",
    ),
)


def read(worker: Worker) -> Iterator[Sample]:
    if worker.cache.config.state_dir:
        yield sample("state_up", int(bool(worker.keeper and worker.keeper.working)))
    if (disk := worker.disk) and worker.recaller:
        slices = worker.recaller.slices
        yield sample("disk_up", int(disk.volume.up))
        yield sample("disk_bytes", disk.bytes)
        yield sample("disk_capacity_bytes", disk.volume.config.capacity)
        yield sample("disk_items", disk.items)
        yield sample("disk_hits_total", disk.hits)
        yield sample("disk_slices_total", slices["disk"], "disk")
        yield sample("disk_slices_total", slices["origin"], "origin")
        yield sample("disk_changes_total", slices["changed"])
        yield sample("disk_skipped_total", disk.skipped)
        for kind, count in disk.volume.errors.items():
            yield sample("disk_errors_total", count, kind)
