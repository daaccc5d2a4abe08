"""Matrices as delimited text."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import BinaryIO, NamedTuple

import numpy as np

from skydot._base.arrays import Array
from skydot._base.errors import InputError
from skydot._base.tables import MISSING_WORDS, Row, looks_numeric, parse_table, with_decimal_points
from skydot._base.words import counted

from ._numbers import check_room_for_words, load_in_bulk, numbers

_INDEX_NAMES = {"", "#", "id", "idx", "index", "row", "unnamed: 0"}


_HEAD_LINES = 12


class _Reading(NamedTuple):
    matrix: Array
    notes: list[str]
    first_line: int
    separator: str
    indexed: bool


def read_csv(text: str, header: bool | None, note: Callable[[str], None]) -> Array:
    """``header`` settles whether the first row is labels; ``note`` hears what was left out."""
    reading = _in_bulk(text, header) or _word_by_word(text, header)
    for each in reading.notes:
        note(each)
    return reading.matrix


def _in_bulk(text: str, header: bool | None) -> _Reading | None:
    """For a file that goes on as plainly as it begins. Its first lines settle the layout."""
    *lines, rest = text.split("\n", _HEAD_LINES)
    if len(lines) < _HEAD_LINES or not rest or rest.isspace():
        return None
    try:
        head = _word_by_word("\n".join(lines), header)
    except InputError:
        return None
    if len(head.matrix) < 2:
        return None
    pointed = head.separator == ";" and head.matrix.dtype.kind != "i"
    if pointed or (head.separator == "," and _could_be_one_column(head.matrix)):
        return None  # What its points or commas mean takes the whole file to tell.
    delimiter = None if head.separator == " " else head.separator
    options = {"delimiter": delimiter, "comments": None, "skiprows": head.first_line - 1}
    matrix = load_in_bulk(text, head.matrix.dtype, ndmin=2, **options)
    if matrix is None:
        return None
    if head.indexed:
        if matrix[0, 0] not in (0, 1) or (np.diff(matrix[:, 0]) != 1).any():
            return None
        matrix = matrix[:, 1:]
    agrees = np.array_equal(matrix[: len(head.matrix)], head.matrix, equal_nan=True)
    return head._replace(matrix=matrix) if agrees else None


def _word_by_word(text: str, header: bool | None) -> _Reading:
    check_room_for_words(max(map(text.count, "\n\t,;| ")))
    table = parse_table(text)
    rows, notes = table.rows, list[str]()
    if table.titles:
        notes.append(f"skipped the title above line {rows[0].line}")
    if table.gaps:
        gaps = counted(len(table.gaps), "row")
        notes.append(f"skipped {gaps} of empty cells, from line {table.gaps[0]}")
    labels = None
    if _starts_with_header(rows) if header is None else header:
        labels, rows = rows[0], rows[1:]
        notes.append(f"took line {labels.line} as column labels")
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
        notes.append("took the first column as row labels")
    lines = np.repeat([row.line for row in rows], width - skip).tolist()
    words = [cell for row in rows for cell in row.cells[skip:]]
    words = with_decimal_points(words, lines, table.separator)
    matrix = numbers(words, lines.__getitem__).reshape(len(rows), width - skip)
    if labels is None and table.separator == "," and _could_be_one_column(matrix):
        notes.append("read two columns; if these are decimal commas, end each line with ;")
    return _Reading(matrix, notes, rows[0].line, table.separator, bool(skip))


def _could_be_one_column(matrix: Array) -> bool:
    tall_pairs = matrix.shape[1] == 2 < len(matrix)
    return tall_pairs and matrix.dtype.kind in "iu" and bool(matrix[:, 1].min() >= 0)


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
