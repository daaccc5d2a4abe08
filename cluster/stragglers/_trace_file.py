"""Reading measured latencies."""

import math
import statistics

from skydot._base.columns import SECONDS_BY_UNIT, Columns, parse_columns, row_interval_s, time_unit
from skydot._base.errors import InputError
from skydot._base.text import PathLike, about_file, read_text
from skydot._base.words import counted


def read_trace(path: PathLike, column: str | None = None) -> list[float]:
    """Seconds from a column, by default the first with a name, which may end in a unit."""
    with about_file(path):
        columns = parse_columns(read_text(path))
        first = next((n for n, name in enumerate(columns.names) if name), 0)
        return _seconds(columns, first if column is None else columns.find(column))


def read_timed_trace(path: PathLike, column: str | None) -> tuple[list[float], float]:
    """Latencies, and the usual time between rows: by their stamps, or as for calls in a row."""
    with about_file(path):
        columns = parse_columns(read_text(path))
        place = columns.measured(column, ["delay|latenc|round.?trip|rtt"], "the latency")
        times_s = _seconds(columns, place)
        return times_s, row_interval_s(columns, place) or statistics.median(times_s)


def _seconds(columns: Columns, place: int) -> list[float]:
    readings = columns.readings(place)
    for line, text, value in readings:
        if text is None:
            raise InputError(f"line {line} does not have {counted(columns.width, 'value')}")
        if not 0 <= value < math.inf:
            raise InputError(f"line {line}: {text!r} is not a latency")
    unit_s = SECONDS_BY_UNIT[time_unit(columns.name(place)) or "s"]
    return [unit_s * each.value for each in readings]
