"""Phase one: which type of UAV each station reserves for each slot (equations 17 to 22)."""

from collections.abc import Iterable, Sequence
from typing import Any

import pyomo.environ as pyo

from skydot.planner._model.costs import crash_cost, reservation_cost
from skydot.planner._model.fleets import Fleet
from skydot.planner._model.flight import deployments
from skydot.planner._model.periods import wind_in
from skydot.planner._model.scenario import Scenario, largest_type
from skydot.planner._solver import Solver, new_model, whole


def add_reservation(block: Any, scenario: Scenario, slots: Iterable[int]) -> None:
    """Give ``block`` the variables ``reserve`` and ``replace``, and the expression ``cost``."""
    types = range(len(scenario.uav_types))
    largest = scenario.uav_types.index(largest_type(scenario))
    winds = {
        (slot, station): outcomes
        for slot in slots
        for station, outcomes in enumerate(wind_in(scenario, slot).marginals())
    }
    cases = [(*place, case) for place, outcomes in winds.items() for case in range(len(outcomes))]

    block.reserve = pyo.Var(list(winds), types, domain=pyo.Binary)
    block.replace = pyo.Var(cases, domain=pyo.Binary)

    def one_type(_: Any, slot: int, station: int) -> Any:
        """Equation 19."""
        return sum(block.reserve[slot, station, kind] for kind in types) == 1

    def one_flies(_: Any, slot: int, station: int, case: int) -> Any:
        """Equation 20."""
        survivors = [largest] if winds[slot, station][case][1] else types
        flying = sum(block.reserve[slot, station, kind] for kind in survivors)
        return flying + block.replace[slot, station, case] == 1

    block.one_type = pyo.Constraint(list(winds), rule=one_type)
    block.one_flies = pyo.Constraint(cases, rule=one_flies)
    for slot, station in winds:
        home = scenario.charging_stations[station]
        allowed = [each.uav_type for each in deployments(scenario, home, slot)]
        for kind, uav in enumerate(scenario.uav_types):
            block.reserve[slot, station, kind].setub(int(uav in allowed))

    per_crash = crash_cost(scenario)
    block.cost = pyo.Expression(
        expr=sum(
            reservation_cost(scenario, scenario.uav_types[kind]) * variable
            for (_, _, kind), variable in block.reserve.items()
        )
        + sum(
            winds[slot, station][case][0] * per_crash * variable
            for (slot, station, case), variable in block.replace.items()
        )
    )


def reserved_fleet(block: Any, scenario: Scenario, slot: int) -> Fleet:
    """Read one slot's types from a solved block."""
    return tuple(
        next(
            uav
            for n, uav in enumerate(scenario.uav_types)
            if whole(block.reserve[slot, station, n])
        )
        for station in range(len(scenario.charging_stations))
    )


def reserve(scenario: Scenario, slots: Sequence[int], solver: Solver) -> dict[int, Fleet]:
    model = new_model()
    add_reservation(model, scenario, slots)
    model.objective = pyo.Objective(expr=model.cost)
    solver.solve(model, limited=False)  # It is tiny, and there is no plan without it.
    return {slot: reserved_fleet(model, scenario, slot) for slot in slots}
