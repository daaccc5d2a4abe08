"""The probability of strong wind, from a history of speeds."""

from typing import Any

from skydot._base import checks
from skydot._base.collector import collector_paused
from skydot._base.errors import InputError
from skydot._base.words import counted
from skydot._formats.tables.choosing import find_named
from skydot._formats.tables.columns import Columns
from skydot._formats.tables.marks import LeftOut, given_marks
from skydot._formats.tables.moments import DAY_S, times_of_day_s
from skydot._formats.tables.sources import read_tables
from skydot._formats.tables.units import SPEED, TIME
from skydot._formats.text import PathLike, about_file

from ._fitted import Fitted, check_some_used
from ._speeds import IMPOSSIBLE, read_speeds

STRONG_M_S = 11
_TIME_NAMES = [
    r"^(hour|hr|hh|stunde|heure|uur)\b(?! ?:)",
    r"^(time|timestamp|date.?time|valid|mess datum)$",
    r"time|hhmm|hr.?mn|zeit|\btid\b|\bhora\b|epoch|^(dt|ts|t|utc)$",
    r"dat[eu]",
]


@collector_paused()
def fit_wind(
    path: PathLike,
    column: str | None = None,
    unit: str | None = None,
    slots: int | None = None,
    time_column: str | None = None,
    *,
    missing: str | None = None,
) -> Fitted:
    """The share of strong wind. With ``slots``, for that many equal parts of the day."""
    if slots is not None:
        checks.whole_number("--slots", slots, 1, 24)
    given_unit, marks = SPEED.named(unit), given_marks(missing)
    with about_file(path):
        found = read_speeds(read_tables(path), column, given_unit, marks)
        columns, place = found.column
        times_s: list[float | None] = [0] * len(columns.rows)
        if slots:
            when, times_s, style = _times_of_day(columns, time_column, place)
        by_slot: list[list[float]] = [[] for _ in range(slots or 1)]
        left_out = []
        for row, speed, time_s in zip(columns.rows, found.speeds_m_s, times_s, strict=True):
            if isinstance(speed, LeftOut):
                left_out.append(speed)
            elif time_s is None:
                where = columns.where(row.line)
                left_out.append(LeftOut(where, row.cells[when], "no hour of the day"))
            else:
                by_slot[int(time_s * len(by_slot) / DAY_S)].append(speed)
        speeds = [speed for each in by_slot for speed in each]
        check_some_used(len(speeds), left_out)
        if not all(by_slot):
            raise InputError(f"slot {by_slot.index([]) + 1} has no readings; use fewer slots")

    strong = _count_strong(speeds)
    weather: dict[str, Any] = {"strong_wind_probability": strong / len(speeds)}
    facts = {"column": found.column.name, "unit": found.unit, "strong": strong, **weather}
    facts["above_threshold"] = strong + sum(each.reason == IMPOSSIBLE for each in left_out)
    sections = {"weather": weather}
    summary = (
        f"Above {STRONG_M_S} m/s: {strong:,} of {counted(len(speeds), 'reading')} "
        f"({strong / len(speeds):.2%}) from {found.column}, read as {found.unit}"
    ) + " (a guess; see --unit)" * found.guessed
    if slots:
        facts["by_slot"] = shares = [_count_strong(each) / len(each) for each in by_slot]
        weather["overrides"] = [
            {"slots": [slot], "strong_wind_probability": share}
            for slot, share in enumerate(shares, 1)
        ]
        sections["time"] = {"slots": slots}
        summary += f"; hours from {columns.name(when)!r}{style and f', read as {style}'}"
    warnings = [doubt.worded() for doubt in found.doubts]
    return Fitted(sections, len(speeds), left_out, facts, summary + ".", warnings)


def _count_strong(speeds_m_s: list[float]) -> int:
    return sum(speed > STRONG_M_S * (1 + 1e-12) for speed in speeds_m_s)  # 39.6 km/h is just 11.


def _times_of_day(
    columns: Columns, name: str | None, speed: int
) -> tuple[int, list[float | None], str]:
    """From the likeliest column that has any. Without a name for it, one must show clocks."""
    likely = [place for pattern in _TIME_NAMES for place in columns.matching(pattern)]
    halves = columns.matching(r"^(am.?pm|a\.m\..p\.m\.)$")
    for place in [find_named(columns, name)] if name else [*likely, *range(columns.width)]:
        texts = columns.texts(place)
        if halves:
            texts = [f"{a} {b}" for a, b in zip(texts, columns.texts(halves[0]), strict=True)]
        times_s, style = times_of_day_s(texts, TIME.in_text(columns.name(place)))
        evident = place != speed and (place in likely or not style or "1970" in style)
        if name or (evident and any(times_s)):
            return place, times_s, style
    if likely:
        return likely[0], *times_of_day_s(columns.texts(likely[0]))
    choices = ", ".join(map(columns.name, range(columns.width)))
    raise InputError(f"say which column is the time with --time-column: {choices}")
