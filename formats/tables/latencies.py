"""Latencies and losses, from a log or from a square table of hosts."""

import math
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from .cells import float_or_nan, looks_numeric
from .choosing import Column, Wanted, find_column
from .columns import Columns
from .doubts import Doubt
from .hosts import between_hosts
from .marks import MARK, NEGATIVE, LeftOut, find_marks, why_unreadable
from .moments import epoch_unit_s, row_interval_s
from .outcomes import FAILURE, outcomes
from .table import Table
from .units import TIME, Unit, words

_SUBJECT = r"round.?trip|rtt|laten|duration|delay|response|elapsed|ping|times"
_NAMES = [
    r"round.?trip|\brtt|rtt\b|(response|resp|req|request).?(time|duration)|antwortzeit",
    r"laten",
    r"duration|elapsed|dauer",
    r"delay",
    r"\bping\b|time.taken|took|(total|wall|run|service).?time|time total"
    r"|^ttime$|^total\W+[mn]?s\W*$",
    r"^times?\b",
]
_UNLESS = (
    r"\b(min|max|std|stddev|mdev|jitter|count|limit|timeout|threshold|start|end|connect\w*|dns"
    r"|units?|flag|status|since|cumulative|p\d\d|starttransfer|queue\w*|upstream|ttfb)\b"
    r"|response.delay|\b(rtt ?)?(var|variance|variation|dev|stdev|deviation)\b"
)
# Measuring tools do not say their units: a column, others that go with it, and the unit.
_TOOLS = [
    (
        r"^(elapsed|latency|connect)$",
        r"^(response ?code|thread ?name|all ?threads)$",
        "ms",
    ),  # JMeter
    (r"^elapsed$", r"^(label|success)$", "ms"),
    (r"^((http|grpc) req|iteration|group) \w+$", "", "ms"),  # k6
    (r"^latency$", r"^bytes out$", "ns"),  # Vegeta
    (r"^ttime$", "^ctime$", "ms"),  # ApacheBench
    (r"\brtt$", r"\bbits per second$", "us"),  # iperf3
]
_SUSPECT_MEDIAN_S = 10
_LEAST_RISES = 7  # Eight latencies come in rising order by chance once in 40,320 times.


@dataclass
class Latencies:
    """``source`` says where they were found, and ``doubts`` what else could have been meant."""

    column: str
    unit: str
    source: str
    unit_is_guess: bool
    status_columns: list[str]  # Those that showed failures.
    interval_s: float | None = None
    times_s: list[float] = field(default_factory=list)
    lost: int = 0
    left_out: list[LeftOut] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)

    def how_read(self, unit_option: str | None = None) -> str:
        """Their place, unit and failures. ``unit_option`` is named if the unit is a guess."""
        text = f"{self.source}, read as {self.unit}"
        if self.unit_is_guess:
            text += f" (a guess; see {unit_option})" if unit_option else " (a guess)"
        if self.status_columns:
            text += f", with failures by {' and '.join(map(repr, self.status_columns))}"
        return text


def read_latencies(
    tables: Sequence[Table],
    name: str | None,
    unit: Unit | None = None,
    missing: set[float] | None = None,
    failures: str | None = None,
) -> Latencies:
    square = table_of_hosts(tables)
    hosts = None if name else square
    column, rivals = (Column(hosts, 0), []) if hosts else _column(tables, name)
    columns, place = column
    known = unit or columns.unit(place, TIME, _SUBJECT) or _tools_unit(column)
    readings, factors, unit_name, guessed = columns.measured(place, TIME, known)
    failed, status_columns, doubts = outcomes(columns, place, failures)
    source = f"a square table of hosts, {columns.table.span}" if hosts else str(column)
    interval_s = row_interval_s(columns, place)
    found = Latencies(column.name, unit_name, source, guessed, status_columns, interval_s)
    if missing is None:
        values = (each.value for each in readings)
        missing = find_marks(columns, values, lambda value, most, _: value > max(1000, 10 * most))

    for (line, text, value), factor, lost in zip(readings, factors, failed, strict=True):
        if lost or (text and not math.isfinite(value) and FAILURE.search(text.lower())):
            found.lost += 1
        elif 0 <= value * factor < math.inf and value not in missing and (value or not hosts):
            found.times_s.append(factor * value)
        else:
            reason = NEGATIVE if value < 0 else MARK if value in missing else None
            reason = reason or ("zero" if value == 0 else why_unreadable(columns, line, text))
            found.left_out.append(LeftOut(columns.where(line), text or "", reason))

    if rivals:
        doubts.append(Doubt(f"{rivals[0]!r} could be the latency too; choose with", "column"))
    others = [t.name for t in tables if t.name != columns.table.name and _is_plain_list(t)]
    if others and _is_plain_list(columns.table):
        doubts.append(Doubt(f"read only {column.name!r}, and not {others[0]!r}; see", "column"))
    if square and name:
        message = f"read only {column.name!r} of what looks like a square table of hosts"
        doubts.append(Doubt(f"{message}; for all of them, leave out", "column"))
    if not hosts and _are_times_of_events(column, found.times_s):
        message = (
            "the values only ever rise, so they look like the times of events, not latencies; "
            "if they are latencies that were sorted, name their column 'latency'"
        )
        doubts.append(Doubt(message))
    doubts += columns.weights_doubt(place)
    median_s = statistics.median(found.times_s or [0])
    if guessed and median_s >= (1 if "ping" in words(column.name).split() else _SUSPECT_MEDIAN_S):
        other = next((u for u in ("ms", "us") if median_s * _size(u) < _SUSPECT_MEDIAN_S), "ns")
        message = (
            f"the file names no unit, and as seconds the median is an unlikely {median_s:,.0f} s; "
            f"as {other} it is {median_s * _size(other):.3g} s. Say which with"
        )
        doubts.append(Doubt(message, "unit"))
    found.doubts = doubts
    return found


def is_measurement(column: Column) -> bool:
    """Not stamps, nor a counter."""
    rows, place = column.columns.rows[:50], column.place
    cells = [cell for row in rows for cell in row.cells[place : place + 1] if cell]
    values = [each for cell in cells if (each := float_or_nan(cell)) == each]
    if not values:
        clocks = any(re.search(r"\d[-/.]\d+[-/.]\d|^([1-9]|0[1-9]|[12]\d):\d\d", c) for c in cells)
        return not clocks
    counts = len(values) > 2 and values == [values[0] + n for n in range(len(values))]
    stamps = epoch_unit_s(values[0]) and max(values) < 1.01 * min(values)
    return not stamps and not (
        counts and values[0] <= 1 and not re.search(_SUBJECT, words(column.name))
    )


def _is_plain_list(table: Table) -> bool:
    return (
        table.counts == "entry"
        and len(cells := table.rows[0].cells) == 1
        and looks_numeric(cells[0])
    )


def _size(unit: str) -> float:
    return TIME.units[unit].factor


def _column(tables: Sequence[Table], name: str | None) -> tuple[Column, list[str]]:
    column, rivals = find_column(
        tables, name, Wanted("the latency", _NAMES, _UNLESS, TIME, is_measurement)
    )
    # To a load tester, latency is the time until the first byte.
    for place in () if name else column.columns.matching("^elapsed$"):
        if _tools_unit(elapsed := Column(column.columns, place)):
            return elapsed, []
    return column, [each for each in rivals if re.search("|".join(_NAMES[:4]), words(each))]


def _tools_unit(column: Column) -> Unit | None:
    for name, beside, unit in _TOOLS:
        if re.search(name, words(column.name)) and column.columns.matching(beside):
            return TIME.units[unit]
    return None


def table_of_hosts(tables: Sequence[Table]) -> Columns | None:
    """The latencies between different hosts, if the file's largest table is a square of them."""
    return between_hosts(max(tables, key=lambda each: len(each.rows)), _SUBJECT)


def _are_times_of_events(column: Column, times_s: list[float]) -> bool:
    """Whether the values only ever rise, under no name that says they are sorted latencies."""
    steps = [later - earlier for earlier, later in pairwise(times_s)]
    rising = min(steps, default=0) >= 0 and sum(step > 0 for step in steps) >= _LEAST_RISES
    name = words(f"{column.name} {column.columns.legend(column.place)}")
    return rising and not re.search("|".join(_NAMES[:-1]), name.replace("elapsed", ""))
