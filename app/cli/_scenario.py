"""``skydot scenario``."""

from typing import Annotated

import typer

import skydot

from ._options import (
    JsonOption,
    NewFileOption,
)
from ._output import console_for, emit_toml


def scenario(
    name: Annotated[str, typer.Argument(help="paper or stragglers.")] = "paper",
    output: NewFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write out a built-in scenario, with comments, as a starting point."""
    from skydot.planner.internal import built_in_text, scenario_dict

    text = built_in_text(name)
    emit_toml(
        console_for(as_json), text, scenario_dict(skydot.load_scenario(name)), output, as_json
    )
