"""Harwell-Boeing and Rutherford-Boeing files. SciPy reads only the real, unsymmetric ones."""

import re
from typing import Any

import numpy as np

from skydot._base.arrays import Array
from skydot._base.errors import InputError

from .entries import mirrored, positions, sparse
from .values import LineOf, check_room_for_words, check_sparse_size, floats, integers

_HEADER = re.compile(
    r".*\n((?: *\d{1,14}){4,5}) *\n *([rcipq])([suhzr])([ae])((?: +\d{1,14}){3,4}) *\n *(\(.*)\n",
    re.IGNORECASE,
)
_FORMAT = re.compile(
    r"\((?:(-?\d)P,?)?(\d{0,3})\(?(?:[IDG]|E[SN]?|F(?=\d+\.(\d\d?))|F)([1-9]\d?)[.\dE]*\)"
)
_SYMMETRIES = {"s": "symmetric", "h": "hermitian", "z": "skew-symmetric"}


def is_harwell_boeing(text: str) -> bool:
    return bool(_HEADER.match(text[:1000]))


def read_harwell_boeing(text: str) -> Any:
    """Right-hand sides are left out."""
    header = _HEADER.match(text[:1000])
    assert header is not None
    cards = [*map(int, header[1].split()), 0]
    field, symmetry, assembly = (each.lower() for each in header.group(2, 3, 4))
    height, width, count, *_ = map(int, header[5].split())
    formats = _FORMAT.findall(header[6].upper().replace(" ", ""))
    parts = {"c": 2, "p": 0, "q": 0}.get(field, 1)
    if assembly == "e":
        raise InputError("this matrix is a list of finite elements; assemble it first")
    if len(formats) < 2 + bool(parts):
        raise InputError("line 4 must give Fortran formats like (16I5) (16I5) (5E16.8)")
    if symmetry in _SYMMETRIES and height != width:
        raise InputError(f"line 3: a {_SYMMETRIES[symmetry]} matrix cannot be {height}×{width}")
    check_sparse_size((height, width))
    check_room_for_words(width + count * (1 + parts))

    lines, top = text.split("\n"), 4 + (cards[4] > 0)
    starts, _, top = _section(lines, top, width + 1, formats[0], True)
    from_one, line_of, top = _section(lines, top, count, formats[1], True)
    if starts[0] != 1 or starts[-1] != count + 1 or (starts[1:] < starts[:-1]).any():
        raise InputError(f"the columns' starts must rise from 1 to {count + 1:,}")
    rows = positions(from_one, "row", height, line_of).astype(np.int64)
    columns = np.repeat(np.arange(width), np.diff(starts))
    values = np.ones(count, np.int64)
    if parts:
        values = _section(lines, top, parts * count, formats[2], field == "i")[0]
        values = values.view(np.complex128) if parts == 2 else values
    if symmetry in _SYMMETRIES:
        rows, columns, values = mirrored(rows, columns, values, _SYMMETRIES[symmetry], line_of)
    return sparse((height, width), rows, columns, values)


def _section(
    lines: list[str], top: int, count: int, form: tuple[str, ...], whole: bool
) -> tuple[Array, LineOf, int]:
    """The numbers, their lines, and where the next section begins.

    Fields have a fixed width and may touch, but some programs only put spaces between them.
    """
    scale, repeats, decimals, width = (int(each or 0) for each in form)
    each_line = repeats or 1
    words: list[str] = []
    end = top + -(-count // each_line)
    for number, line in enumerate(lines[top:end], top + 1):
        wanted, own = min(each_line, count - len(words)), line.split()
        if len(own) != wanted:
            own = [line[n * width : (n + 1) * width].replace(" ", "") for n in range(wanted)]
        if not all(own):
            raise InputError(f"line {number} is cut short: it should have {wanted} values")
        words += own
    if len(words) < count:
        raise InputError("the file is cut short")

    def line_of(place: int) -> int:
        return top + 1 + place // each_line

    if whole:
        return integers(words, line_of), line_of, end
    values = floats(words, line_of)
    if decimals:  # An F format implies the point where there is none.
        values /= [1 if "." in word else 10.0**decimals for word in words]
    if scale:  # It applies only to numbers that have no exponent.
        values /= [1 if re.search(r"[EeDd]|.[-+]", word) else 10.0**scale for word in words]
    return values, line_of, end
