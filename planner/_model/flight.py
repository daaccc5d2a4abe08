"""Which type flies which route, and where that puts a UAV in each period."""

import warnings
from collections.abc import Collection, Sequence
from typing import NamedTuple

from skydot._base.errors import InputError

from . import physics
from .periods import wind_in
from .route import Point, Route, trajectory
from .scenario import ChargingStation, Scenario, UavType, largest_type, routes_of, types_at


class Deployment(NamedTuple):
    """What a charging station sends out for a slot. With no route, the UAV hovers above it."""

    uav_type: UavType
    route: Route | None = None


class FlightState(NamedTuple):
    """Where a UAV is when a period begins, and its mean propulsion power during the period."""

    position: Point
    power_w: float


def flight_state(
    scenario: Scenario, home: ChargingStation, deployment: Deployment, period: int = 1
) -> FlightState:
    (uav, route), period_s = deployment, scenario.time.period_s
    if route is None:
        position = Point(home.x_m, home.y_m, uav.hover_height_m)
        return FlightState(position, physics.hover_power_w(scenario, uav))
    start_s = (period - 1) * period_s
    energy_j = _propulsion_j(scenario, uav, route, start_s, start_s + period_s)
    return FlightState(trajectory(route, uav.hover_height_m).position(start_s), energy_j / period_s)


def deployments(scenario: Scenario, home: ChargingStation, slot: int) -> list[Deployment]:
    """Those that the planner may choose among. It raises if the battery lasts for none.

    A route that is cut short would win by never leaving good coverage. So it is left out if another
    reaches its end within the longest slot.
    """
    every = [
        Deployment(uav, route) for uav in types_at(scenario, home) for route in routes_of(home)
    ]
    if not every[0].route:
        return every
    time = scenario.time
    slot_s, longest_s = time.periods(slot) * time.period_s, time.most_periods * time.period_s
    complete = [each for each in every if _arrival_s(each) <= longest_s * (1 + 1e-9)] or every
    winds = wind_in(scenario, slot).marginals()[scenario.charging_stations.index(home)]
    replacements = [largest_type(scenario)] * any(strong for _, strong in winds)

    def needed_j(each: Deployment) -> float:
        assert each.route
        return _propulsion_j(scenario, each.uav_type, each.route, 0, slot_s)

    def battery_share(each: Deployment) -> float:
        return needed_j(each) / each.uav_type.battery_j if each.uav_type.battery_j else 0.0

    def weakest(each: Deployment) -> Deployment:
        """Of the reserved type and of the one that replaces it after a crash."""
        return max(
            [each, *(Deployment(uav, each.route) for uav in replacements)], key=battery_share
        )

    if flyable := [each for each in complete if battery_share(weakest(each)) <= 1]:
        return flyable
    uav, route = best = min(map(weakest, complete), key=battery_share)
    assert route
    raise InputError(
        f"charging_stations.{home.name}: the battery cannot fly {route.describe()}"
        f"{', nor any other choice' * (len(complete) > 1)}. The slot of {slot_s:,.0f} s takes "
        f"{needed_j(best):,.0f} J, and the {uav.name} UAV"
        f"{', which flies in strong wind,' * (uav in replacements)} holds {uav.battery_j:,.0f} J; "
        "use fewer periods, another speed or a larger battery"
    )


def warn_of_unfinished_routes(scenario: Scenario, slot: int, flown: Sequence[Deployment]) -> None:
    slot_s = scenario.time.periods(slot) * scenario.time.period_s
    for home, each in zip(scenario.charging_stations, flown, strict=True):
        if each.route and _arrival_s(each) > slot_s * (1 + 1e-9):
            warnings.warn(
                f"{home.name} needs {_arrival_s(each):,.0f} s for {each.route.describe()}, but "
                f"slot {slot} ends after {slot_s:,.0f} s; raise time.periods_per_slot to finish it",
                stacklevel=1,
            )
            return


def handovers(before: Collection[str], after: Collection[str]) -> int:
    """A UAV makes one for each station that it may use in a period, and not in the one before."""
    return sum(station not in before for station in after)


def _arrival_s(deployment: Deployment) -> float:
    """When the UAV reaches its last waypoint. A loop has no end, so it counts as arrived."""
    uav, route = deployment
    return trajectory(route, uav.hover_height_m).arrival_s if route and not route.loop else 0.0


def _propulsion_j(
    scenario: Scenario, uav: UavType, route: Route, start_s: float, end_s: float
) -> float:
    path = trajectory(route, uav.hover_height_m)
    flown_s = path.flown_s(end_s) - path.flown_s(start_s)
    flying_j = flown_s * physics.flight_power_w(scenario, uav, route.speed_m_s)
    return flying_j + (end_s - start_s - flown_s) * physics.hover_power_w(scenario, uav)
