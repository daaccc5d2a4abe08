"""Arguments and options that several commands share."""

import os
from pathlib import Path
from typing import Annotated

import typer

import skydot

ScenarioArgument = Annotated[
    str,
    typer.Argument(metavar="SCENARIO", help="A TOML file, or the built-in paper or stragglers."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, like prices.crash_penalty=1.5."),
]
WithOption = Annotated[
    list[Path] | None,
    typer.Option("--with", help="A file of sections to use instead, as skydot fit writes."),
]
JsonOption = Annotated[
    bool, typer.Option("--json", help="Print one JSON document on standard output.")
]
NewFileOption = Annotated[
    Path | None, typer.Option("--output", "-o", help="A new file, in place of standard output.")
]

ServersOption = Annotated[
    int | None,
    typer.Option(help="Edge servers in all.  [default: 6, or with --address one for each core]"),
]
StationsOption = Annotated[
    int | None, typer.Option(help="Base stations that share them.  [default: 1]")
]
StragglersOption = Annotated[
    str | None, typer.Option(metavar="SPEC", help="Trouble to inject, like drop:0.3+exp:0.1,0.5.")
]
StragglerSeedOption = Annotated[int | None, typer.Option(help="Makes the stragglers repeatable.")]
NodeOption = Annotated[
    list[str] | None,
    typer.Option(
        "--node",
        metavar="STATION:LABEL=VALUE",
        help="Put a station on a Ray node, by label or resource.",
    ),
]
AddressOption = Annotated[
    str | None,
    typer.Option(help="skydot://HOST for served hosts, or a Ray cluster's HOST:PORT or auto."),
]


def read_scenario(
    source: str, parts: list[Path] | None, changes: list[str] | None
) -> "skydot.Scenario":
    from skydot.planner.internal import parse_change, read_sections

    replaced = {key: value for path in parts or [] for key, value in read_sections(path).items()}
    return skydot.load_scenario(source, replaced | dict(map(parse_change, changes or [])))


def parse_nodes(options: list[str] | None) -> dict[str, str]:
    return {
        station: selector
        for station, _, selector in (each.partition(":") for each in options or [])
    }


def check_not_an_input(output: Path, *inputs: str | Path | None) -> None:
    for path in filter(None, inputs):
        if os.path.realpath(output) == os.path.realpath(path):
            raise skydot.InputError(f"{output}: this file is already in use here; name another")
