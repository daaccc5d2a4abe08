"""``skydot plan``."""

from pathlib import Path
from typing import Annotated, Any

import typer

import skydot
from skydot._formats import atomic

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
from ._sweep import run_sweep


def plan(
    source: ScenarioArgument,
    method: Annotated[
        str | None,
        typer.Option(
            help="adaptive, sip, dip, evf, random, all-local or all-offload. "
            "With --sweep, several may be joined by commas.  "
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
    map_path: Annotated[
        Path | None, typer.Option("--map", help="Draw UAVs, stations and subscriptions, as .png.")
    ] = None,
    sweeps: Annotated[
        list[str] | None,
        typer.Option(
            "--sweep", metavar="KEY=VALUES", help="Plan for each of 1,2,5 or FIRST:LAST:STEP."
        ),
    ] = None,
    table: Annotated[Path | None, typer.Option(help="Write the sweep as CSV.")] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the sweep, as .png, .svg or .pdf.")
    ] = None,
    seed: Annotated[int, typer.Option(help="For the methods that draw at random.")] = 0,
    as_json: JsonOption = False,
) -> None:
    """Decide what to reserve, what to subscribe to, and how to split each job."""
    from skydot import planner, report

    console = console_for(as_json)
    scenario = read_scenario(source, parts, changes)
    written = [path for path in (output, export, map_path, table, plot) if path is not None]
    for number, path in enumerate(written):
        check_not_an_input(path, source, *(parts or []), *written[:number])
        atomic.check_writable(path)
    for path in filter(None, (map_path, plot)):
        report.check_picture(path)
    if sweeps and (output or compare or export or map_path):
        raise skydot.InputError("-o, --compare, --export and --map are for one plan, not a sweep")
    if not sweeps and (table or plot):
        raise skydot.InputError("--table and --plot go with --sweep; to draw one plan, use --map")
    options: dict[str, Any] = {"joint_types": joint_types, "time_limit_s": time_limit, "seed": seed}
    if sweeps:
        run_sweep(scenario, sweeps, method, options, table, plot, as_json)
        return
    if export is not None:
        planner.export_model(scenario, export, joint_types=joint_types)
    made = planner.plan(scenario, method, **options)
    if map_path is not None:
        report.draw_plan(made, map_path)
    if output is not None:
        made.save(output)
    document = made.to_dict()
    print_plan(console, made)
    if compare:
        comparison = planner.compare(scenario, **options)
        document["comparison"] = comparison.model_dump(mode="json")
        print_comparison(console, comparison)
    for path in written:
        console.print(printable(f"Wrote {path}"), soft_wrap=True)
    if as_json:
        print_json(document)
