"""Where words go. With ``--json``, standard output carries one document and nothing else."""

import json
import re
import sys
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from skydot._formats import atomic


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


def say_error(message: str) -> None:
    print(f"skydot: {printable(message)}", file=sys.stderr)


def print_json(document: dict[str, Any]) -> None:
    print(json.dumps(document, indent=2, allow_nan=False), flush=True)


def emit_toml(
    console: Console, text: str, document: dict[str, Any], output: Path | None, as_json: bool
) -> None:
    """Print TOML or write it to a new file; with ``--json``, print ``document`` in its place."""
    if output is not None:
        atomic.write_new(output, text)
        console.print(printable(f"Wrote {output}"), soft_wrap=True)
    if as_json:
        print_json(document)
    elif output is None:
        print(text, end="")
