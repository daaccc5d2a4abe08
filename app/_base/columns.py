"""Named columns of a table of measurements."""

import contextlib
import itertools
import math
import re
import statistics
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

from .checks import suggestion
from .errors import InputError
from .tables import Row, looks_like_data, parse_table, with_decimal_points

SECONDS_BY_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}


class Reading(NamedTuple):
    """``value`` is NaN if ``text`` is no number. ``text`` is None in a row of the wrong length."""

    line: int
    text: str | None
    value: float


@dataclass(frozen=True)
class Columns:
    names: list[str]  # Empty if the file has no header.
    rows: list[Row]
    separator: str

    @property
    def width(self) -> int:
        return len(self.names or self.rows[0].cells)

    def find(self, name: str) -> int:
        """A column by its name, in any case, or by its number from 1."""
        for fold in (str, str.casefold):
            places = [n for n, each in enumerate(self.names) if fold(each) == fold(name.strip())]
            if len(places) > 1:
                raise InputError(
                    f"{len(places)} columns are called {name!r}; give the number of one"
                )
            if places:
                return places[0]
        if name.isdecimal() and 1 <= int(name) <= self.width:
            return int(name) - 1
        hint = (
            suggestion(name, self.names) if self.names else "there is no header, so give a number"
        )
        raise InputError(f"no column is called {name!r}; {hint}")

    def choose(self, name: str | None, patterns: Iterable[str], what: str, option: str) -> int:
        """The column ``name``; or else the only one that fits the first pattern that any fits."""
        if name:
            return self.find(name)
        for pattern in patterns:
            places = [n for n, each in enumerate(self.names) if re.search(pattern, each.lower())]
            if len(places) == 1:
                return places[0]
            if places:
                break
        choices = ", ".join(map(self.name, range(self.width)))
        raise InputError(f"say which column is {what} with {option}: {choices}")

    def measured(self, name: str | None, patterns: Iterable[str], what: str) -> int:
        """The column of measurements, which in a table of one column needs no name."""
        return 0 if self.width == 1 and not name else self.choose(name, patterns, what, "--column")

    def name(self, place: int) -> str:
        return self.names[place] if self.names else str(place + 1)

    def texts(self, place: int) -> list[str | None]:
        """A row of totals gives its label, so that it is never taken for a measurement."""

        def text(cells: list[str]) -> str | None:
            if len(cells) != self.width:
                return None
            return cells[0 if cells[0].lower() in ("total", "sum") else place]

        return [text(row.cells) for row in self.rows]

    def readings(self, place: int) -> list[Reading]:
        texts, lines = self.texts(place), [row.line for row in self.rows]
        numbers = with_decimal_points([text or "" for text in texts], lines, self.separator)
        return list(map(Reading, lines, texts, map(_float_or_nan, numbers)))


def parse_columns(text: str) -> Columns:
    table = parse_table(text)
    has_header = not looks_like_data(table.rows[0].cells)
    if has_header and len(table.rows) == 1:
        raise InputError("the file has a header but no rows")
    names = table.rows[0].cells if has_header else []
    return Columns(names, table.rows[has_header:], table.separator)


def time_unit(column_name: str) -> str | None:
    """The unit that a name like ``round_trip_ms`` or ``time (s)`` ends in."""
    found = re.search(r"(?:^|[\W_])([muµn]?s)\W*$", column_name.lower())
    return found[1] if found else None


def row_interval_s(columns: Columns, measured: int) -> float | None:
    """The usual time between rows, if another column has stamps in order."""
    for place in range(columns.width):
        name = columns.name(place)
        unit = time_unit(name)
        if place == measured or not (unit or re.search(r"time|date|stamp|^t$", name.lower())):
            continue
        stamps = [_moment(each) for each in columns.texts(place) if each]
        gaps = [later - earlier for earlier, later in itertools.pairwise(stamps)]
        if gaps and all(gap >= 0 for gap in gaps) and stamps[-1] > stamps[0]:
            epoch = next((u for u, s in SECONDS_BY_UNIT.items() if 1e9 < s * stamps[0] < 1e10), "s")
            gap = statistics.median(gaps) or statistics.mean(gaps)  # Stamps may be coarse.
            return SECONDS_BY_UNIT[unit or epoch] * gap
    return None


def _moment(text: str) -> float:
    with contextlib.suppress(ValueError):
        return float(text.replace(",", "."))
    with contextlib.suppress(ValueError):
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return math.nan


def _float_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
