"""Empty cells in text whose values are separated by spaces.

Cutting at runs of spaces loses an empty cell, and leaves its row too short. The spacing of the
line still shows which cell it was. A row whose spacing does not show that stays too short.
"""

import re
from collections import Counter
from itertools import groupby

from .cells import is_value, looks_like_data
from .table import Row

_WORD = re.compile("[^ ]+")
_ROWS_TO_MEASURE = 200


def restore_empty_cells(rows: list[Row], lines: list[str]) -> None:
    """Put empty cells back into the rows, which were cut from these lines."""
    header_width = 0
    for has_values, group in groupby(rows, lambda row: any(map(_is_value, row.cells))):
        run = list(group)
        widths = Counter(len(row.cells) for row in run)
        if not has_values:
            header_width = next((len(row.cells) for row in run[::-1] if row.cells), header_width)
        elif len(widths) > 1:
            usual = header_width if header_width in widths else widths.most_common(1)[0][0]
            _restore(run, lines, usual)


def _restore(rows: list[Row], lines: list[str], width: int) -> None:
    unquoted = [(row, lines[row.line - 1]) for row in rows if '"' not in lines[row.line - 1]]
    full = [(row, line) for row, line in unquoted if len(row.cells) == width]
    full = full[:: len(full) // _ROWS_TO_MEASURE + 1]
    if not full:
        return
    indents = {len(line) - len(line.lstrip()) for _, line in full}
    padded = len(indents) > 1 or any("  " in line.strip() for _, line in full)
    edges = _column_edges([line for _, line in full]) if padded else []
    numeric = [all(_is_value(row.cells[n]) for row, _ in full) for n in range(width)]
    for row, line in unquoted:
        if len(row.cells) >= width:
            continue
        cells = _by_position(line, edges) if padded else _by_single_spaces(line, full[0][1])
        if len(cells) != width:
            continue
        # Words under numbers are a remark, and the last line may have been cut off in mid-write.
        remark = any(n and not _is_data(c) for n, c in zip(numeric, cells, strict=True))
        if not remark and (cells[-1] or row.line < len(lines)):
            row.cells[:] = cells


def _is_value(cell: str) -> bool:
    """A unit is still joined to its number by a no-break space here."""
    return is_value(cell.replace("\xa0", " "))


def _is_data(cell: str) -> bool:
    return _is_value(cell) or looks_like_data([cell])


def _by_single_spaces(line: str, full_line: str) -> list[str]:
    """Each space ends a cell, apart from those that a full line has at its ends too."""
    before, _, after = full_line.partition(full_line.strip())
    return line.removeprefix(before).removesuffix(after).split(" ")


def _column_edges(lines: list[str]) -> list[tuple[int | None, int | None]]:
    """For each column, where all its cells start and where they all end, if they do."""
    edges = []
    for column in zip(*map(_WORD.finditer, lines), strict=False):
        starts, ends = {word.start() for word in column}, {word.end() for word in column}
        edges.append(
            (starts.pop() if len(starts) == 1 else None, ends.pop() if len(ends) == 1 else None)
        )
    return edges


def _by_position(line: str, edges: list[tuple[int | None, int | None]]) -> list[str]:
    """Each word goes to the column that it is aligned with. There are no cells if one is not."""
    cells = [""] * len(edges)
    for word in _WORD.finditer(line):
        places = [n for n, (a, b) in enumerate(edges) if a == word.start() or b == word.end()]
        if len(places) != 1 or cells[places[0]]:
            return []
        cells[places[0]] = word[0]
    return cells
