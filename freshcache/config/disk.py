"""The `[disk]` table. The docstrings are the text of the configuration reference."""

from pathlib import Path
from typing import Self, cast

from pydantic import Field, model_validator

from ..options import Options
from ..units import Size


class Disk(Options):
    path: Path
    """A folder for copies that memory cannot hold, and for large files."""
    capacity: Size = Field(gt=0)
    """The most that the folder may take, over all workers. At least 1 MiB and four slices."""
    slice_size: Size = Field(default=cast(int, "1MiB"), ge=4096, le=64 * 2**20)
    """The unit in which a large file is fetched, stored, checked and sent."""

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.capacity < (least := max(2**20, 4 * self.slice_size)):
            raise ValueError(f"capacity must be at least {least} bytes: 1 MiB, and four slices")
        return self
