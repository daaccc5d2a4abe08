"""Refusing a scenario tree that is too large, before any of it is built."""

import math
from collections.abc import Mapping
from decimal import Decimal

from skydot._base.errors import InputError
from skydot.planner._model.fleets import Fleet, flying_fleets
from skydot.planner._model.periods import alike_periods, alike_slots, losses_in, sizes_in, wind_in
from skydot.planner._model.scenario import Scenario

from .tree import FIRST_SPLIT

# Pyomo needs about 1 GB and a minute to hand HiGHS this many.
_MOST_VARIABLES = 500_000
_VARIABLES_BESIDE_OFFLOADS = 5


def check_size(scenario: Scenario, reserved: Mapping[int, Fleet] | None) -> None:
    """Raise if the programs have too many variables. With no ``reserved``, all types count."""
    nodes = decisions = 0
    for slot, *_ in alike_slots(scenario):
        if reserved is None:
            weathers, types = wind_in(scenario, slot).count(), len(scenario.uav_types)
        else:
            weathers, types = flying_fleets(scenario, slot, reserved[slot]).count(), 1
        for periods in alike_periods(scenario, slot):
            tree_nodes, tree_decisions = _count_decisions(scenario, slot, periods.first)
            nodes += weathers * tree_nodes
            decisions += weathers * types * tree_decisions
    variables = decisions * (len(scenario.base_stations) + _VARIABLES_BESIDE_OFFLOADS)
    if variables > _MOST_VARIABLES:
        raise InputError(
            f"the scenario tree is too large: {_figure(nodes)} nodes and {_figure(variables)} "
            f"variables, and the limit is {_MOST_VARIABLES:,} variables; use fewer stages or "
            "outcomes, or let stations share their draws"
        )


def _figure(count: int) -> str:
    return (
        f"{count:,}" if count < 10**12 else f"over {Decimal(10) ** Decimal(count).adjusted():.0e}"
    )


def _count_decisions(scenario: Scenario, slot: int, period: int) -> tuple[int, int]:
    """An upper limit on the tree's nodes, and the number of the UAVs' decisions in them."""
    sizes = sizes_in(scenario, slot, period).count()
    nodes, level = sizes, sizes
    each = [sizes] * len(scenario.charging_stations)
    decisions = sum(each)
    for stage in range(FIRST_SPLIT + 1, scenario.stages + 1):
        losses = losses_in(scenario, slot, stage)
        harmless = math.prod(sum(not any(lost) for _, lost in g.outcomes) for g in losses.groups)
        level *= losses.count() - harmless
        nodes += level
        for station, outcomes in enumerate(losses.marginals()):
            each[station] *= losses.count() // len(outcomes) * sum(lost > 0 for _, lost in outcomes)
        decisions += sum(each)
        if decisions > 10**30:  # The exact figure would take long, and help no one.
            break
    return min(nodes, decisions), decisions
