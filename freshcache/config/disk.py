"""The `[disk]` table. The docstrings are the text of the configuration reference."""

from pathlib import Path

from pydantic import Field

from ..options import Options
from ..units import Size


class Disk(Options):
    path: Path
    """A folder for copies that memory cannot hold, and for large files."""
    capacity: Size = Field(gt=0)
    """The most that the folder may take, over all workers."""
