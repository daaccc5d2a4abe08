"""Dates and times of day, as logs and spreadsheets write them."""

import contextlib
import itertools
import math
import re
import statistics
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

from .cells import float_or_nan
from .columns import Columns
from .units import TIME, Unit, words

DAY_S = 86_400
_CLOCK = re.compile(
    r"(?:(?<![\d:+-])|(?<=\d{4}:)|(?<=-\d\d-))(\d{1,2})[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?"
    r"\s*(?:([ap])(?:\.? ?m)?\b)?"
)
_HOUR_ONLY = re.compile(r"(?<![\d:.])(\d{1,2})(?:\.(\d\d))?()\s*(?:([ap])\.? ?m\b|h$|uhr$|z$)")
_COMPACT = re.compile(r"(?:19|20)\d\d-?[01]\d-?[0-3]\d[t :_]?(\d\d)(\d\d)?(\d\d)?()z?")
_DOTTED = re.compile(r"\d{4} (\d\d?)\.(\d\d)(?:\.(\d\d))?()$")


def epoch_unit_s(value: float) -> float | None:
    """The unit in which a count since 1970 falls between 1985 and 2100."""
    return next((u for u in (1, 1e-3, 1e-6, 1e-9) if 4.7e8 < value * u < 4.1e9), None)


def times_of_day_s(
    texts: Sequence[str | None], unit: Unit | None = None
) -> tuple[list[float | None], str]:
    """For each, the seconds since midnight; and how plain numbers were read, if there are any."""
    cells = [re.sub(r"^(\d\d)(\d\d) ?(z|utc)$", r"\1:\2", (text or "").lower()) for text in texts]
    numbers = [float_or_nan(cell.replace(",", ".")) for cell in cells]
    plain = [each for each in numbers if 0 <= each < math.inf]
    if not plain or _COMPACT.fullmatch(f"{statistics.median_low(plain):.0f}"):
        return list(map(_clock_s, cells)), ""
    most, whole = max(plain), all(each.is_integer() for each in plain)
    padded = {len(cell) for cell in cells if cell.isdecimal() and cell[0] == "0"}

    def digits(count: int, value: float) -> float | None:
        return _clock_s(":".join(re.findall("..", f"{value:0{count}.0f}")))

    def fit(count: int) -> bool:
        return whole and most < 10**count and None not in (digits(count, each) for each in plain)

    read: Callable[[float], float | None]
    if unit_s := epoch_unit_s(statistics.median(plain)):
        style, read = "time since 1970, in UTC", lambda n: epoch_unit_s(n) and n * unit_s % DAY_S
    elif unit:
        style, read = f"{unit.name} since midnight", lambda n: n * unit.factor % DAY_S
    elif (most >= 100 or 4 in padded) and 6 not in padded and fit(4):
        style, read = "HHMM", lambda n: digits(4, n)
    elif (most >= 100_000 or 6 in padded) and fit(6):
        style, read = "HHMMSS", lambda n: digits(6, n)
    elif not whole and (most < 1 or 20_000 < min(plain) <= most < 70_000):
        style, read = "a spreadsheet's days", lambda n: round(n % 1 * 1440) * 60 % DAY_S
    else:
        style, read = "hours", lambda n: n % 24 * 3600 if n <= 24 else None
    pairs = zip(numbers, cells, strict=True)
    return [read(n) if 0 <= n < math.inf else _clock_s(cell) for n, cell in pairs], style


def row_interval_s(columns: Columns, measured: int) -> float | None:
    """The usual time between rows, if another column has stamps in order."""
    for place in range(columns.width):
        name = columns.name(place)
        unit = TIME.in_text(name)
        if place == measured or not (unit or re.search(r"time|date|stamp|^ts?$", words(name))):
            continue
        texts = list(filter(None, columns.texts(place)))
        stamps = list(map(_instant, texts))
        gaps = [later - earlier for earlier, later in itertools.pairwise(stamps)]
        if not all(map(math.isfinite, stamps)):  # Whatever the dates, the clock tells enough.
            clocks = [each for each in map(_clock_s, map(str.lower, texts)) if each is not None]
            gaps = [(later - earlier) % DAY_S for earlier, later in itertools.pairwise(clocks)]
            gaps = gaps if max(gaps, default=0) < DAY_S / 2 else []
        if any(gaps) and min(gaps) >= 0:
            gap = statistics.median(gaps) or statistics.mean(gaps)  # Stamps may be coarse.
            return (unit.factor if unit else epoch_unit_s(stamps[0]) or 1) * gap
    return None


def _instant(text: str) -> float:
    if not math.isnan(number := float_or_nan(text.replace(",", "."))):
        return number
    with contextlib.suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return math.nan


def _clock_s(text: str) -> float | None:
    """From 07:30, 7:30 p.m., 7 PM, 7h30, or 2019112707, with or without a date."""
    text = text[:60]
    found = (
        _COMPACT.fullmatch(text)
        or _CLOCK.search(text)
        or _HOUR_ONLY.search(text)
        or _DOTTED.search(text)
    )
    if not found:
        return None
    hour, minute, second = (float((each or "0").replace(",", ".")) for each in found.groups()[:3])
    if found[4] and hour <= 12:
        hour = hour % 12 + 12 * (found[4] == "p")
    valid = minute < 60 and second < 61 and 60 * hour + minute <= 1440
    return (3600 * hour + 60 * minute + min(second, 59.999)) % DAY_S if valid else None
