"""``skydot plan``."""

from pathlib import Path
from typing import Annotated

import typer

import skydot
from skydot._base import atomic

from ._options import (
    JsonOption,
    ScenarioArgument,
    SetOption,
    WithOption,
    check_not_an_input,
    read_scenario,
)
from ._output import console_for, print_json, printable
from ._plan_view import print_comparison, print_plan


def plan(
    source: ScenarioArgument,
    method: Annotated[
        str | None,
        typer.Option(
            help="adaptive, sip, dip, evf, random, all-local or all-offload.  "
            "[default: adaptive if the scenario has latencies, else sip]"
        ),
    ] = None,
    parts: WithOption = None,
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
    from skydot.planner.internal import has_latencies

    console = console_for(as_json)
    scenario = read_scenario(source, parts, changes)
    if output is not None:
        check_not_an_input(output, source, *(parts or []))
        atomic.check_writable(output)
    if (compare or export) and has_latencies(scenario) and method in (None, "adaptive"):
        raise skydot.InputError(
            "--compare and --export are for the paper's programs; add --method sip, or compare "
            "methods under latencies with skydot fly --simulate --method"
        )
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
