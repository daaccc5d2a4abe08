"""Reading measured latencies."""

import math

from skydot._base.columns import SECONDS_BY_UNIT, parse_columns, time_unit
from skydot._base.errors import InputError
from skydot._base.text import PathLike, about_file, read_text
from skydot._base.words import counted


def read_trace(path: PathLike, column: str | None = None) -> list[float]:
    """Seconds from a column, by default the first with a name, which may end in a unit."""
    with about_file(path):
        columns = parse_columns(read_text(path))
        first = next((n for n, name in enumerate(columns.names) if name), 0)
        place = first if column is None else columns.find(column)
        readings = columns.readings(place)
        for line, text, value in readings:
            if text is None:
                raise InputError(f"line {line} does not have {counted(columns.width, 'value')}")
            if not 0 <= value < math.inf:
                raise InputError(f"line {line}: {text!r} is not a latency")
        return [
            SECONDS_BY_UNIT[time_unit(columns.name(place)) or "s"] * each.value for each in readings
        ]
