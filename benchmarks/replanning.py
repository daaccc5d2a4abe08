"""Re-planning against a planner that was told."""

import itertools

from rich.console import Console
from rich.table import Table

from skydot import Slowdown, fly, load_scenario, plan


def compare_replanning(before=400, after=2000):
    table = Table(
        "slowed", "factor", "kept the plan ÷ told", "re-planned ÷ told", "jobs until noticed"
    )
    scenario = load_scenario("stragglers")
    made = plan(scenario)
    for stations, factor in itertools.product((["bs1"], ["bs1", "bs2"]), (2, 5, 20)):
        law = scenario.latency.model_dump() | {"scale": factor}
        told = plan(
            load_scenario(scenario, {f"base_stations.{name}.latency": law for name in stations})
        )
        options = {
            "jobs": before + after,
            "slowdowns": [Slowdown(name, factor, before) for name in stations],
        }
        missions = [
            fly(scenario, chosen, simulate=True, replan=replan, **options)
            for chosen, replan in ((told, False), (made, False), (made, True))
        ]
        ideal, *others = (
            sum(each.cost for each in mission.records[before:]) for mission in missions
        )
        noticed = missions[2].replans[0].after_jobs - before
        table.add_row(
            ", ".join(stations),
            str(factor),
            *(f"{each / ideal:.3f}" for each in others),
            str(noticed),
        )
    return table


if __name__ == "__main__":
    Console().print(compare_replanning())
