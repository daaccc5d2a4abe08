"""``skydot plan`` and ``skydot scenario``."""

from pathlib import Path
from typing import Annotated

import typer

import skydot
from skydot._base import atomic

from ._output import JsonOption, console_for, print_json, printable
from ._plan_view import print_comparison, print_plan

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a built-in name like paper.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, like prices.crash_penalty=1.5."),
]


def read_scenario(source: str, changes: list[str] | None) -> "skydot.Scenario":
    from skydot.planner._scenario_file import parse_change

    return skydot.load_scenario(source, dict(map(parse_change, changes or [])))


def plan(
    source: ScenarioArgument,
    method: Annotated[
        str | None,
        typer.Option(help="sip, dip, evf, random, all-local or all-offload.  [default: sip]"),
    ] = None,
    changes: SetOption = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save the plan as JSON.")
    ] = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Price the baselines and perfect information too.")
    ] = False,
    joint_types: Annotated[
        bool, typer.Option("--joint-types", help="Choose UAV types by the cost of both phases.")
    ] = False,
    time_limit: Annotated[
        float | None, typer.Option(help="Seconds, after which the best plan so far is taken.")
    ] = None,
    export: Annotated[
        Path | None, typer.Option(help="Write the stochastic program as .lp or .mps.")
    ] = None,
    seed: Annotated[int, typer.Option(help="For the methods that draw at random.")] = 0,
    as_json: JsonOption = False,
) -> None:
    """Decide what to reserve, what to subscribe to, and how to split each job."""
    from skydot import planner

    console = console_for(as_json)
    scenario = read_scenario(source, changes)
    if output is not None:
        if Path(source).exists() and output.exists() and output.samefile(source):
            raise skydot.InputError(
                f"{output}: the plan would replace its scenario; name another file"
            )
        atomic.check_writable(output)
    if export is not None:
        planner.export_model(scenario, export, joint_types=joint_types)
    made = planner.plan(
        scenario, method, joint_types=joint_types, time_limit_s=time_limit, seed=seed
    )
    if output is not None:
        made.save(output)
    document = made.to_dict()
    print_plan(console, made)
    if compare:
        comparison = planner.compare(
            scenario, joint_types=joint_types, time_limit_s=time_limit, seed=seed
        )
        document["comparison"] = comparison.model_dump(mode="json")
        print_comparison(console, comparison)
    for path in filter(None, (export, output)):
        console.print(printable(f"Wrote {path}"), soft_wrap=True)
    if as_json:
        print_json(document)


def scenario(
    name: Annotated[str, typer.Argument(help="The built-in scenario.")] = "paper",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A new file, in place of standard output.")
    ] = None,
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
