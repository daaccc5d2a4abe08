"""Reading measured latencies."""

import math
import re

from skydot._base.checks import suggestion
from skydot._base.errors import InputError
from skydot._base.tables import looks_numeric, parse_table, with_decimal_points
from skydot._base.text import PathLike, about_file, read_text

_SECONDS_BY_UNIT = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}


def read_trace(path: PathLike, column: str | None = None) -> list[float]:
    """Seconds from a column, by default the first. A name ending in ms, us or ns gives the unit."""
    with about_file(path):
        table = parse_table(read_text(path))
        rows = table.rows
        names = [] if any(map(looks_numeric, rows[0].cells)) else rows.pop(0).cells
        if column is None:
            place = next((n for n, name in enumerate(names) if name), 0)
        elif column in names:
            place = names.index(column)
        else:
            hint = suggestion(column, names) if names else "the file has no header"
            raise InputError(f"no column is called {column!r}; {hint}")
        if not rows:
            raise InputError("the file has no latencies")
        for row in rows:
            if len(row.cells) != len(names or rows[0].cells):
                raise InputError(f"line {row.line} has {len(row.cells)} values, unlike those above")

        unit = re.search(r"(?:^|[\W_])([muµn]s)\W*$", names[place].lower()) if names else None
        lines = [row.line for row in rows]
        cells = with_decimal_points([row.cells[place] for row in rows], lines, table.separator)
        factor = _SECONDS_BY_UNIT[unit[1]] if unit else 1.0
        return [factor * _latency(cell, line) for cell, line in zip(cells, lines, strict=True)]


def _latency(cell: str, line: int) -> float:
    try:
        value = float(cell)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise InputError(f"line {line}: {cell!r} is not a latency")
    return value
