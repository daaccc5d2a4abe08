"""Phase one: which type of UAV each station reserves for each slot (equations 17 to 22)."""

from collections.abc import Iterable, Sequence
from typing import Any

import pyomo.environ as pyo

from ._costs import crash_cost, on_demand_cost, reservation_cost
from ._distribution import Distribution, Group
from ._scenario import Scenario, UavType, largest_type, type_named, wind_in
from ._solver import Solver, new_model, whole
from ._tally import Tally

Fleet = tuple[UavType, ...]  # One type for each charging station.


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
        if name := scenario.charging_stations[station].uav_type:
            fixed = scenario.uav_types.index(type_named(scenario, name))
            block.reserve[slot, station, fixed].setlb(1)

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


def crash_probabilities(scenario: Scenario, slot: int, reserved: Fleet) -> list[float]:
    return [
        0.0 if uav == largest_type(scenario) else sum(chance for chance, strong in winds if strong)
        for uav, winds in zip(reserved, wind_in(scenario, slot).marginals(), strict=True)
    ]


def type_cost(scenario: Scenario, uav: UavType, strong_wind: float) -> float:
    """Phase one's for one station and slot, given the probability of strong wind."""
    crashes = strong_wind * (uav != largest_type(scenario))
    return reservation_cost(scenario, uav) + crashes * crash_cost(scenario)


def price_reservation(scenario: Scenario, slot: int, reserved: Fleet) -> Tally:
    tally = Tally()
    for uav, crash in zip(reserved, crash_probabilities(scenario, slot, reserved), strict=True):
        tally.charge(0, "reservation", 1, reservation_cost(scenario, uav))
        tally.charge(0, "replacement", crash, on_demand_cost(scenario))
        tally.charge(0, "crash_penalty", crash, scenario.prices.crash_penalty)
    return tally


def flying_fleets(scenario: Scenario, slot: int, reserved: Fleet) -> Distribution[UavType]:
    """The types that really fly. Weathers that leave the same fleet count as one."""
    groups = []
    for group in wind_in(scenario, slot).groups:
        chances: dict[Fleet, float] = {}
        for chance, winds in group.outcomes:
            flying = tuple(
                largest_type(scenario) if strong else reserved[station]
                for station, strong in zip(group.stations, winds, strict=True)
            )
            chances[flying] = chances.get(flying, 0) + chance
        groups.append(Group(group.stations, tuple((p, fleet) for fleet, p in chances.items())))
    return Distribution(tuple(groups))
