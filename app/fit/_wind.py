"""The probability of strong wind, from a history of speeds."""

import math
import re
import statistics
from typing import Any

from skydot._base import checks
from skydot._base.columns import parse_columns
from skydot._base.errors import InputError
from skydot._base.text import about_file, read_text
from skydot._base.words import counted

from ._fitted import Fitted, LeftOut, check_some_used, why_unreadable

STRONG_M_S = 11
_RECORD_M_S = 113.2  # The fastest gust that a weather station has measured.
_SUSPECT_MEDIAN_M_S = 8

_M_S_BY_UNIT = {"m/s": 1.0, "km/h": 1 / 3.6, "knots": 1852 / 3600, "mph": 0.44704}
_SPELLINGS = {
    "km/h": r"km[/_ ]?h|kph",
    "knots": r"knots?|kts?|kn|sknt",
    "mph": r"mph",
    "m/s": r"m[/_ ]?s|mps",
}
_SPEED_NAMES = [
    r"^(?!.*gust).*wind.?(speed|geschw)",
    r"^(f|ff|wspd|sknt|speed|wind)(\W|_(?!dir)|$)",
]
_TIME_NAMES = [r"^(hour|hr|hh)$", r"^(time|timestamp|date.?time|valid|mess_datum)$", r"time|date"]


def fit_wind(
    path: str, column: str | None, unit: str | None, slots: int | None, time_column: str | None
) -> Fitted:
    """With ``slots``, the day is cut into that many equal parts, from midnight."""
    if slots is not None:
        checks.whole_number("--slots", slots, 1, 24)
    given_unit = unit and _unit_in(unit, re.fullmatch)
    if unit is not None and not given_unit:
        raise InputError(f"no unit is called {unit!r}; choose from {', '.join(_M_S_BY_UNIT)}")
    with about_file(path):
        columns = parse_columns(read_text(path))
        place = columns.measured(column, _SPEED_NAMES, "the wind speed")
        known_unit = given_unit or _unit_in(columns.name(place), re.search)
        unit = known_unit or "m/s"
        readings = columns.readings(place)
        times: list[str | None] = [None] * len(readings)
        if slots:
            when = columns.choose(time_column, _TIME_NAMES, "the time", "--time-column")
            times = columns.texts(when)

        by_slot: list[list[float]] = [[] for _ in range(slots or 1)]
        left_out = []
        for (line, text, value), time in zip(readings, times, strict=True):
            speed, hour = value * _M_S_BY_UNIT[unit], _hour(time or "") if slots else 0
            if math.isnan(value):
                left_out.append(LeftOut(f"line {line}", text or "", why_unreadable(text)))
            elif value < 0:
                left_out.append(LeftOut(f"line {line}", text or "", "negative, a mark for missing"))
            elif speed > _RECORD_M_S:
                left_out.append(
                    LeftOut(f"line {line}", text or "", "impossible, above any wind on record")
                )
            elif hour is None:
                left_out.append(LeftOut(f"line {line}", time or "", "no hour of the day"))
            else:
                by_slot[hour * len(by_slot) // 24].append(speed)
        speeds = [speed for each in by_slot for speed in each]
        check_some_used(len(speeds), left_out)
        if not all(by_slot):
            raise InputError(f"slot {by_slot.index([]) + 1} has no readings; use fewer slots")

    strong = _count_strong(speeds)
    weather: dict[str, Any] = {"strong_wind_probability": strong / len(speeds)}
    facts = {"column": columns.name(place), "unit": unit, "strong": strong, **weather}
    facts["above_threshold"] = strong + sum(
        each.reason.startswith("impossible") for each in left_out
    )
    sections = {"weather": weather}
    if slots:
        facts["by_slot"] = shares = [_count_strong(each) / len(each) for each in by_slot]
        weather["overrides"] = [
            {"slots": [slot], "strong_wind_probability": share}
            for slot, share in enumerate(shares, 1)
        ]
        sections["time"] = {"slots": slots}
    summary = (
        f"Above {STRONG_M_S} m/s: {strong:,} of {counted(len(speeds), 'reading')} of "
        f"{columns.name(place)!r} ({strong / len(speeds):.2%}), read as {unit}."
    )
    if not known_unit:
        doubt = statistics.median(speeds) > _SUSPECT_MEDIAN_M_S
        summary += " That is a guess" + doubt * ", and the speeds are high for it" + "; see --unit."
    return Fitted(sections, len(speeds), left_out, facts, summary)


def _count_strong(speeds_m_s: list[float]) -> int:
    return sum(speed > STRONG_M_S * (1 + 1e-12) for speed in speeds_m_s)  # 39.6 km/h is just 11.


def _unit_in(text: str, match: Any) -> str | None:
    for unit, spelling in _SPELLINGS.items():
        if match(rf"(?<![a-z])({spelling})(?![a-z])", text.strip().lower()):
            return unit
    return None


def _hour(text: str) -> int | None:
    """From 7, 07:30, 7:30 PM, a date with any of these, 2019112707, or a spreadsheet's 43796.3."""
    if clock := re.search(r"(?<![\d:+-])(\d{1,2}):\d\d(?::[\d.]+)?\s*([ap]m)?", text.lower()):
        hour = int(clock[1]) % 12 + 12 * (clock[2] == "pm") if clock[2] else int(clock[1])
    elif digits := re.fullmatch(
        r"(\d{1,2})(?:\.0)?|(?:19|20)\d\d[01]\d[0-3]\d(\d\d)(?:\d\d){0,2}", text
    ):
        hour = int(digits[1] or digits[2])
    elif days := re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", text):
        hour = round(float(days[0].replace(",", ".")) % 1 * 24 * 60) // 60
    else:
        return None
    return hour % 24 if hour <= 24 else None
