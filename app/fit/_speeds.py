"""Wind speeds, from a weather station's table."""

import math
import re
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from skydot._base.errors import InputError
from skydot._formats.tables.cells import CALM_WORDS
from skydot._formats.tables.choosing import Column, Wanted, find_column
from skydot._formats.tables.doubts import Doubt
from skydot._formats.tables.marks import MARK, LeftOut, find_marks, why_unreadable
from skydot._formats.tables.table import Table
from skydot._formats.tables.units import SPEED, Unit, words

IMPOSSIBLE = "impossible, above any wind on record"
_RECORD_M_S = 113.2  # The fastest gust that a weather station has measured.
_HURRICANE_M_S, _SUSPECT_MEDIAN_M_S, _SUSPECT_GUST_M_S = 40, 8, 33
_STANDS_OUT = 1.3
_WANTED = Wanted(
    "the wind speed",
    [
        r"[wv]i?nd.{0,2}(spe?e?d|geschw|snel|hastig|veloc|styrk)|vitesse.*vent|velocidad.*viento",
        r"^(f|ff|fg|fh|wspd|wdsp|awnd|sknt|sped|speed|wind|ws ?(\d+ ?m)?)(\W|$)",
    ],
    r"gust|\bgst|dir(ection)?\b|\b(max\w*|min|minimum|peak|highest|lowest|std|sd|source|flag|qual\w*|qc"
    r"|uncert\w*|code|units?|chill|run|deg\w*|q|height|component|[uv] wind)\b"
    r"|spitze|b[öo]e\b|stoot",
    SPEED,
)


class Speeds(NamedTuple):
    column: Column
    speeds_m_s: list[float | LeftOut]  # One for each row.
    unit: str
    guessed: bool
    doubts: list[Doubt]


def read_speeds(
    tables: Sequence[Table], name: str | None, unit: Unit | None, missing: set[float] | None
) -> Speeds:
    column, rivals = find_column(tables, name, _WANTED)
    columns, place = column
    about = words(f"{column.name} {columns.legend(place)}")
    known = unit or columns.unit(place, SPEED, "wind|vind|speed")
    if not known and re.search(r"beaufort|\bbft\b", about):
        raise InputError(f"{column.name!r} is in Beaufort, whose force 6 spans 11 m/s; give speeds")
    assumed = known or SPEED.in_text(f"{about} (m/s)")  # It may say "in tenths" and no more.
    scaled = assumed if assumed != SPEED.usual else known
    readings, factors, unit_name, guessed = columns.measured(place, SPEED, scaled)
    doubts = [
        Doubt(f"{each!r} could be the wind speed too; choose with", "column") for each in rivals[:1]
    ]

    def is_mark(value: float, largest: float, count: int) -> bool:
        speed_m_s, stands_out = value * factors[0], value > _STANDS_OUT * largest
        telling = speed_m_s > _HURRICANE_M_S or count > 1 or not value.is_integer()
        mark = speed_m_s > 1.5 * _HURRICANE_M_S or (stands_out and telling and speed_m_s > 20)
        if stands_out and 20 < speed_m_s <= _HURRICANE_M_S:
            taken, other = (MARK, "a storm") if mark else ("a storm", MARK)
            text = f"took {value:g} for {taken}, but it could be {other}; see"
            doubts.append(Doubt(text, "missing"))
        return mark

    if missing is None:
        missing = find_marks(columns, (each.value for each in readings), is_mark)
    speeds: list[float | LeftOut] = []
    for (line, text, value), factor in zip(readings, factors, strict=True):
        value, reason = 0 if (text or "").lower().rstrip(".") in CALM_WORDS else value, None
        if math.isnan(value):
            reason = why_unreadable(columns, line, text)
        elif value < 0:
            reason = f"negative, {MARK}"
        elif value in missing:
            reason = MARK
        elif value * factor > _RECORD_M_S:
            reason = IMPOSSIBLE
        speeds.append(
            LeftOut(columns.where(line), text or "", reason) if reason else value * factor
        )
    if guessed:
        doubts += _unit_doubts([v for *_, v in readings if v >= 0 and v not in missing])
    return Speeds(column, speeds, unit_name, guessed, doubts)


def _unit_doubts(values: list[float]) -> list[Doubt]:
    median = statistics.median(values or [0])
    if median <= _SUSPECT_MEDIAN_M_S and max(values, default=0) <= _SUSPECT_GUST_M_S:
        return []
    text = (
        f"the file names no unit, and a median of {median:.3g} with a peak of {max(values):.4g} is "
        "high for m/s; it could be km/h, knots, mph or '0.1 m/s'. Say which with"
    )
    return [Doubt(text, "unit")]
