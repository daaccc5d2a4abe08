"""Finding the tables among a file's rows: titles, header, units, body and footer."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

from skydot._base.errors import InputError

from .cells import float_or_nan, is_value, label_of, looks_like_data, looks_numeric
from .delimited import Lines, header_splits
from .table import Row, Table
from .units import is_unit

_MOST_HEADER_ROWS = 4
_ROWS_TO_JUDGE_BY = 50


@dataclass
class _TableRows:
    """Rows of words, then rows of data."""

    above: list[Row] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)


def find_tables(lines: Lines, texts: list[str] | None = None) -> list[Table]:
    """In the file's order. ``texts`` are the lines as they were typed, if they were."""
    filled = [row for row in lines.rows if any(row.cells)]
    if not filled:
        raise InputError("the file has no data")
    blocks = _blocks(filled)
    if not blocks[0].rows:
        if len(filled) == 1:
            raise InputError("the file has a header but no rows")
        blocks = [
            _TableRows(filled[:1], filled[1:])
        ]  # With no numbers, the first row is the header.

    def text(row: Row) -> str:
        return texts[row.line - 1] if texts else "  ".join(row.cells)

    tables, notes = [], {line: each for line, each in lines.comments.items() if each}
    for block in blocks:
        typed = {row.line: text(row) for row in block.above}
        tables.append(table := _table(block, lines, typed))
        notes |= {row.line: typed.get(row.line) or text(row) for row in block.above + table.footer}
        notes.pop(table.header.line if table.header else 0, None)
    largest = max(reversed(tables), key=lambda each: len(each.rows))
    small = (each for each in tables if each is not largest and len(each.rows) < _ROWS_TO_JUDGE_BY)
    notes |= {row.line: "  ".join(row.cells) for each in small for row in each.rows}
    shared = [notes[line] for line in sorted(notes)]
    empty = [row for row in lines.rows if not any(row.cells)]
    for table in tables:
        table.notes = shared
    first, last = (largest.header or largest.rows[0]).line, largest.rows[-1].line
    for row in empty:
        if first < row.line < last:
            blank = not texts[row.line - 1].strip() if texts else False
            (largest.blanks if blank else largest.gaps).append(row.line)
    return tables


def _extent(row: Row) -> int:
    """Spreadsheets pad every row to the widest."""
    count = len(row.cells)
    while not row.cells[count - 1]:
        count -= 1
    return count


def _blocks(rows: list[Row]) -> list[_TableRows]:
    """Words among the data begin another table only if they head what follows them."""
    blocks, waiting = [_TableRows()], list[Row]()
    for row in rows:
        if not looks_like_data(row.cells) or (waiting and _is_units_row(row, waiting[-1])):
            waiting.append(row)
            continue
        block = blocks[-1]
        if not block.rows:
            block.above = waiting
        elif waiting and _begins_a_table(waiting, row, block):
            blocks.append(block := _TableRows(waiting))
        elif waiting:
            headers = [each.cells for each in block.above[-_MOST_HEADER_ROWS:]]
            block.rows += [each for each in waiting if each.cells not in headers]
        block.rows.append(row)
        waiting = []
    blocks[-1].rows += waiting if blocks[-1].rows else []
    return blocks


def _is_units_row(row: Row, above: Row) -> bool:
    """Units like 1 and 0.1 m/s look like values."""
    cells = list(filter(None, row.cells))
    values = list(filter(is_value, cells))
    return len(values) < len(cells) == sum(map(is_unit, cells)) and not is_unit(above.cells[0])


def _begins_a_table(words: list[Row], following: Row, block: _TableRows) -> bool:
    last, near = block.rows[-1], words[-_MOST_HEADER_ROWS:]
    if any(each.cells == above.cells for each in near for above in block.above[-1:]):
        return False  # The header again, as in logs that were joined.
    if not any(_is_value_row(each, _extent(following)) for each in block.rows[-3:]):
        return True  # What came before was titles with numbers in them.
    header = max(near, key=lambda each: sum(map(bool, each.cells)))
    heads = sum(map(bool, header.cells)) >= max(2, sum(map(bool, following.cells)) - 1)
    if heads and len(block.rows) == 1 and not block.above and _kinds(last) != _kinds(following):
        return True  # A line about the station, however wide.
    widest = max(map(_extent, [*block.above[-1:], *block.rows[-_ROWS_TO_JUDGE_BY:]]))
    apart = words[0].line > last.line + 1 and (len(block.rows) < 3 or _is_dense(block.rows[-3:]))
    return heads and (apart or (_extent(header) != widest and _extent(following) != _extent(last)))


def _kinds(row: Row) -> list[bool]:
    return list(map(is_value, row.cells))


def _is_dense(rows: list[Row]) -> bool:
    return rows[-1].line - rows[0].line == len(rows) - 1


def _is_value_row(row: Row, width: int) -> bool:
    cells = list(filter(None, row.cells))
    return _extent(row) == width or 2 * sum(map(is_value, cells)) >= len(cells)


def _table(block: _TableRows, lines: Lines, typed: dict[int, str]) -> Table:
    rows, above = block.rows, block.above
    width = Counter(len(row.cells) for row in reversed(rows) if looks_like_data(row.cells))
    usual = width.most_common(1)[0][0] if width else len(rows[0].cells)
    sample = [row for row in rows[-_ROWS_TO_JUDGE_BY:] if len(row.cells) == usual] or rows[-1:]
    used = Counter(sum(map(bool, row.cells)) for row in sample if looks_like_data(row.cells))
    filled = used.most_common(1)[0][0] if used else usual

    table, start = Table(rows, separator=lines.separator), 0
    comments = {n: each for n, each in lines.comments.items() if n < rows[0].line and each}
    _find_header(table, above, comments, typed, usual, filled)
    if table.header is None or table.header_is_comment:
        while start < len(rows) - 1 and _is_title(rows[start], usual, filled):
            start += 1
    end = len(rows)
    while end > start + 1 and _is_footer(rows[end - 1], rows[end - 2], usual, filled):
        end -= 1
    block.above = above + rows[:start]
    table.rows, table.footer = rows[start:end], rows[end:]
    table.titled = any(row.line < (table.header or table.rows[0]).line for row in block.above)
    _trim(table, usual)
    return table


def _find_header(
    table: Table,
    above: list[Row],
    comments: dict[int, str],
    typed: dict[int, str],
    width: int,
    filled: int,
) -> None:
    """Of the last rows that fit the body: the one over the units, or else the last."""
    longest = max(len(row.cells) for row in table.rows[:_ROWS_TO_JUDGE_BY])
    candidates: list[tuple[Row, bool]] = []
    plain = {row.line: row for row in above[-_MOST_HEADER_ROWS:]}
    for line in sorted([*plain, *list(comments)[-_MOST_HEADER_ROWS:]], reverse=True):
        text = comments.get(line) or typed[line]
        splits = list(header_splits(text, table.separator)) if line in comments else []
        if line in plain:
            splits = [
                plain[line].cells,
                *(header_splits(text, " ") if table.separator == " " else ()),
            ]
        if candidates and not _are_units(candidates[0][0].cells):
            splits = splits[:1]  # Any title can be cut to fit somehow.
        elif text.startswith('"') or (table.separator == " " and _has_row_names(table, text)):
            # R gives no name to the row names, and a date and its time may share one.
            splits += [["", *cells] for cells in splits[:1] if len(cells) == width - 1 > 1]
        widths = (width, longest) if table.separator != " " else (width,)
        cells = next((each for each in splits if _fits(each, widths, filled)), None)
        if cells and not (line in comments and looks_like_data(cells) and not is_unit(cells[-1])):
            candidates.insert(0, (Row(line, cells), line in comments))
        elif candidates or (line in plain and sum(map(bool, plain[line].cells)) > 1):
            break
    if not candidates:
        return
    units = [n for n, (row, _) in enumerate(candidates) if n and _are_units(row.cells)]
    named = [sum(map(bool, row.cells)) for row, _ in candidates]
    units = [n for n in units if named[n - 1] >= named[n] - 1 and named[n - 1] > (width > 1)]
    uncommented = [n for n, (_, commented) in enumerate(candidates) if not commented]
    chosen = units[0] - 1 if units else (uncommented or [len(candidates) - 1])[-1]
    table.header, table.header_is_comment = candidates[chosen]
    others = [row.cells for row, _ in candidates if row is not table.header]
    if units or width > 1:
        table.units = candidates[units[0]][0].cells if units else (others or [[]])[-1]


def _has_row_names(table: Table, header: str) -> bool:
    """Or else the line is a title, like "A =", that happens to be one word short."""
    rows = [row.cells for row in table.rows[:_ROWS_TO_JUDGE_BY] if len(row.cells) > 1]
    if not all(cells[0].isdecimal() and len(cells[0]) < 10 for cells in rows):
        return any(math.isnan(float_or_nan(cells[0].replace(",", "."))) for cells in rows[:1])
    steps = {int(later[0]) - int(earlier[0]) for earlier, later in pairwise(rows)}
    fractions = all("." in cells[1] for cells in rows)
    counted = steps <= {1} or (fractions and min(steps) > 0)
    return counted and not re.search(r"=|:$", header)


def _fits(cells: list[str], widths: tuple[int, ...], filled: int) -> bool:
    named = sum(map(bool, cells))
    if len(cells) not in widths and not (len(cells) < widths[0] and named == len(cells) == filled):
        return len(cells) > widths[0] and not cells[widths[0]]  # Remarks may stand beyond a gap.
    return named > 1 or filled == 1 or not cells[0] or _are_units(cells)


def _are_units(cells: list[str]) -> bool:
    named = list(filter(None, cells))
    return bool(named) and 2 * sum(map(is_unit, named)) >= len(named)


def _is_title(row: Row, width: int, filled: int) -> bool:
    cells = list(filter(None, row.cells))
    if looks_numeric(cells[0]):
        return len(row.cells) != width and 0 < 2 * sum(map(is_value, cells)) <= len(cells) > 2
    if cells[-1].endswith(":") and len(row.cells) != width:
        return True
    alone = len(cells) == 1 and bool(row.cells[0]) and filled > 1
    return alone or (len(row.cells) != width and not (len(row.cells) == width - 1 > 1))


def _is_footer(row: Row, before: Row, width: int, filled: int) -> bool:
    cells = list(filter(None, row.cells))
    if looks_numeric(label_of(cells)) and all(map(is_value, cells)):
        return False
    prose = len(" ".join(cells).split()) > 2 and not is_value(cells[0])
    if not looks_like_data(cells):
        apart = row.line > before.line + 1
        return apart or len(row.cells) != width or len(cells) < filled or (width == 1 and prose)
    if prose and 3 * sum(map(is_value, cells)) <= len(cells):
        return len(row.cells) != width or (
            row.line > before.line + 1 and _kinds(row) != _kinds(before)
        )
    return len(row.cells) != width and not is_value(cells[-1]) and not is_value(cells[0])


def _trim(table: Table, usual: int) -> None:
    """Drop columns at the edges that are empty throughout, and pad rows that leave them out."""
    rows = [*filter(None, [table.header]), *table.rows]
    first = min(row.cells.index(label_of(row.cells)) for row in rows)
    last = max(map(_extent, rows))
    width = len(table.header.cells) if table.header and table.separator != " " else usual
    for row in rows:
        if len(row.cells) == usual:
            row.cells.extend([""] * (width - usual))
        row.cells[:] = row.cells[first:last]
    table.units = table.units[first:last]
