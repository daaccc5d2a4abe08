"""Numbers in matrix files, read without loss."""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from skydot._base.arrays import Array
from skydot._base.errors import InputError
from skydot._base.host import memory_bytes

LineOf = Callable[[int], int]  # The line that a word's position falls on.

_BYTES_PER_LINE = 64
_BYTES_PER_WORD = 250  # While it is a Python string in a list, and then a number.


def check_dense_size(shape: Sequence[int], dtype: DTypeLike, what: str = "matrix") -> None:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > memory_bytes() or max(shape, default=0) >= 2**40:
        raise _too_large("dense", shape, what, size)


def check_sparse_size(shape: Sequence[int]) -> None:
    """Even with no entries, each row and column takes a few numbers."""
    if (size := _BYTES_PER_LINE * max(shape)) > memory_bytes():
        raise _too_large("sparse", shape, "matrix", size)


def _too_large(kind: str, shape: Sequence[int], what: str, size_bytes: int) -> InputError:
    return InputError(
        f"a {kind} {'×'.join(map(str, shape))} {what} needs {size_bytes / 2**30:,.0f} GiB, "
        f"and this machine has {memory_bytes() / 2**30:,.0f} GiB"
    )


def check_room_for_words(count: int) -> None:
    if count * _BYTES_PER_WORD > memory_bytes():
        raise InputError(
            f"{count:,} values in this style are too many to read in the memory available; "
            "save the matrix as .npy, or as plain numbers with decimal points"
        )


def load_in_bulk(text: str, dtype: DTypeLike, **options: Any) -> Array | None:
    """What ``numpy.loadtxt`` reads, many times faster and leaner than reading word by word.

    None for anything unusual, which reading word by word can then accept or explain.
    """
    try:
        with warnings.catch_warnings(action="error"):
            values = np.loadtxt(_lines(text), dtype, **options)
    except (ValueError, OverflowError, Warning):
        return None
    parts = [values[name] for name in values.dtype.names] if values.dtype.names else [values]
    return None if any(np.isinf(part).any() for part in parts) else values  # Perhaps an overflow.


def _lines(text: str) -> Iterator[str]:
    """A megabyte at a time, which spares a second copy of the text."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + (1 << 20))
        yield from text[start : end if end > 0 else None].split("\n")
        start = end + 1 or len(text)


def integers(words: Sequence[str], line_of: LineOf) -> Array:
    values = _convert(words, int, "a whole number", line_of)
    least, most = min(values, default=0), max(values, default=0)
    for dtype in (np.int64, np.uint64):
        if np.iinfo(dtype).min <= least <= most <= np.iinfo(dtype).max:
            return np.array(values, dtype)
    place = max(range(len(values)), key=lambda n: abs(values[n]))
    raise InputError(
        f"line {line_of(place)}: {words[place]} does not fit in 64 bits; "
        "write it with a decimal point to have it rounded"
    )


def floats(words: Sequence[str], line_of: LineOf) -> Array:
    try:
        values = np.array(words, np.float64)
    except ValueError:
        values = np.array(_convert(words, _fortran_float, "a number", line_of))
    for place in np.flatnonzero(np.isinf(values)).tolist():
        if "inf" not in words[place].lower():
            raise InputError(f"line {line_of(place)}: {words[place]} is beyond float64")
    return values


def numbers(words: Sequence[str], line_of: LineOf) -> Array:
    """Integers if all words are, else floats, else complex numbers."""
    if all(word.lstrip("+-").isdecimal() for word in words):
        return integers(words, line_of)
    if any(word.rstrip(")").endswith(("i", "j")) for word in words):
        return np.array(_convert(words, _complex, "a number", line_of))
    return floats(words, line_of)


def _fortran_float(word: str) -> float:
    """Fortran writes 1.5D+02, and leaves out the letter in 1.5-300."""
    return float(re.sub(r"(?<=\.\d{5})(\d*)(?=[-+]\d{3}$)", r"\1e", word.lower().replace("d", "e")))


def _complex(word: str) -> complex:
    return complex(re.sub(r"i(?=\)?$)", "j", word.replace(" ", "").replace("+-", "-")))


def _convert(
    words: Sequence[str], convert: Callable[[str], Any], kind: str, line_of: LineOf
) -> list[Any]:
    values = []
    for word in words:
        try:
            values.append(convert(word))
        except ValueError:
            problem = f"{word[:40]!r} is not {kind}" if word else "a value is missing"
            raise InputError(f"line {line_of(len(values))}: {problem}") from None
    return values


def compressed(form: str, values: Any, indices: Any, starts: Any, shape: Sequence[int]) -> Any:
    """A "csr", "csc" or "bsr" matrix. Unchecked, SciPy would crash on indices out of range."""
    from scipy import sparse

    check_sparse_size(shape)
    try:
        kind = {"csr": sparse.csr_array, "csc": sparse.csc_array, "bsr": sparse.bsr_array}[form]
        matrix = kind((values, indices, starts), tuple(shape))
        matrix.check_format()
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("its rows or columns start out of order")
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"this sparse matrix is damaged: {error}") from None
    return matrix
