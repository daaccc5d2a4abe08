"""What one cell is: a number, a stand-in for one, or a label."""

import math
import re
from collections.abc import Sequence

from skydot._base.errors import InputError

from .units import SPEED, TIME, duration_s

EXPONENT = r"([eE][+-]?\d+)?"
_COMMA_DECIMAL = re.compile(rf"[+-]?([1-9]\d{{0,2}}([. ']\d{{3}})+|\d*)(,\d+)?{EXPONENT}")
_POINT_DECIMAL = re.compile(rf"[+-]?([1-9]\d{{0,2}}([, ']\d{{3}})+|\d*)(\.\d*)?{EXPONENT}")
_GROUPED_BY_POINTS = re.compile(r"[+-]?(0|[1-9]\d{0,2}(\.\d{3})*)")
_NUMBER_LIKE = re.compile(r"\(?[+-]?(nan|inf(inity)?|[.,]?\d[\d.,' eEdDij+-]*)\)?", re.IGNORECASE)
_SIZE = re.compile(r"\d+( ?[xX×] ?\d+){1,2}")
_MOMENT = re.compile(
    r"\[?(\d{1,2}(:\d\d|h\d\d|\s?[ap]\.?m\.?$)"
    r"|\d{1,4}[-/. ](\d\d?|[a-z]{3,9})[-/. ]\d\d|\d{8}[T:]\d)"
    r"|([a-z]{3,9},? ){1,2}\d\d?,? (\d{4}|\d\d:)",
    re.IGNORECASE,
)
_TOTAL = re.compile(
    r"((grand|sub|overall|column)[ -]?)?(totals?|totale|sums?|summe|gesamt|totaal|insgesamt|suma)"
    r"\W*",
    re.IGNORECASE,
)
_STATISTIC = re.compile(
    r"((daily|weekly|monthly|annual|yearly|overall) )?"
    r"(all|aggregated|overall|mean|average|avg|median|mittel(wert)?|moyenne|min(imum)?|max(imum)?"
    r"|highest|lowest|total|count|rows|records|n|st\.? ?d(ev)?|p\d\d(\.\d+)?)\W*",
    re.IGNORECASE,
)

# What stands in a spreadsheet's cell that has no value. Messages show these to the user.
SHEET_ERROR, UNCALCULATED = "#ERROR!", "#formula never calculated"

MISSING_WORDS = {
    "na",
    "n/a",
    "#n/a",
    SHEET_ERROR.lower(),
    UNCALCULATED,
    "<na>",
    "nan",
    "null",
    "none",
    "-",
    "--",
    "---",
    "?",
}
LOST_WORDS = {"inf", "infinity", "timeout", "timed out", "lost", "failed", "error"}
CALM_WORDS = {"calm", "clm", "windstille", "windstil", "calme", "calma", "still"}
_STAND_INS = MISSING_WORDS | LOST_WORDS | CALM_WORDS | {""}


def looks_numeric(cell: str) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(cell))


def is_value(cell: str) -> bool:
    """A number, perhaps with its unit, or a date or time.

    A spreadsheet's cell that failed to give a value counts too, so that its row is never taken
    for a header or a footer.
    """
    if looks_numeric(cell) or cell in (SHEET_ERROR, UNCALCULATED):
        return True
    return len(cell) < 45 and (bool(_MOMENT.match(cell)) or is_amount(cell))


def is_amount(cell: str) -> bool:
    """Like 400 ms, 1m30s or 640×480."""
    with_unit = TIME.in_cell(cell) or SPEED.in_cell(cell) or _SIZE.fullmatch(cell)
    return bool(with_unit) or duration_s(cell) is not None


def looks_like_data(cells: Sequence[str]) -> bool:
    """Whether a row has a value, or only words that stand in for one."""
    return any(map(is_value, cells)) or all(cell.lower() in _STAND_INS for cell in cells)


def label_of(cells: Sequence[str]) -> str:
    return next(filter(None, cells), "")


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label))


def is_statistic(label: str) -> bool:
    return bool(_STATISTIC.fullmatch(label))


def is_summary(label: str) -> bool:
    return is_total(label) or is_statistic(label)


def float_or_nan(text: str) -> float:
    try:
        return math.nan if "_" in text else float(text)
    except ValueError:
        return math.nan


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
