"""Delimited text as people save it: any common separator, titles, blank rows, decimal commas."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .errors import InputError

_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 50
_EXPONENT = r"([eE][+-]?\d+)?"
_COMMA_DECIMAL = re.compile(rf"[+-]?([1-9]\d{{0,2}}([. ']\d{{3}})+|\d*)(,\d+)?{_EXPONENT}")
_POINT_DECIMAL = re.compile(rf"[+-]?([1-9]\d{{0,2}}([, ']\d{{3}})+|\d*)(\.\d*)?{_EXPONENT}")
_GROUPED_BY_POINTS = re.compile(r"[+-]?(0|[1-9]\d{0,2}(\.\d{3})*)")
_NUMBER_LIKE = re.compile(r"\(?[+-]?(nan|inf(inity)?|[.,]?\d[\d.,' eEdDij+-]*)\)?", re.IGNORECASE)
_DECIMAL_WORD = re.compile(rf"[+-]?\d+(,\d+)?{_EXPONENT}")
_DECIMAL_PAIR = re.compile(rf"[+-]?(0|[1-9]\d*),\d+{_EXPONENT}")
_NOT_WHOLE = re.compile(r"^-0,|,0\d")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u200b": None})

MISSING_WORDS = {"na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?"}
LOST_WORDS = {"inf", "infinity", "timeout", "timed out", "lost", "failed", "error"}


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """The rows from the header or first data row on. Titles above them are left out."""

    rows: list[Row]
    separator: str
    titles: list[Row]
    gaps: list[int]  # Lines among the rows that have separators but no values.


def looks_numeric(cell: str) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(cell))


def looks_like_data(cells: Sequence[str]) -> bool:
    """Whether a row has a number, or only words that stand in for one."""
    stand_ins = all(cell.lower() in MISSING_WORDS or cell.lower() in LOST_WORDS for cell in cells)
    return stand_ins or any(map(looks_numeric, cells))


def parse_table(text: str) -> Table:
    if not text.isascii():
        text = text.translate(_TYPOGRAPHY)
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])  # Excel's hint.
    for number, line in enumerate(lines):
        if line.lstrip().startswith("#") and not re.match(
            r"\s*#[A-Z/0]+[!?]|\s*#N/A|#[,;\t]", line
        ):
            lines[number] = ""
    if declared:
        lines[0] = ""
    separator = declared[1] if declared else _guess_separator(lines)
    rows = _split(lines, separator)
    empty = [row.line for row in rows if not any(row.cells) and lines[row.line - 1].strip(" ")]
    rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise InputError("the file has no data")
    _drop_empty_edges(rows)
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    start = 0
    while start < len(rows) - 1 and _is_title(rows[start].cells, rows[start + 1].cells, width):
        start += 1
    gaps = [line for line in empty if rows[start].line < line < rows[-1].line]
    return Table(rows[start:], separator, rows[:start], gaps)


def with_decimal_points(cells: Sequence[str], lines: Sequence[int], separator: str) -> list[str]:
    """Numbers as Python reads them. One style must fit them all; if both do, that is an error."""
    marked = next((n for n, cell in enumerate(cells) if "," in cell and looks_numeric(cell)), None)
    if marked is None:
        if separator == ";":
            _check_points_are_decimal(cells, lines)
        return list(cells)
    digits = [n for n, cell in enumerate(cells) if looks_numeric(cell) and cell[-1].isdigit()]
    not_comma = next((n for n in digits if not _COMMA_DECIMAL.fullmatch(cells[n])), None)
    not_point = next((n for n in digits if not _POINT_DECIMAL.fullmatch(cells[n])), None)
    if not_comma is not None and not_point is not None:
        raise InputError(
            f"line {lines[not_point]} has {cells[not_point]!r} and line {lines[not_comma]} has "
            f"{cells[not_comma]!r}; use one decimal mark throughout"
        )
    # Semicolons are what spreadsheets separate with where the comma is the decimal mark.
    if not_comma is None and not_point is None and separator != ";":
        raise InputError(
            f"line {lines[marked]}: the comma in {cells[marked]!r} could mark decimals or "
            "thousands; save the file with decimal points and no thousands separators"
        )
    marks = {",": ".", ".": None} if not_comma is None else {",": None}
    table = str.maketrans(marks | {" ": None, "'": None})
    return [cell.translate(table) if looks_numeric(cell) else cell for cell in cells]


def _check_points_are_decimal(cells: Sequence[str], lines: Sequence[int]) -> None:
    """Between semicolons, 251 beside 1.280 is how much of Europe writes two whole numbers."""
    if all(_GROUPED_BY_POINTS.fullmatch(cell) for cell in cells if looks_numeric(cell)):
        pointed = [n for n, cell in enumerate(cells) if "." in cell and looks_numeric(cell)]
        if pointed and any(cell.lstrip("+-").isdecimal() for cell in cells):
            raise InputError(
                f"line {lines[pointed[0]]}: the point in {cells[pointed[0]]!r} could mark decimals "
                "or thousands; save it with no thousands separators, or with commas between values"
            )


def _guess_separator(lines: list[str]) -> str:
    """Judged on the last lines, which are data whatever stands above them."""
    sample = [
        re.sub(r'"[^"]*"', "x", line) for line in lines[-10 * _SAMPLE_LINES :] if line.strip()
    ]
    sample = sample[-_SAMPLE_LINES:]
    sample = [line for line in sample if re.search(r"\d", line)] or sample
    for separator in _SEPARATORS:
        # A separator at the very end of each line may be only padding.
        having = [line for line in sample if separator in line.strip()]
        among_numbers = any(looks_numeric(line.strip().replace(separator, " ")) for line in having)
        if among_numbers or 2 * len(having) > len(sample) or (having and having[-1] == sample[-1]):
            words = [word for line in having for word in line.split()]
            spaced = len(words) > len(having) and all(map(_DECIMAL_WORD.fullmatch, words))
            if separator == "," and not spaced and _is_one_column(lines):
                return "\t"
            return " " if separator == "," and spaced else separator
    if sample and sample[-1].rstrip()[-1] in _SEPARATORS:
        return sample[-1].rstrip()[-1]
    return " " if sample and len(sample[-1].split()) > 1 else "\t"


def _is_one_column(lines: list[str]) -> bool:
    """1,5 could be two whole numbers, but nobody writes those as 1,05 or -0,5."""
    pairs = [line.strip() for line in lines if "," in line]
    return all(map(_DECIMAL_PAIR.fullmatch, pairs)) and any(map(_NOT_WHOLE.search, pairs))


def _split(lines: Iterable[str], separator: str) -> list[Row]:
    trimmed = (line.strip() if separator == " " else line for line in lines)
    reader = csv.reader(
        (line + "\n" for line in trimmed), delimiter=separator, skipinitialspace=True
    )
    try:
        return [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None


def _drop_empty_edges(rows: list[Row]) -> None:
    """Spreadsheets pad rows to the sheet's used range."""
    filled = [[n for n, cell in enumerate(row.cells) if cell] for row in rows]
    first, last = min(each[0] for each in filled), max(each[-1] for each in filled)
    for row in rows:
        row.cells[:] = row.cells[first : last + 1]


def _is_title(cells: list[str], following: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    if looks_numeric(filled[0]):
        return False
    if not looks_like_data(following) and sum(map(bool, following)) >= len(filled):
        return len(filled) < width or width == 1 or len(cells) != width  # A header comes next.
    if len(cells) == width - 1 and width > 2 and len(filled) == len(cells):
        return False  # R leaves the header without a cell for the row names.
    return width > 1 and (len(cells) != width or (len(filled) == 1 and bool(cells[0])))
