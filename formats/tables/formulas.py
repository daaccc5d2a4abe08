"""Which cells of a spreadsheet have no value: errors, and formulas that were never calculated.

The library that reads the values shows an error as an empty cell, which at the edge of a table
passes for a margin. It also cannot tell a formula's result from the placeholder that a program
stores when it writes formulas without calculating them. So each format is scanned for such cells,
and `mark_missing` applies one rule to all formats.
"""

import warnings
from enum import Enum, auto
from typing import Any, NamedTuple

from skydot._formats.unpacking import check_unpacked_size

from .cells import SHEET_ERROR, UNCALCULATED

BYTES_PER_CELL = 60


class Saved(Enum):
    """What a workbook has saved in a cell."""

    ERROR = auto()
    NOTHING = auto()  # A formula without any result.
    PLACEHOLDER = auto()  # A formula with 0 or blank, and no sign that anything calculated it.
    RESULT = auto()  # A formula with any other result.


class MarkedCells(NamedTuple):
    """A cell with a formula or an error, or the cells that one formula fills. It counts from 0."""

    saved: Saved
    row: int
    column: int
    height: int = 1
    width: int = 1


def mark_missing(grid: list[list[Any]], areas: list[MarkedCells], sheet: str) -> None:
    """Put a mark into each cell of the grid that has no value, enlarging the grid if need be.

    If other formulas of the sheet have results, then its writer did supply results, and a
    placeholder may be a true zero. It is then kept, with a warning.
    """
    marks = {Saved.ERROR: SHEET_ERROR, Saved.NOTHING: UNCALCULATED}
    if not any(area.saved is Saved.RESULT for area in areas):
        marks[Saved.PLACEHOLDER] = UNCALCULATED
    elif doubtful := next((area for area in areas if area.saved is Saved.PLACEHOLDER), None):
        warnings.warn(
            f"formulas in the sheet {sheet!r}, from row {doubtful.row + 1}, were read as the 0 or "
            "blank that is saved for them, but they may never have been calculated; recalculate "
            "the workbook in a spreadsheet program and save it",
            stacklevel=1,
        )
    if not (missing := [area for area in areas if area.saved in marks]):
        return
    height = max(len(grid), *(area.row + area.height for area in missing))
    width = max([*map(len, grid), *(area.column + area.width for area in missing)])
    check_unpacked_size(BYTES_PER_CELL * height * width)
    grid += [[] for _ in range(height - len(grid))]
    for cells in grid:
        cells += [""] * (width - len(cells))
    for area in missing:
        for cells in grid[area.row : area.row + area.height]:
            cells[area.column : area.column + area.width] = [marks[area.saved]] * area.width
