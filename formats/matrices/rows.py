"""Tidy CSV."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from skydot._formats import atomic


def write_rows(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """Write a header and one line for each row, whole or not at all."""
    text = io.StringIO()
    columns = list(dict.fromkeys(key for row in rows for key in row))
    writer = csv.writer(text)
    writer.writerow(map(_inert, columns))
    writer.writerows([_inert(row.get(column, "")) for column in columns] for row in rows)
    with atomic.replacing(path) as file:
        file.write(text.getvalue().encode())


def _inert(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky else value
