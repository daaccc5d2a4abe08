"""Text files in whatever encoding they were saved."""

import codecs
import contextlib
import errno
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator

from .errors import InputError, NoSpaceError
from .host import memory_bytes

PathLike = str | os.PathLike[str]

_COPIES_WHILE_READING = 4

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


@contextlib.contextmanager
def about_file(path: PathLike) -> Iterator[None]:
    """Turn whatever goes wrong with a file into one `InputError` that starts with its name."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{os.fspath(path)}: {error}") from None
    except OSError as error:
        kind = NoSpaceError if error.errno in (errno.ENOSPC, errno.EDQUOT) else InputError
        raise kind(f"{os.fspath(path)}: {error.strerror or error}") from None
    except MemoryError:
        raise InputError(f"{os.fspath(path)}: too large for the memory available") from None


def read_text(path: PathLike) -> str:
    """The text of a file, gzipped or not, with plain newlines and no byte-order mark."""
    with open(path, "rb") as file:
        raw = _read_within_memory(file)
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = _read_within_memory(gzip.GzipFile(fileobj=io.BytesIO(raw)))
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError("the gzip data is cut short or damaged") from None
    text = _decode(raw).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError("this is not a text file")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _read_within_memory(file: io.BufferedIOBase) -> bytes:
    """Piece by piece, since neither a pipe nor gzip data tells its size."""
    content, most_bytes = io.BytesIO(), memory_bytes() // _COPIES_WHILE_READING
    while content.write(file.read(1 << 20)):
        if content.tell() > most_bytes:
            raise MemoryError
    return content.getvalue()


def _decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:200]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-be" if head[0::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"this is not a text file, or its {encoding} is damaged") from None
        # Code pages differ in letters only, so a wrong guess can mar a name but not a number.
        return raw.decode("cp1252", errors="replace")
