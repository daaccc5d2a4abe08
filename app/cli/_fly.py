"""``skydot fly``."""

import re
from pathlib import Path
from typing import Annotated

import typer

import skydot
from skydot._base.words import counted
from skydot._formats import atomic
from skydot.report.mission_text import findings, warnings

from ._mission_view import print_mission
from ._options import (
    AddressOption,
    JsonOption,
    NodeOption,
    ScenarioArgument,
    SetOption,
    WithOption,
    check_not_an_input,
    parse_nodes,
    read_scenario,
)
from ._output import console_for, print_json, printable


def fly(
    source: ScenarioArgument,
    plan: Annotated[
        Path | None, typer.Option(help="A saved plan, in place of planning now.")
    ] = None,
    method: Annotated[str | None, typer.Option(help="How to plan now; as for skydot plan.")] = None,
    jobs: Annotated[
        int | None, typer.Option(help="[default: the scenario's own; 10,000 if simulated]")
    ] = None,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Use a virtual clock and no matrices.")
    ] = False,
    replan: Annotated[
        bool, typer.Option("--replan", help="Plan again when latencies drift.")
    ] = False,
    slow: Annotated[
        list[str] | None,
        typer.Option(metavar="STATION:FACTOR[@JOBS]", help="Slow a base station after some jobs."),
    ] = None,
    time_scale: Annotated[
        float | None, typer.Option(help="Real seconds for each second of the scenario.")
    ] = None,
    actors: Annotated[int, typer.Option(help="The most Ray actors for each base station.")] = 3,
    address: AddressOption = None,
    nodes: NodeOption = None,
    parts: WithOption = None,
    changes: SetOption = None,
    ledger: Annotated[Path | None, typer.Option(help="Write every job to this CSV file.")] = None,
    report: Annotated[
        Path | None, typer.Option(help="Write an HTML report, and its figures beside it.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Draws the weather, the jobs and the latencies.")] = 0,
    as_json: JsonOption = False,
) -> None:
    """Fly a scenario, and set what it cost beside what the plan predicted."""
    from skydot.files import write_rows

    console = console_for(as_json)
    scenario = read_scenario(source, parts, changes)
    slowdowns = [_parse_slowdown(text) for text in slow or []]
    if plan is not None and method is not None:
        raise skydot.InputError("give --plan or --method, not both")
    for path in filter(None, (ledger, report)):
        check_not_an_input(path, source, plan, *(parts or []))
        atomic.check_writable(path)
    with console.status("Planning") as status:
        chosen = (
            skydot.load_plan(plan) if plan else skydot.plan(scenario, method) if method else None
        )

        def progress(done: int, total: int) -> None:
            if not simulate or done % 100 == 0:
                status.update(f"Flown {done:,} of {total:,} jobs")

        mission = skydot.fly(
            scenario,
            chosen,
            jobs=jobs,
            simulate=simulate,
            seed=seed,
            replan=replan,
            slowdowns=slowdowns,
            time_scale=time_scale,
            actors=actors,
            address=address,
            nodes=parse_nodes(nodes),
            progress=progress,
        )
    print_mission(console, scenario, mission)
    if ledger is not None:
        rows = [
            each._asdict() | {"size": "x".join(map(str, each.size))} for each in mission.records
        ]
        write_rows(ledger, rows)
        console.print(printable(f"Wrote {ledger}"), soft_wrap=True)
    if report is not None:
        from skydot.report import mission_page, write_report

        notes = [*findings(scenario, mission), *warnings(scenario, mission)]
        page = mission_page(scenario, mission, notes)
        write_report(page, report, figures := report.with_name(f"{report.stem}-figures"))
        console.print(printable(f"Wrote {report}, and its figures in {figures}"), soft_wrap=True)
    if as_json:
        print_json(mission.to_dict())
    if mission.wrong_products:
        raise skydot.SkydotError(f"{counted(mission.wrong_products, 'product')} came out wrong")


def _parse_slowdown(text: str) -> "skydot.Slowdown":
    found = re.fullmatch(r"(.+):(\d*\.?\d+)(?:@(\d+))?", text)
    if not found:
        raise skydot.InputError(f"--slow must be like bs1:5 or bs1:5@200, got {text!r}")
    return skydot.Slowdown(found[1], float(found[2]), int(found[3] or 0))
