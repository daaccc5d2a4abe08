"""``skydot demo``."""

from typing import Annotated, Any

import typer
from rich.console import Console

import skydot

from ._mission_view import print_mission
from ._options import JsonOption
from ._output import console_for, print_json
from ._plan_view import print_plan
from ._timeline import print_timeline, summary

_SIZE = 1080
_STRAGGLERS = "exp:100ms,100ms + slow:10,0.2 + outage:1@bs2"
_DEADLINE_S = 0.8

# The built-in scenario, cut down so that its plan fits on a screen and it flies in seconds.
_MISSION = {
    "demand": {"sizes": [360, 480], "independent": True},
    "weather.strong_wind_probability": 0.4,
    "time.periods_per_slot": 6,
    "stages": 4,
}


def demo(
    seed: Annotated[int, typer.Option(min=0, help="Draws the matrices and the stragglers.")] = 1,
    as_json: JsonOption = False,
) -> None:
    """Recover from a shortfall in one product, then plan a mission and fly it on Ray."""
    console = console_for(as_json)
    console.rule("1. One product, while a station is dark", align="left")
    with console.status("Starting Ray"):
        cluster = skydot.Cluster(6, stations=2, stragglers=_STRAGGLERS, seed=seed)
    with cluster:  # Open to the end, so that the mission finds Ray running.
        document = _one_product(console, cluster, seed)

        console.print()
        console.rule("2. A plan for four UAVs and two unreliable base stations", align="left")
        scenario = skydot.load_scenario("stragglers", _MISSION)
        with console.status("Planning"):
            plan = skydot.plan(scenario)
        print_plan(console, plan, brief=True)

        console.print()
        console.rule("3. The plan, flown", align="left")
        with console.status("Starting the mission's servers") as status:
            mission = skydot.fly(
                scenario,
                plan,
                seed=seed,
                actors=2,
                progress=lambda done, total: status.update(f"Flown {done} of {total} jobs"),
            )
    print_mission(console, scenario, mission)
    if as_json:
        print_json(document | {"mission": mission.to_dict()})
    if mission.wrong_products or not document["error"] <= document["report"]["tolerance"]:
        raise skydot.SkydotError("a product was out of tolerance")


def _one_product(console: Console, cluster: "skydot.Cluster", seed: int) -> dict[str, Any]:
    import numpy as np

    from skydot.coding.internal import relative_error

    a, b = np.random.default_rng(seed).normal(size=(2, _SIZE, _SIZE))
    code = skydot.PolyDot(s=1, t=2)
    console.print(f"A {_SIZE}×{_SIZE} product, coded so that any {code.threshold} copies give it.")
    console.print("Six servers at two base stations. One copy in five is ten times slow,")
    console.print("and station bs2 has gone dark, which the master does not know.\n")
    with console.status("Multiplying; the first run compiles the kernels"):
        result = skydot.Master(cluster, code, deadline=_DEADLINE_S).run(a, b)

    print_timeline(console, result.report)
    error = relative_error(result.product, a @ b, a, b)
    console.print(f"\n{summary(result.report)}")
    console.print(
        f"Largest error against NumPy: {error:.1e} of row norm × column norm", style="bold"
    )
    return {"error": error, "report": result.report.to_dict()}
