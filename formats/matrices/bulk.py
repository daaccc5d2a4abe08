"""Long delimited text, read at NumPy's speed. Its first lines settle the layout."""

from typing import Any

import numpy as np

from skydot._base.errors import InputError
from skydot._formats.tables.cells import is_summary, looks_numeric
from skydot._formats.tables.sources import tables_in_text

from .found import Found
from .grids import could_be_one_column, from_tables
from .labels import counts_up
from .values import load_in_bulk

_HEAD_LINES = 12
_HEAD_CHARACTERS = 1 << 18  # Of very wide rows, a few are enough.


def read_in_bulk(text: str, header: bool | None) -> Found | None:
    """None unless the file goes on as plainly as it begins."""
    end = 0
    while text.startswith("#", end):  # Comments may run to any length.
        end = text.find("\n", end) + 1 or len(text)
    for count in range(1, _HEAD_LINES + 1):
        if not (end := text.find("\n", end) + 1):
            return None
        if count > 3 and end > _HEAD_CHARACTERS:
            break
    try:
        tables = tables_in_text(text[:end])
        found = from_tables(tables, "", header)
    except InputError:
        return None
    table, head = tables[-1], found.matrix
    rows, separator = table.rows[-len(head) :], table.separator
    labelled = found.has_row_labels
    if len(head) < 2 or table.footer or table.counts != "line":
        return None
    if separator == "," and could_be_one_column(head):
        return None  # What its commas mean takes the whole file to tell.

    start = sum(len(line) + 1 for line in text[:end].split("\n")[: rows[0].line - 1])
    if separator == ";" and head.dtype.kind != "i":
        if text.find(".", start) >= 0:
            return None  # Points could mark thousands.
        text = text.replace(",", ".")
    delimiter = None if separator == " " else separator
    options: dict[str, Any] = {"delimiter": delimiter, "comments": None, "ndmin": 2}
    labels: list[str] = []

    def set_aside(label: str) -> int:
        labels.append(label)
        return 0

    if labelled:
        options |= {"converters": {0: set_aside}, "quotechar": '"'}
    matrix = load_in_bulk(text, head.dtype, skiprows=rows[0].line - 1, **options)
    if matrix is None:
        return None
    matrix = matrix[:, labelled:]
    tail = text[-100:]
    lines = text.count("\n", start, len(text) - len(tail) + len(tail.rstrip())) + 1
    last = rows[0].line + lines - 1
    if (lines != len(matrix) and matrix.shape[1] == 1) or (labelled and not _go_on_alike(labels)):
        return None
    if not np.array_equal(matrix[: len(head)], head, equal_nan=True):
        return None
    found.matrix, found.source = matrix, f"lines {rows[0].line} to {last}"
    return found


def _go_on_alike(labels: list[str]) -> bool:
    """Whether they keep counting, or keep being names, with no total at the end."""
    if is_summary(labels[-1].strip()):
        return False
    if not looks_numeric(labels[0].strip()):
        return not any(looks_numeric(label.strip()) for label in labels)
    return counts_up([each.strip() for each in labels])
