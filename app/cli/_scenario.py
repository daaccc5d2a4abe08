"""``skydot scenario``."""

from typing import Annotated

import typer

import skydot
from skydot._base import atomic

from ._options import (
    JsonOption,
    NewFileOption,
)
from ._output import console_for, print_json, printable


def scenario(
    name: Annotated[str, typer.Argument(help="paper or stragglers.")] = "paper",
    output: NewFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write out a built-in scenario, with comments, as a starting point."""
    from skydot.planner._scenario_file import built_in_text

    text = built_in_text(name)
    if output is not None:
        atomic.write_new(output, text)
        console_for(as_json).print(printable(f"Wrote {output}"), soft_wrap=True)
    if as_json:
        print_json(skydot.load_scenario(name).model_dump(mode="json", exclude_none=True))
    elif output is None:
        print(text, end="")
