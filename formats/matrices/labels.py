"""Telling a table's labels from its numbers."""

import re
from itertools import pairwise

from skydot._base.errors import InputError
from skydot._formats.tables.cells import MISSING_WORDS, looks_numeric
from skydot._formats.tables.table import Row

_INDEX_NAMES = {"", "#", "id", "idx", "index", "row", "unnamed: 0"}
_NO_LABELS = {"", "true", "false", *MISSING_WORDS}
_UNNAMED = re.compile(r"(Unnamed: \d+)?")
_DATE_OR_RANGE = re.compile(r"\d+([-/]\w+[-/]\d+|\.\d+\.\d+|-\d+|\+|-[A-Za-z]{3})")


def is_label(cell: str) -> bool:
    """Text, but not a marred number like 10% or $3, nor a mark for a missing one."""
    marred = re.match(r"[-+(]?[$€£¥]?[.,]?\d", cell)
    return not (marred or looks_numeric(cell) or cell.lower() in _NO_LABELS)


def starts_with_header(rows: list[Row], doubts: list[str]) -> bool:
    first, body = rows[0].cells, rows[1:]
    corner, rest = first[0], first[1:]
    if not any(map(looks_numeric, first)):
        return any(map(is_label, first))
    if not body:
        return False
    named_rows = all(is_label(row.cells[0]) for row in body)
    if corner == "":
        return named_rows or (counts_up(rest) and counts_up([row.cells[0] for row in body]))
    # Columns labelled with numbers, such as years or pandas's 0, 1, 2, could as well be data.
    if is_label(corner):
        doubtful = named_rows and (corner.lower() in _INDEX_NAMES | {"name"} or _steps_evenly(rest))
    else:
        fractions = all(not cell.lstrip("+-").isdecimal() for cell in body[0].cells)
        counting = counts_up(first) and first != ["1"]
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


def starts_with_index(labels: Row | None, rows: list[Row], summed: bool) -> bool:
    column = [row.cells[0] for row in rows]
    if all(map(is_label, column)):
        return len(rows) + summed > 1 or labels is not None
    if labels is None:
        return False
    if all(_DATE_OR_RANGE.fullmatch(cell) or is_label(cell) for cell in column):
        return True
    corner = labels.cells[0].lower()
    unlabelled = corner == "" or len(labels.cells) == len(rows[0].cells) - 1
    return unlabelled or (corner in _INDEX_NAMES and counts_up(column))


def without_words(labels: Row, rows: list[Row], notes: list[str]) -> tuple[Row, list[Row]]:
    """Columns after the first that have only words are labels too."""
    places = range(len(labels.cells))
    words = {n for n in places[1:] if len(rows) > 1 and all(is_label(r.cells[n]) for r in rows)}
    for n in places[1:]:  # pandas leaves each level of an index unnamed.
        if n < len(places) - 1 and all(map(_UNNAMED.fullmatch, labels.cells[: n + 1])):
            words.add(n)
    if len(rows) > 2 and not rows[0].cells[0] and all(is_label(r.cells[0]) for r in rows[1:]):
        notes.append(f"took line {rows[0].line} as labels too")
        rows = rows[1:]
    notes += [f"left out the labels in column {n + 1}" for n in sorted(words)]
    if words:
        labels, *rows = (
            Row(line, [cells[n] for n in places if n not in words])
            for line, cells in [labels, *rows]
        )
    return labels, rows


def counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1))


def _steps_evenly(cells: list[str]) -> bool:
    if len(cells) < 2 or not all(map(str.isdecimal, cells)):
        return False
    steps = {int(later) - int(earlier) for earlier, later in pairwise(cells)}
    return len(steps) == 1 and min(steps) > 0
