"""Reading measured latencies."""

import statistics

from skydot._base.errors import InputError
from skydot._base.words import counted
from skydot._formats.tables.choosing import Column
from skydot._formats.tables.columns import Columns
from skydot._formats.tables.doubts import AmbiguityError, OptionNames
from skydot._formats.tables.latencies import (
    Latencies,
    is_measurement,
    read_latencies,
    table_of_hosts,
)
from skydot._formats.tables.marks import NEGATIVE, NOT_A_NUMBER, WRONG_LENGTH
from skydot._formats.tables.sources import read_tables
from skydot._formats.tables.table import Table
from skydot._formats.text import PathLike, about_file, say_how_read

# A model's text form has a place for the column, and none for the other options of skydot fit.
_OPTIONS: OptionNames = {"column": "COLUMN", "unit": "the column's name, like delay_ms"}


def read_trace(path: PathLike, column: str | None = None) -> list[float]:
    """Seconds from a column: by default the first, unless that holds stamps, counts or names."""
    with about_file(path):
        tables = read_tables(path)
        if not column and not table_of_hosts(tables):
            column = _first_column(tables[-1])
        return _read(path, tables, column).times_s


def read_timed_trace(path: PathLike, column: str | None) -> tuple[list[float], float]:
    """Latencies, and the usual time between rows: by their stamps, or as for calls in a row."""
    with about_file(path):
        found = _read(path, read_tables(path), column)
        return found.times_s, found.interval_s or statistics.median(found.times_s)


def _first_column(table: Table) -> str | None:
    columns = Columns.of(table)
    first = Column(columns, next((n for n, name in enumerate(columns.names) if name), 0))
    label = first.place in columns.matching(r"(^|\b)(id|seq|index|no|nr|run|draws)$")
    dated = first.place in columns.matching(r"^(t|time)$|date|stamp")
    label |= dated and bool(columns.matching("laten|round.?trip|rtt|delay|duration|elapsed"))
    square = columns.width == len(columns.rows) > 2 and not columns.readings(0)[0].value
    usable = first.values and is_measurement(first) and not label and not square
    return str(first.place + 1) if usable and table.counts != "entry" else None


def _read(path: PathLike, tables: list[Table], column: str | None) -> Latencies:
    try:
        found = read_latencies(tables, column)
    except AmbiguityError as error:
        raise InputError(error.doubt.worded(_OPTIONS)) from None
    for where, text, reason in found.left_out:
        if reason == WRONG_LENGTH:
            raise InputError(f"{where} does not have as many values as the others")
        if reason in (NOT_A_NUMBER, NEGATIVE) or not found.times_s:
            raise InputError(f"{where}: {text!r} is not a latency")
    if not found.times_s:
        raise InputError("every request in it failed")
    doubts = [each.worded(_OPTIONS) for each in found.doubts if each.option in (None, *_OPTIONS)]
    if found.lost:
        share = found.lost / (found.lost + len(found.times_s))
        doubts.append(f"left out {counted(found.lost, 'loss', 'losses')}; add drop:{share:.2g}")
    times = counted(len(found.times_s), "latency", "latencies")
    skipped = f"; left out {counted(len(found.left_out), 'row')}" * bool(found.left_out)
    say_how_read(path, f"{times} from {found.how_read()}{skipped}", doubts)
    return found
