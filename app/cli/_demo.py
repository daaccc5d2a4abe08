"""``skydot demo``: the three uses that the README shows."""

from typing import Annotated, Any

import typer
from rich.console import Console

import skydot

from ._experiment import print_summary
from ._mission_view import print_mission
from ._options import JsonOption
from ._output import console_for, print_json
from ._plan_view import print_plan
from ._timeline import limit_sentence, print_timeline, summary

_SIZE = 1500
_TROUBLE = "speed:0.05 + speed:0.25@far + stationlink:1Gbps,2ms + drop:0.15"
_EXPERIMENT = {
    "schemes": ["uncoded", "speculation", "replication", "polydot"],
    "stragglers": ["delay:100ms + slow:10,0.1"],
    "jobs": 400,
}


def demo(
    seed: Annotated[int, typer.Option(min=0, help="Draws the matrices and the stragglers.")] = 1,
    as_json: JsonOption = False,
) -> None:
    """Show a product on unreliable servers, an experiment, and a planned mission."""
    console = console_for(as_json)
    console.rule("1. A real product on slow and unreliable servers", align="left")
    document = _one_product(console, seed)

    console.print()
    console.rule("2. An experiment: which scheme copes best with stragglers?", align="left")
    console.print("Eight simulated servers take 0.1 s for a call, but one call in ten takes 1 s.")
    with console.status("Simulating"):
        results = skydot.run_experiment(_EXPERIMENT, simulate=True, seed=seed)
    print_summary(console, results)

    console.print()
    console.rule("3. A mission: a drone flies past three 5G sites", align="left")
    scenario = skydot.load_scenario("survey")
    with console.status("Planning; the first run compiles the kernels"):
        plan = skydot.plan(scenario)
    print_plan(console, plan, brief=True)
    console.print()
    mission = skydot.fly(scenario, plan, simulate=True, jobs=4000, seed=seed)
    print_mission(console, scenario, mission)
    if as_json:
        print_json(document | {"experiment": results.summary, "mission": mission.to_dict()})
    if not document["error"] <= document["report"]["tolerance"]:
        raise skydot.SkydotError("the product was out of tolerance")


def _one_product(console: Console, seed: int) -> dict[str, Any]:
    import numpy as np

    from skydot.coding.internal import relative_error

    a, b = np.random.default_rng(seed).normal(size=(2, _SIZE, _SIZE))
    console.print(f"A {_SIZE}×{_SIZE} product on two emulated hosts, with two servers each.")
    console.print("Those of 'far' are four times slower, and 15% of all results get lost.")
    console.print("The master is told none of this.\n")
    with (
        console.status("Multiplying; the first run compiles the kernels"),
        skydot.Cluster(stations={"near": 2, "far": 2}, stragglers=_TROUBLE, seed=seed) as cluster,
    ):
        result = skydot.Master(cluster, local=False).run(a, b)

    print_timeline(console, result.report)
    error = relative_error(result.product, a @ b, a, b)
    console.print(f"\n{summary(result.report)}\n{limit_sentence(result.report)}")
    console.print(
        f"Largest error against NumPy: {error:.1e} of row norm × column norm", style="bold"
    )
    return {"error": error, "report": result.report.to_dict()}
