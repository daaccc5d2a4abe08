"""Where words go. With ``--json``, standard output carries one document and nothing else."""

import json
import re
import sys
from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table


def console_for(as_json: bool) -> Console:
    """Markup is off, so that brackets in a user's names stay text."""
    return Console(stderr=as_json, markup=False, highlight=False, emoji=False)


def printable(text: str) -> str:
    """Show control characters, which could break the line or steer the terminal, as escapes."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", lambda found: ascii(found[0])[1:-1], text)


def new_table(title: str, *columns: str) -> Table:
    """Columns whose names start with > are right-aligned."""
    table = Table(
        title=title,
        title_justify="left",
        title_style="bold",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        show_edge=False,
        min_width=len(title),
    )
    for name in columns:
        table.add_column(
            name.lstrip(">"), justify="right" if name[:1] == ">" else "left", overflow="fold"
        )
    return table


def print_table(console: Console, table: Table) -> None:
    console.print()
    console.print(table)


def figure(value: float) -> str:
    """Four significant digits, without an exponent for sizes that people can read."""
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:#.4g}" if abs(value) >= 1e-3 else f"{value:.2g}"


def size_name(size: Sequence[object]) -> str:
    return str(size[0]) if len(set(size)) == 1 else "×".join(map(str, size))


def say_error(message: str) -> None:
    print(f"skydot: {printable(message)}", file=sys.stderr)


def print_json(document: dict[str, Any]) -> None:
    print(json.dumps(document, indent=2, allow_nan=False), flush=True)
