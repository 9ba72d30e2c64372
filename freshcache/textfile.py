"""Opens text files however they were saved: gzipped, with a BOM, in UTF-16, with any line ends."""

import codecs
import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO, cast

from .errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(start: bytes) -> str:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    # All our formats begin in ASCII, where UTF-16 without a mark shows as alternate zero bytes.
    if start[1:4:2] == b"\0\0":
        return "utf-16-le"
    if start[0:4:2] == b"\0\0":
        return "utf-16-be"
    return "utf-8"


@contextmanager
def open_text(
    path: Path, errors: str = "backslashreplace", watch: Callable[[BinaryIO], None] | None = None
) -> Iterator[TextIO]:
    """Stream `path` as text. Bytes that are not UTF-8 become escapes, so keys stay distinct.

    `watch` is handed the underlying file, whose position tells how much has been read.
    """
    try:
        with open(path, "rb") as raw:
            if watch:
                watch(raw)
            stream = raw
            if raw.peek(2)[:2] == b"\x1f\x8b":
                stream = cast(io.BufferedReader, gzip.GzipFile(fileobj=raw))
            start = stream.peek(4)[:4]
            if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                raise InputError(f"{path}: this is a spreadsheet or an archive; save it as text")
            yield io.TextIOWrapper(stream, _encoding(start), errors)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short ({error})") from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
