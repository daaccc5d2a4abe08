"""Text files in whatever encoding they were saved."""

import codecs
import contextlib
import errno
import logging
import os
import warnings
from collections.abc import Iterable, Iterator

from skydot._base.errors import InputError, NoSpaceError

from .code_pages import from_code_page
from .nesting import NestingError
from .unpacking import PathLike as PathLike
from .unpacking import read_content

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
    except RecursionError:  # From a library that reads a format of its own, such as Zarr's JSON.
        raise NestingError(f"{os.fspath(path)}: nested too deeply to be read") from None


def read_text(path: PathLike) -> str:
    """The text of a file, packed or not, with plain newlines and no byte-order mark."""
    return decoded(read_content(path).raw)


def decoded(raw: bytes) -> str:
    """Text that is not Unicode comes as `Legacy`."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:200]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-be" if head[0::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        return _tidy(raw.decode(encoding or "utf-8"))
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"this is not a text file, or its {encoding} is damaged") from None
        return from_code_page(_tidy(raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")))


def say_how_read(path: PathLike, line: str, doubts: Iterable[str] = ()) -> None:
    """For files that a scenario or model names. The command line shows the log's lines."""
    logging.getLogger("skydot.files").info("%s: %s", os.fspath(path), line)
    for doubt in doubts:
        warnings.warn(f"{os.fspath(path)}: {doubt}", stacklevel=1)


def _tidy(text: str) -> str:
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError("this is not a text file")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text
