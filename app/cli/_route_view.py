"""What a plan does along its routes, in the terminal."""

from __future__ import annotations

from collections.abc import Callable
from itertools import groupby, pairwise
from typing import TYPE_CHECKING

from rich.console import Console

from skydot._base.words import counted, size_name

from ._output import new_table, print_table, printable

if TYPE_CHECKING:
    from skydot.planner import Plan
    from skydot.planner.internal import Decision

_MOST_UAVS, _MOST_ROWS = 3, 30


def print_routes(console: Console, plan: Plan, orders: Callable[[Decision], str]) -> None:
    """A table for each of the first few UAVs, in the first slot and if none crashes."""
    for uav in range(min(_MOST_UAVS, len(plan.scenario.charging_stations))):
        _print_route(console, plan, uav, orders)
    if (more := len(plan.scenario.charging_stations) - _MOST_UAVS) > 0:
        console.print(f"… and {counted(more, 'more UAV')}; see --json")
    others = " and slots" * (plan.scenario.time.slots > 1)
    console.print(f"Rows show the likeliest size; --json has all sizes{others}.", style="dim")


def _print_route(console: Console, plan: Plan, uav: int, orders: Callable[[Decision], str]) -> None:
    from skydot.planner import internal  # It loads NumPy, which --help avoids.

    scenario, home = plan.scenario, plan.scenario.charging_stations[uav]
    flown = internal.deployments_in(scenario, plan.reservations, 1)[uav]
    periods, stations, firsts = range(1, scenario.time.periods(1) + 1), [], []
    for period in periods:
        schedules = internal.schedules_for(plan, 1, period)
        schedule = max(schedules, key=lambda each: each.probability)
        stations.append(sorted(internal.stations_by_uav([schedule])[home.name]))
        own = [each for each in schedule.decisions if (each.station, each.stage) == (home.name, 2)]
        firsts.append(max(own, key=lambda each: each.probability))
    count = sum(internal.handovers(*pair) for pair in pairwise(stations))
    where = f"flies {flown.route.describe()}" if flown.route else "hovers"
    title = printable(f"{home.name} {where}, with {counted(count, 'handover')}")
    columns = ">periods", "stations", ">link Mbit/s", ">size", "first round"
    table = new_table(title + " in slot 1" * (scenario.time.slots > 1), *columns)

    def choices(period: int) -> tuple[list[str], str, str]:
        return stations[period - 1], size_name(firsts[period - 1].size), orders(firsts[period - 1])

    def mbit_s(period: int) -> float:
        """Of the fastest link that it uses, or with none the fastest that it could use."""
        position = internal.flight_state(scenario, home, flown, period).position
        rates = internal.uplink_rates_bit_s(scenario, flown.uav_type, position)
        return max((rates[name] for name in stations[period - 1] or rates), default=0) / 1e6

    runs = [(key, list(run)) for key, run in groupby(periods, choices)]
    for (names, size, order), run in runs[:_MOST_ROWS]:
        rates = sorted(map(mbit_s, run))
        table.add_row(
            _span(str(run[0]), str(run[-1])),
            printable(", ".join(names)) or "none",
            _span(f"{rates[0]:.3g}", f"{rates[-1]:.3g}") if rates[-1] else "no link",
            size,
            order,
        )
    print_table(console, table)
    if len(runs) > _MOST_ROWS:
        console.print(f"… and {counted(len(runs) - _MOST_ROWS, 'more row')}; see --json")


def _span(first: str, last: str) -> str:
    return first if first == last else f"{first} to {last}"
