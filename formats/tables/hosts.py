"""Square tables of the latencies between hosts."""

import math
import re
import statistics
from dataclasses import replace
from itertools import pairwise

from .cells import MISSING_WORDS, float_or_nan, looks_numeric
from .columns import Columns
from .table import Row, Table
from .units import words


def between_hosts(table: Table, subject: str) -> Columns | None:
    """All entries off the diagonal as one column, if the table is one of hosts.

    It is if its rows are named after its columns, or if it is square and its diagonal is empty or
    nearly so. A square table with a column whose name fits the pattern ``subject`` is a log.
    """
    for header, rows in ((table.header, table.rows), (table.rows[0], table.rows[1:])):
        names = header.cells if header else []
        named = len(rows) > 1 and len(names) > 2 and not looks_numeric(names[0])
        named = named and all(row.cells[0] in names[1:] for row in rows)
        if named and not _are_latencies(names, rows[0].cells):
            cells = [
                Row(line, [cell])
                for line, own in rows
                for name, cell in zip(names[1:], own[1:], strict=False)
                if name != own[0]
            ]
            if cells and len({row.cells[0] for row in rows}) == len(rows):
                return Columns(replace(table, rows=cells, units=[]), [names[0] or "all"])
    rows, names = table.rows, table.header.cells if table.header else []
    count, labelled = len(rows), len(rows[0].cells) == len(rows) + 1
    if count < 2 or any(len(row.cells) != count + labelled for row in rows):
        return None
    square = [row.cells[labelled:] for row in rows]
    noisy = any(_size(square[n][n]) for n in range(count))
    # Over an empty diagonal the first name may be a corner's, which says what the table holds.
    column_names = names[-count:] if noisy else names[1:]
    if any(re.search(subject, words(each)) for each in column_names):
        return None
    if noisy and not _has_small_diagonal(square):
        return None
    cells = [
        Row(row.line, [cell])
        for n, row in enumerate(rows)
        for place, cell in enumerate(square[n])
        if place != n
    ]
    corner = names[0] if len(names) > count else ""
    return Columns(replace(table, rows=cells, units=[]), [corner or "all"])


def _are_latencies(first: list[str], second: list[str]) -> bool:
    """Whether a first row that the first column repeats is that of a symmetric table with no names.

    Hosts may be numbered, but not with fractions. Whole numbers are latencies if they do not count
    up and the corner has the same mark as the diagonal.
    """
    numbers = list(map(_size, first[1:]))
    if not all(map(math.isfinite, numbers)):
        return False
    counting = all(later - earlier == 1 for earlier, later in pairwise(numbers))
    return any(each % 1 for each in numbers) or (first[:1] == second[1:2] and not counting)


def _has_small_diagonal(square: list[list[str]]) -> bool:
    """Whether three hosts in four reach themselves in half the time that others usually take.

    Each entry is compared with its own column, since a log's columns differ in size anyway.
    """
    small = 0
    for place, column in enumerate(zip(*square, strict=True)):
        sizes = list(map(_size, column))
        own = sizes.pop(place)
        others = [each for each in sizes if each > 0]
        small += bool(others) and 2 * own <= statistics.median(others)
    return len(square) > 2 and 4 * small >= 3 * len(square)


def _size(cell: str) -> float:
    """The number in a cell: 0 if it is missing, and NaN if it is some other word."""
    missing = cell.lower() in {"", "x", *MISSING_WORDS}
    return 0 if missing else float_or_nan(cell.replace(",", "."))
