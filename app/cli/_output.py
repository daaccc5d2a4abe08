"""Where words go. With ``--json``, standard output carries one document and nothing else."""

import json
import re
import sys
from typing import Annotated, Any

import typer
from rich.console import Console

JsonOption = Annotated[
    bool, typer.Option("--json", help="Print one JSON document on standard output.")
]


def console_for(as_json: bool) -> Console:
    """Markup is off, so that brackets in a user's names stay text."""
    return Console(stderr=as_json, markup=False, highlight=False, emoji=False)


def printable(text: str) -> str:
    """Show control characters, which could break the line or steer the terminal, as escapes."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", lambda found: ascii(found[0])[1:-1], text)


def say_error(message: str) -> None:
    print(f"skydot: {printable(message)}", file=sys.stderr)


def print_json(document: dict[str, Any]) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))
