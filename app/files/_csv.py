"""Matrices as delimited text."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import BinaryIO

import numpy as np

from skydot._base.arrays import Array
from skydot._base.errors import InputError
from skydot._base.tables import MISSING_WORDS, Row, looks_numeric, parse_table, with_decimal_points
from skydot._base.words import counted

from ._numbers import numbers

_INDEX_NAMES = {"", "#", "id", "idx", "index", "row", "unnamed: 0"}


def read_csv(text: str, header: bool | None, note: Callable[[str], None]) -> Array:
    """``header`` settles whether the first row is labels; ``note`` hears what was left out."""
    table = parse_table(text)
    rows = table.rows
    if table.titles:
        note(f"skipped the title above line {rows[0].line}")
    if table.gaps:
        note(f"skipped {counted(len(table.gaps), 'row')} of empty cells, from line {table.gaps[0]}")
    labels = None
    if _starts_with_header(rows) if header is None else header:
        labels, rows = rows[0], rows[1:]
        note(f"took line {labels.line} as column labels")
    if not rows:
        raise InputError("the file has labels but no numbers")
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"line {row.line} has {counted(len(row.cells), 'value')}, "
                f"but line {rows[0].line} has {width}"
            )

    skip = int(width > 1 and _starts_with_index(labels, rows))
    if skip:
        note("took the first column as row labels")
    lines = np.repeat([row.line for row in rows], width - skip).tolist()
    words = [cell for row in rows for cell in row.cells[skip:]]
    words = with_decimal_points(words, lines, table.separator)
    return numbers(words, lines.__getitem__).reshape(len(rows), width - skip)


def write_csv(file: BinaryIO, matrix: Array) -> None:
    for row in matrix:
        file.write(",".join(map(repr, row.tolist())).encode() + b"\n")


def _is_label(cell: str) -> bool:
    """Text, but not a marred number like 10% or $3, nor a mark for a missing one."""
    marred = re.match(r"[-+(]?[$€£¥]?[.,]?\d", cell)
    return not (marred or looks_numeric(cell) or cell.lower() in {"", *MISSING_WORDS})


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1))


def _starts_with_header(rows: list[Row]) -> bool:
    first, body = rows[0].cells, rows[1:]
    corner, rest = first[0], first[1:]
    if not any(map(looks_numeric, first)):
        return any(map(_is_label, first))
    if not body:
        return False
    named_rows = all(_is_label(row.cells[0]) for row in body)
    if corner == "":
        return named_rows or (_counts_up(rest) and _counts_up([row.cells[0] for row in body]))
    # Columns labelled with numbers, such as years or pandas's 0, 1, 2, could as well be data.
    if _is_label(corner):
        doubtful = named_rows and (corner.lower() in _INDEX_NAMES | {"name"} or _steps_evenly(rest))
    else:
        fractions = all(not cell.lstrip("+-").isdecimal() for cell in body[0].cells)
        doubtful = fractions and _counts_up(first) and first != ["1"]
    if doubtful:
        raise InputError(
            f"line {rows[0].line} ({', '.join(first[:3])}) could be labels or data; "
            "pass --header or --no-header"
        )
    return False


def _steps_evenly(cells: list[str]) -> bool:
    if len(cells) < 2 or not all(map(str.isdecimal, cells)):
        return False
    steps = {int(later) - int(earlier) for earlier, later in pairwise(cells)}
    return len(steps) == 1 and min(steps) > 0


def _starts_with_index(labels: Row | None, rows: list[Row]) -> bool:
    column = [row.cells[0] for row in rows]
    if all(map(_is_label, column)):
        return len(rows) > 1 or labels is not None
    if labels is None:
        return False
    corner = labels.cells[0].lower()
    unlabelled = corner == "" or len(labels.cells) == len(rows[0].cells) - 1
    return unlabelled or (corner in _INDEX_NAMES and _counts_up(column))
