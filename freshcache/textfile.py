"""Opens text files however they were saved: compressed, with a BOM, in UTF-16, with any line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO, TextIO, cast

from .errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

STDIN = "-"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKINGS: tuple[tuple[str, bytes, Callable[[Any], Any]], ...] = (
    ("gzip", rb"\x1f\x8b", gzip.open),
    ("bz2", rb"BZh[1-9](?:1AY&SY|\x17rE8P)", bz2.open),
    ("xz", rb"\xfd7zXZ\x00", lzma.open),
    ("zstd", rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", zstd.open),
)
_NOT_TEXT = (
    (rb"PK\x03\x04|\xd0\xcf\x11\xe0", "a spreadsheet or an archive; save it as text"),
    (rb"(?s:.{257})ustar[ \x00]|7z\xbc\xaf|Rar!\x1a", "an archive; unpack it first"),
    (rb"\x04\x22\x4d\x18|\x1f\x9d", "not packed by gzip, bz2, xz or zstd; unpack it first"),
    (rb"LPKSHHRH", "a binary journal; pipe it through journalctl --file"),
)


def _encoding(start: bytes) -> str:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    # All our formats begin in ASCII, where UTF-16 without a mark shows as alternate zero bytes.
    if start[1:4:2] == b"\0\0" and start[0]:
        return "utf-16-le"
    if start[0:4:2] == b"\0\0" and start[1:2].strip(b"\0"):
        return "utf-16-be"
    return "utf-8"


class _Counted(io.RawIOBase):
    """Reads whole buffers even from a pipe, knows its position, and leaves its source open."""

    def __init__(self, source: Any) -> None:
        self._source, self._position = source, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count: int = self._source.readinto(buffer)
        self._position += count
        return count

    def tell(self) -> int:
        return self._position


@contextmanager
def open_text(
    path: Path, errors: str = "backslashreplace", watch: Callable[[BinaryIO], None] | None = None
) -> Iterator[TextIO]:
    """Stream `path` as text. Bytes that are not UTF-8 become escapes, so keys stay distinct.

    `watch` is handed the underlying file, whose position tells how much has been read.
    """
    packing = ""
    try:
        with nullcontext(sys.stdin.buffer) if str(path) == STDIN else open(path, "rb") as file:
            raw = _Counted(file)
            if watch:
                watch(cast(BinaryIO, raw))
            stream = io.BufferedReader(raw, 1 << 16)
            for name, magic, unpacked in _PACKINGS * 2:  # a file may have been packed again
                if re.match(magic, stream.peek()):
                    packing, stream = name, io.BufferedReader(_Counted(unpacked(stream)), 1 << 16)
            for magic, kind in _NOT_TEXT:
                if re.match(magic, stream.peek()):
                    raise InputError(f"{path}: this is {kind}")
            yield io.TextIOWrapper(stream, _encoding(stream.peek()[:4]), errors)
    except BrokenPipeError:
        raise
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError) as error:
        if cause := getattr(error, "strerror", None) or (not packing and error):
            raise InputError(f"{path}: {cause}") from None
        raise InputError(f"{path}: the {packing} data is damaged or cut short ({error})") from None
