"""Latencies and losses, from a log or from a square table of hosts."""

import math
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from .cells import MISSING_WORDS, float_or_nan, looks_numeric
from .choosing import Column, Wanted, find_column
from .columns import Columns
from .marks import MARK, LeftOut, find_marks, why_unreadable
from .moments import epoch_unit_s, row_interval_s
from .outcomes import FAILURE, outcomes
from .table import Row, Table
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
    r"|response.delay"
)
# Load testers do not say their units: a column, others that go with it, and the unit.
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
]
_SUSPECT_MEDIAN_S = 10


@dataclass
class Latencies:
    """``source`` says how they were read, and ``doubts`` what else could have been meant."""

    column: str
    unit: str
    source: str
    interval_s: float | None = None
    times_s: list[float] = field(default_factory=list)
    lost: int = 0
    left_out: list[LeftOut] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def read_latencies(
    tables: Sequence[Table],
    name: str | None,
    unit: Unit | None = None,
    missing: set[float] | None = None,
    failures: str | None = None,
) -> Latencies:
    hosts = None if name else _between_hosts(max(tables, key=lambda each: len(each.rows)))
    column, rivals = (Column(hosts, 0), []) if hosts else _column(tables, name)
    columns, place = column
    known = unit or columns.unit(place, TIME, _SUBJECT) or _tools_unit(column)
    readings, factors, unit_name, guessed = columns.measured(place, TIME, known)
    failed, status_columns, doubts = outcomes(columns, place, failures)
    what = f"a square table of hosts, {columns.table.span}" if hosts else column
    source = f"{what}, read as {unit_name}" + " (a guess; see --unit)" * guessed
    found = Latencies(column.name, unit_name, source, row_interval_s(columns, place), doubts=doubts)
    if missing is None:
        values = (each.value for each in readings)
        missing = find_marks(columns, values, lambda value, most, _: value > max(1000, 10 * most))

    for (line, text, value), factor, lost in zip(readings, factors, failed, strict=True):
        if lost or (text and not math.isfinite(value) and FAILURE.search(text.lower())):
            found.lost += 1
        elif 0 <= value * factor < math.inf and value not in missing and (value or not hosts):
            found.times_s.append(factor * value)
        else:
            reason = "negative" if value < 0 else MARK if value in missing else None
            reason = reason or ("zero" if value == 0 else why_unreadable(columns, line, text))
            found.left_out.append(LeftOut(columns.where(line), text or "", reason))

    if status_columns:
        found.source += f", with failures by {' and '.join(map(repr, status_columns))}"
    if rivals:
        found.doubts.append(f"{rivals[0]!r} could be the latency too; choose with --column")
    others = [t.name for t in tables if t.name != columns.table.name and _is_plain_list(t)]
    if others and _is_plain_list(columns.table):
        found.doubts.append(f"read only {column.name!r}, and not {others[0]!r}; see --column")
    found.doubts += columns.weights_doubt(place)
    median_s = statistics.median(found.times_s or [0])
    if guessed and median_s >= (1 if "ping" in words(column.name).split() else _SUSPECT_MEDIAN_S):
        other = next(u for u in ("ms", "us", "ns") if u == "ns" or median_s * _size(u) < 100)
        found.doubts.append(
            f"the file names no unit, and as seconds the median is an unlikely {median_s:,.0f} s; "
            f"as {other} it is {median_s * _size(other):.3g} s. Say which with --unit"
        )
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


def _between_hosts(table: Table) -> Columns | None:
    """All entries off the diagonal as one column, if the table's rows are named after its columns,
    or it is square with an empty diagonal."""
    for header, rows in ((table.header, table.rows), (table.rows[0], table.rows[1:])):
        names = header.cells if header else []
        named = len(rows) > 1 and len(names) > 2 and not looks_numeric(names[0])
        if named and all(row.cells[0] in names[1:] for row in rows):
            cells = [
                Row(line, [cell])
                for line, own in rows
                for name, cell in zip(names[1:], own[1:], strict=False)
                if name != own[0]
            ]
            if cells and len({row.cells[0] for row in rows}) == len(rows):
                return Columns(replace(table, rows=cells, units=[]), [names[0] or "all"])
    rows, names = table.rows, table.header.cells if table.header else []
    count, labelled = len(rows), len(rows[0].cells) == len(rows) + 1
    if count < 2 or any(len(row.cells) != count + labelled for row in rows):
        return None
    diagonal = {row.cells[labelled + n].lower().replace(",", ".") for n, row in enumerate(rows)}
    empty = all(each in {"", "x", *MISSING_WORDS} or float_or_nan(each) == 0 for each in diagonal)
    if not empty or any(re.search(_SUBJECT, words(each)) for each in names[1:]):
        return None
    cells = [
        Row(row.line, [cell])
        for n, row in enumerate(rows)
        for place, cell in enumerate(row.cells[labelled:])
        if place != n
    ]
    corner = names[0] if len(names) > count else ""
    return Columns(replace(table, rows=cells, units=[]), [corner or "all"])
