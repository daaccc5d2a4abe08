"""A table as a matrix: without its labels and totals."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from skydot._base.arrays import Array
from skydot._base.errors import InputError
from skydot._base.words import counted
from skydot._formats.tables.cells import is_summary, is_total, with_decimal_points
from skydot._formats.tables.table import Row, Table, span
from skydot._formats.unpacking import choose

from .found import Found
from .labels import is_label, starts_with_header, starts_with_index, without_words
from .values import numbers

_ROUNDING = 0.005  # Totals are often of the values before those were rounded.


def from_tables(tables: Sequence[Table], file_name: str, header: bool | None) -> Found:
    """``header`` settles whether the first row is labels."""
    table = _the_matrix(tables, file_name)
    found, labels, rows = Found(None, ""), table.header, table.rows
    if table.titled or table is not tables[0]:
        found.notes.append(f"skipped what is above {table.counts} {(labels or rows[0]).line}")
    labels = None if table.header_is_comment else labels
    if labels and labels.line and (header is False or not any(map(is_label, labels.cells))):
        rows = [labels, *rows]
        labels = None
    if labels is None and (starts_with_header(rows, found.doubts) if header is None else header):
        labels, rows = rows[0], rows[1:]
    if labels and labels.line:
        found.notes.append(f"took {table.counts} {labels.line} as column labels")
    if not rows:
        raise InputError("the file has labels but no numbers")
    _check_rows(table, rows, labels, found)

    if labels and len(labels.cells) == len(rows[0].cells):
        labels, rows = without_words(labels, rows, found.notes)
    summaries: list[Row] = []
    while len(rows) > 1 and is_summary(rows[-1].cells[0]) and len(summaries) < 5:
        rows, summaries = rows[:-1], [rows[-1], *summaries]
    skip = int(len(rows[0].cells) > 1 and starts_with_index(labels, rows, bool(summaries)))
    if skip:
        found.has_row_labels = True
        found.notes.append("took the first column as row labels")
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
    if labels and is_summary(last := labels.cells[-1]) and _sums_rows(matrix):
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
    found.doubts += _doubts(table, matrix)
    found.matrix, found.source = matrix, span(table.counts, rows)
    found.source += table.name and f" of {table.name!r}"
    return found


def could_be_one_column(matrix: Array) -> bool:
    tall_pairs = matrix.shape[1] == 2 < len(matrix)
    return tall_pairs and matrix.dtype.kind in "iu" and bool(matrix[:, 1].min() >= 0)


def _the_matrix(tables: Sequence[Table], file_name: str) -> Table:
    """Others may only be metadata: one row under a header, or rows with words in them."""

    def is_matrix(table: Table) -> bool:
        cells = [cell for row in table.rows[:50] for cell in row.cells[1:] or row.cells]
        named = table.header or any(is_label(row.cells[0]) for row in table.rows[:1])
        pairs = len(table.rows[0].cells) == 2 and is_label(table.rows[0].cells[0])
        return not (any(map(is_label, cells)) or pairs or (named and len(table.rows) == 1))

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
        found.doubts.append(
            f"skipped {counted(len(gaps), 'row')} of empty cells, from {counts} {gaps[0]}; "
            "write nan for values that are missing"
        )


def _doubts(table: Table, matrix: Array) -> Iterator[str]:
    """Of a matrix that was printed for people, or for another program."""
    if matrix.shape[1] == 2 < len(matrix) and matrix[0].tolist() == [len(matrix) - 1, 2]:
        yield "read the first row as data, but it could give the size; leave it out with --header"
    if len(matrix) > 1 and table.rows[0].cells[0] == "[1]":
        yield "read each line as a row, but R prints one vector that way; save it with write.csv"
    for note in table.notes:
        if re.search(r"(?i)common scale factor|^\s*columns? \d+", note):
            yield f"did not apply {note.strip()[:40]!r}; save the matrix, and not its printout"
            return


def _numbers(rows: list[Row], skip: int, separator: str) -> Array:
    width = len(rows[0].cells) - skip
    lines = np.repeat([row.line for row in rows], width).tolist()
    words = [cell for row in rows for cell in row.cells[skip:]]
    words = with_decimal_points(words, lines, separator)
    return numbers(words, lines.__getitem__).reshape(len(rows), width)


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
