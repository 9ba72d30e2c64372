"""What the tests of the disk have in common."""

import random

from scene import CACHED, head, reply

SLICE = 16 * 1024
NO_MEMORY = "capacity = 100\n"
"""Less than any copy takes."""


def disk(scene, capacity="8MiB", slice_size=SLICE, object_size=4 * SLICE):
    """In a form that may stand among the top-level keys."""
    table = f'path = "{scene.folder}/disk", capacity = "{capacity}", slice_size = {slice_size}'
    limit = f"limits.object_size = {object_size}\n" if object_size else ""
    return f"disk = {{ {table} }}\n{limit}"


def files(scene):
    return sorted((scene.folder / "disk/slices").glob("*-*.slice"))


def taken(scene):
    sizes = []
    for file in (scene.folder / "disk").rglob("*"):
        try:
            sizes.append(file.stat().st_size)
        except FileNotFoundError:
            continue
    return sum(sizes)


async def tidy(*proxies):
    """A barrier: all is written, and a second's chores are done."""
    for proxy in proxies:
        await proxy.stored()
        await proxy.worker.disk.tidy()


class File:
    """An origin's answer for one large file, of which there may be many versions."""

    def __init__(self, size=10 * SLICE + 100, ranges=True, tag='ETag: "{}"', lines=(CACHED,)):
        self.size, self.ranges, self.tag, self.lines, self.version = size, ranges, tag, lines, 1
        self.heeds_if_range = True

    @property
    def body(self):
        return random.Random(self.version).randbytes(self.size)

    def __call__(self, seen):
        tag = self.tag.format(self.version)
        lines, value = [*self.lines, tag, "Content-Type: video/mp4"], tag.partition(": ")[2]
        if seen["If-None-Match"] == value:
            return head(*lines, status=304)
        lines += ["Accept-Ranges: bytes"] if self.ranges else []
        current = seen["If-Range"] in (None, value) or not self.heeds_if_range
        if not (self.ranges is True and seen["Range"] and current):
            return reply(self.body, *lines)
        first, last = seen["Range"].removeprefix("bytes=").split("-")
        first, last = int(first), min(int(last or self.size), self.size - 1)
        lines.append(f"Content-Range: bytes {first}-{last}/{self.size}")
        return reply(self.body[first : last + 1], *lines, status=206)
