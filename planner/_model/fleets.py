"""What a reserved fleet costs, and which UAVs really fly.

Strong wind crashes every type but the largest, and a UAV of the largest type replaces it.
"""

from .costs import on_demand_cost, reservation_cost
from .distribution import Distribution, StationGroup
from .periods import wind_in
from .scenario import Scenario, UavType, largest_type
from .tally import Tally

Fleet = tuple[UavType, ...]  # One type for each charging station.


def crash_probabilities(scenario: Scenario, slot: int, reserved: Fleet) -> list[float]:
    return [
        0.0 if uav == largest_type(scenario) else sum(chance for chance, strong in winds if strong)
        for uav, winds in zip(reserved, wind_in(scenario, slot).marginals(), strict=True)
    ]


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
        outcomes = tuple((chance, fleet) for fleet, chance in chances.items())
        groups.append(StationGroup(group.stations, outcomes))
    return Distribution(tuple(groups))
