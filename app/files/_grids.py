"""A table as a matrix: without its labels and totals."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from skydot._base.arrays import Array
from skydot._base.errors import InputError
from skydot._base.tables.cells import (
    MISSING_WORDS,
    is_statistic,
    is_total,
    looks_numeric,
    with_decimal_points,
)
from skydot._base.tables.sheets import read_parquet
from skydot._base.tables.table import Row, Table, span
from skydot._base.unpacking import choose
from skydot._base.words import counted

from ._found import Found
from ._numbers import numbers

_INDEX_NAMES = {"", "#", "id", "idx", "index", "row", "unnamed: 0"}
_ROUNDING = 0.005  # Totals are often of the values before those were rounded.
ROW_LABELS = "took the first column as row labels"


def from_tables(tables: Sequence[Table], file_name: str, header: bool | None) -> Found:
    """``header`` settles whether the first row is labels."""
    table = _the_matrix(tables, file_name)
    found, labels, rows = Found(None, ""), table.header, table.rows
    if table.titled or table is not tables[0]:
        found.notes.append(f"skipped what is above {table.counts} {(labels or rows[0]).line}")
    labels = None if table.header_is_comment else labels
    if labels and labels.line and (header is False or not any(map(_is_label, labels.cells))):
        rows = [labels, *rows]
        labels = None
    if labels is None and (_starts_with_header(rows, found.doubts) if header is None else header):
        labels, rows = rows[0], rows[1:]
    if labels and labels.line:
        found.notes.append(f"took {table.counts} {labels.line} as column labels")
    if not rows:
        raise InputError("the file has labels but no numbers")
    _check_rows(table, rows, labels, found)

    if labels and len(labels.cells) == len(rows[0].cells):
        labels, rows = _without_words(labels, rows, found.notes)
    summaries: list[Row] = []
    while len(rows) > 1 and _is_summary(rows[-1].cells[0]) and len(summaries) < 5:
        rows, summaries = rows[:-1], [rows[-1], *summaries]
    skip = int(len(rows[0].cells) > 1 and _starts_with_index(labels, rows, bool(summaries)))
    if skip:
        found.notes.append(ROW_LABELS)
    matrix = _numbers(rows, skip, table.separator)
    if margins := bool(summaries) and _sum_up(summaries, matrix, skip, table.separator):
        found.notes.append(f"left out {summaries[0].cells[0]!r} in {span(table.counts, summaries)}")
    elif summaries:
        rows += summaries
        matrix = _numbers(rows, skip, table.separator)
        if totals := [row for row in summaries if is_total(row.cells[0])]:
            found.doubts.append(
                f"kept {table.counts} {totals[0].line}, {totals[0].cells[0]!r}, since it is not "
                "the sum of the others; delete it if it is no part of the matrix"
            )
    if labels and _is_summary(last := labels.cells[-1]) and _sums_rows(matrix):
        if margins:
            matrix = matrix[:, :-1]
            found.notes.append(f"left out the column {last!r}")
        else:  # With no row of totals to go with it, it may be a variable like any other.
            found.doubts.append(
                f"kept the column {last!r}, which is the sum of the others; delete it if it is no "
                "part of the matrix"
            )
    if table.footer:
        found.notes.append(f"skipped the footer from {table.counts} {table.footer[0].line}")
    if labels is None and table.separator == "," and could_be_one_column(matrix):
        remarks = found.doubts if table.titled else found.notes  # The title may be its one name.
        remarks.append("read two columns; if these are decimal commas, end each line with ;")
    found.matrix, found.source = matrix, span(table.counts, rows)
    found.source += table.name and f" of {table.name!r}"
    return found


def from_parquet(raw: bytes) -> Found:
    table, notes = read_parquet(raw), []
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    columns = []
    for number, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        values = column.to_numpy()
        if name in index or (number == 0 < table.num_columns - 1 and values.dtype.kind in "OM"):
            notes.append(f"took {name!r} as row labels")
        elif column.null_count:
            row = column.is_null().to_pylist().index(True) + 1
            raise InputError(f"row {row}: a value of {name!r} is missing")
        elif values.dtype.kind not in "biufc":
            raise InputError(f"the column {name!r} holds {column.type}, not plain numbers")
        else:
            columns.append(values)
    if not columns:
        raise InputError("the file has no columns of numbers")
    return Found(np.column_stack(columns), "Parquet", notes)


def could_be_one_column(matrix: Array) -> bool:
    tall_pairs = matrix.shape[1] == 2 < len(matrix)
    return tall_pairs and matrix.dtype.kind in "iu" and bool(matrix[:, 1].min() >= 0)


def _the_matrix(tables: Sequence[Table], file_name: str) -> Table:
    """Others may only be metadata: one row under a header, or rows with words in them."""

    def is_matrix(table: Table) -> bool:
        cells = [cell for row in table.rows[:50] for cell in row.cells[1:] or row.cells]
        named = table.header or any(_is_label(row.cells[0]) for row in table.rows[:1])
        pairs = len(table.rows[0].cells) == 2 and _is_label(table.rows[0].cells[0])
        return not (any(map(_is_label, cells)) or pairs or (named and len(table.rows) == 1))

    largest = max(reversed(tables), key=lambda each: sum(len(row.cells) for row in each.rows))
    found = [each for each in tables if is_matrix(each) or each is largest]
    if len({each.name for each in found}) > 1:
        found = [each for each in found if is_matrix(each)] or found
        choose(file_name, list(dict.fromkeys(each.name for each in found)), None)
    if len(found) > 1:
        raise InputError(
            f"{found[0].span} and {found[1].span} are two tables; keep one in the file"
        )
    return found[0]


def _check_rows(table: Table, rows: list[Row], labels: Row | None, found: Found) -> None:
    width, counts = len(rows[0].cells), table.counts
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"{counts} {row.line} has {counted(len(row.cells), 'value')}, "
                f"but {counts} {rows[0].line} has {width}"
            )
    first = (labels or rows[0]).line
    gaps, blanks = ([line for line in own if line > first] for own in (table.gaps, table.blanks))
    steps = {later.line - earlier.line for earlier, later in pairwise(rows)}
    evenly_spaced = len(rows) > 2 and len(steps) == 1 and min(steps) > 1
    if width == 1 and (gaps or (blanks and not evenly_spaced)):
        problem = (
            f"{counts} {min(gaps + blanks)} is empty, and in one column that is a missing value"
        )
        if gaps or labels:
            raise InputError(f"{problem}; write nan there, or delete it")
        found.doubts.append(f"{problem}; it was skipped, so write nan there to keep its place")
    elif gaps:
        found.notes.append(
            f"skipped {counted(len(gaps), 'row')} of empty cells, from {counts} {gaps[0]}"
        )


def _without_words(labels: Row, rows: list[Row], notes: list[str]) -> tuple[Row, list[Row]]:
    """Columns after the first that have only words are labels too."""
    places = range(len(labels.cells))
    words = {n for n in places[1:] if len(rows) > 1 and all(_is_label(r.cells[n]) for r in rows)}
    notes += [f"left out the words in {labels.cells[n]!r}" for n in sorted(words)]
    if words:
        labels, *rows = (
            Row(line, [cells[n] for n in places if n not in words])
            for line, cells in [labels, *rows]
        )
    return labels, rows


def _numbers(rows: list[Row], skip: int, separator: str) -> Array:
    width = len(rows[0].cells) - skip
    lines = np.repeat([row.line for row in rows], width).tolist()
    words = [cell for row in rows for cell in row.cells[skip:]]
    words = with_decimal_points(words, lines, separator)
    return numbers(words, lines.__getitem__).reshape(len(rows), width)


def _is_summary(label: str) -> bool:
    return is_total(label) or is_statistic(label)


def _sum_up(summaries: list[Row], matrix: Array, skip: int, separator: str) -> bool:
    """Whether each is a statistic of the matrix. Their labels may stand in its first column."""
    columns = matrix[:, 1 - skip :]
    if not columns.size or any(not any(row.cells[1:]) for row in summaries):
        return False
    statistics: list[Any] = [np.sum, np.mean, np.median, np.min, np.max]
    for row in _numbers(summaries, 1, separator):
        if not any(_agree(row, columns, statistic) for statistic in statistics):
            return False
    return True


def _sums_rows(matrix: Array) -> bool:
    return _agree(matrix[:, -1], matrix[:, :-1].T, np.sum)


def _agree(given: Array, matrix: Array, statistic: Callable[..., Any]) -> bool:
    if not matrix.size or matrix.dtype.kind == "c":
        return False
    with np.errstate(all="ignore"):
        values = matrix.astype(np.float64)
        slack = _ROUNDING * statistic(np.abs(values), axis=0)
        return bool((np.abs(statistic(values, axis=0) - given) <= slack).all())


def _is_label(cell: str) -> bool:
    """Text, but not a marred number like 10% or $3, nor a mark for a missing one."""
    marred = re.match(r"[-+(]?[$€£¥]?[.,]?\d", cell)
    return not (marred or looks_numeric(cell) or cell.lower() in {"", *MISSING_WORDS})


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1))


def _starts_with_header(rows: list[Row], doubts: list[str]) -> bool:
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
        counting = _counts_up(first) and first != ["1"]
        doubtful = fractions and counting
        if counting and first[0] == "0" and not doubtful:
            doubts.append(
                f"read line {rows[0].line} ({', '.join(first[:3])}) as data, but pandas labels "
                "columns that way; settle it with --header or --no-header"
            )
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


def _starts_with_index(labels: Row | None, rows: list[Row], summed: bool) -> bool:
    column = [row.cells[0] for row in rows]
    if all(map(_is_label, column)):
        return len(rows) + summed > 1 or labels is not None
    if labels is None:
        return False
    corner = labels.cells[0].lower()
    unlabelled = corner == "" or len(labels.cells) == len(rows[0].cells) - 1
    return unlabelled or (corner in _INDEX_NAMES and _counts_up(column))
