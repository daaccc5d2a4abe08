"""The jobs of one slot: what may come, and draws of it to play policies out on."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skydot._base.arrays import Array, Doubles, Integers, Shape
from skydot.planner._model.distribution import Distribution
from skydot.planner._model.scenario import (
    Scenario,
    UavType,
    alike_periods,
    largest_type,
    sizes_in,
    wind_in,
)

_MOST_PERIODS = 32  # Of a longer flight, about this many stand for the rest.


class Draws(NamedTuple):
    """By period, flight after flight, and by UAV."""

    demand: Integers  # Which of the slot's demands, by period alone.
    strong_wind: Array
    size: Integers  # Its place among the UAV's sizes under that demand.
    turns: Integers  # The UAVs in the order that they start.
    weights: Doubles  # A sum over periods with these gives the mean of a flight.
    flights: int

    @property
    def flight_periods(self) -> int:
        return len(self.demand) // self.flights


class Flights:
    """``sizes`` gives the chance of each, by demand and UAV."""

    def __init__(self, scenario: Scenario, slot: int) -> None:
        self.scenario, self.slot = scenario, slot
        self.demands = alike_periods(scenario, slot)
        self.fleet, self.periods = len(scenario.charging_stations), scenario.time.periods(slot)
        self._wind = wind_in(scenario, slot)
        self._sizes = [sizes_in(scenario, slot, each.first) for each in self.demands]
        self.sizes = [list(map(_merged, each.marginals())) for each in self._sizes]
        self.strong_wind = [_merged(each).get(True, 0.0) for each in self._wind.marginals()]
        self.largest = largest_type(scenario)

    def flying(self, uav: int, reserved: UavType) -> dict[UavType, float]:
        strong = 0.0 if reserved == self.largest else self.strong_wind[uav]
        chances = {self.largest: strong} | {reserved: 1 - strong}
        return {kind: chance for kind, chance in chances.items() if chance > 1e-12}

    def draw(self, periods: int, seed: Sequence[int]) -> Draws:
        """At least two whole flights, of about that many periods in all."""
        rng, share = np.random.default_rng(seed), min(1, _MOST_PERIODS / self.periods)
        numbers = np.array([each.number for each in self.demands])
        counts = np.maximum(1, np.rint(share * numbers)).astype(np.int64)
        flights = max(2, periods // int(counts.sum()))
        demand = np.tile(np.repeat(np.arange(len(counts)), counts), flights)
        wind = _drawn(self._wind, [[False, True]] * self.fleet, flights, rng)
        size, work = (
            np.zeros((len(demand), self.fleet), np.int64),
            np.zeros((len(demand), self.fleet)),
        )
        for number, (law, sizes) in enumerate(zip(self._sizes, self.sizes, strict=True)):
            own = demand == number
            size[own] = _drawn(law, list(map(list, sizes)), int(own.sum()), rng)
            for uav, shapes in enumerate(sizes):
                work[own, uav] = np.prod(list(shapes), axis=1, dtype=float)[size[own, uav]]
        rotation = (
            np.arange(self.fleet) + rng.integers(self.fleet, size=(len(demand), 1))
        ) % self.fleet
        return Draws(
            demand,
            np.repeat(wind > 0, counts.sum(), axis=0),
            size,
            np.lexsort((rotation, work)),
            (numbers / counts / flights)[demand],
            flights,
        )


def _merged(outcomes: list[tuple[float, Any]]) -> dict[Any, float]:
    chances: defaultdict[Shape | bool, float] = defaultdict(float)
    for chance, value in outcomes:
        chances[value] += chance
    return dict(chances)


def _drawn(
    law: Distribution[Any], values: Sequence[list[Any]], count: int, rng: np.random.Generator
) -> Integers:
    """Places in each UAV's ``values``. Each outcome comes about as often as it should."""
    drawn = np.empty((count, len(values)), np.int64)
    for group in law.groups:
        edges = np.cumsum([chance for chance, _ in group.outcomes])[:-1]
        places = [
            [values[uav].index(value) for uav, value in zip(group.stations, each, strict=True)]
            for _, each in group.outcomes
        ]
        levels = (rng.permutation(count) + rng.random()) / count
        drawn[:, group.stations] = np.array(places)[np.searchsorted(edges, levels, "right")]
    return drawn
