"""The jobs that one slot may bring, and samples of them to play policies out on."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skydot._base.arrays import Array, Doubles, Integers, Shape
from skydot.planner._model.costs import crash_cost, reservation_cost
from skydot.planner._model.distribution import Distribution
from skydot.planner._model.flight import Deployment, FlightState, flight_state
from skydot.planner._model.periods import alike_periods, losses_in, sizes_in, wind_in
from skydot.planner._model.scenario import (
    Scenario,
    has_latencies,
    has_routes,
    largest_type,
    routes_of,
)

from .station_ranking import StationRanking

_MOST_PERIODS = 32  # A longer flight is sampled as about this many periods.


class SampledPeriods(NamedTuple):
    """The periods of several flights, one after another. Arrays are by period and UAV."""

    demand: Integers  # By period only.
    strong_wind: Array
    size: Integers  # An index into the UAV's sizes under that demand.
    start_order: Integers  # The UAVs in the order in which they start, smallest job first.
    weights: Doubles  # By period only. A sum with these weights is the mean over flights.
    flights: int
    losses: Integers  # With a last axis for the round, which is empty if there are latencies.

    @property
    def flight_periods(self) -> int:
        return len(self.demand) // self.flights


class SlotWorkload:
    """The distributions of one slot's weather and job sizes.

    ``sizes[demand][uav]`` maps each shape to its probability. ``period_counts`` is the number of
    periods with each demand, and ``strong_wind`` is each UAV's chance of it. ``class_count`` is the
    number of job classes if every UAV may be of any type, and fly any of its routes.
    """

    def __init__(self, scenario: Scenario, slot: int) -> None:
        self.scenario, self.slot = scenario, slot
        self.demands = alike_periods(scenario, slot)
        self.period_counts = np.array([each.number for each in self.demands])
        self.fleet_size = len(scenario.charging_stations)
        self.periods = scenario.time.periods(slot)
        self._wind = wind_in(scenario, slot)
        self._sizes = [sizes_in(scenario, slot, each.first) for each in self.demands]
        self.sizes = [list(map(_chance_of_each, each.marginals())) for each in self._sizes]
        self.strong_wind = [_chance_of_each(each).get(True, 0.0) for each in self._wind.marginals()]
        self.largest = largest_type(scenario)
        routes = [len(routes_of(home)) for home in scenario.charging_stations]
        size_count = sum(len(own) * routes[n] for each in self.sizes for n, own in enumerate(each))
        self.class_count = size_count * len(scenario.uav_types)
        self.ranking = StationRanking(scenario)
        self.handover_price = scenario.prices.per_handover * has_routes(scenario)

    def type_cost(self, uav: int, reserved: Deployment) -> float:
        """The expected cost of phase one for one UAV."""
        scenario, crashes = (
            self.scenario,
            self.strong_wind[uav] * (reserved.uav_type != self.largest),
        )
        return reservation_cost(scenario, reserved.uav_type) + crashes * crash_cost(scenario)

    def flying(self, uav: int, reserved: Deployment) -> dict[Deployment, float]:
        """The chance that each type flies, since the largest takes over a crashed one's route."""
        strong = 0.0 if reserved.uav_type == self.largest else self.strong_wind[uav]
        chances = {Deployment(self.largest, reserved.route): strong} | {reserved: 1 - strong}
        return {each: chance for each, chance in chances.items() if chance > 1e-12}

    def flight_state(self, uav: int, flown: Deployment, demand: int) -> FlightState:
        home = self.scenario.charging_stations[uav]
        return flight_state(self.scenario, home, flown, self.demands[demand].first)

    def draw(self, periods: int, seed: Sequence[int]) -> SampledPeriods:
        """Sample about ``periods`` periods, in at least two whole flights."""
        rng, share = np.random.default_rng(seed), min(1, _MOST_PERIODS / self.periods)
        counts = np.maximum(1, np.rint(share * self.period_counts)).astype(np.int64)
        flights, fleet_size = max(2, periods // int(counts.sum())), self.fleet_size
        demand = np.tile(np.repeat(np.arange(len(counts)), counts), flights)
        wind = _stratified_sample(self._wind, [[False, True]] * fleet_size, flights, rng)
        size = np.zeros((len(demand), fleet_size), np.int64)
        work = np.zeros(size.shape)
        for number, (law, sizes) in enumerate(zip(self._sizes, self.sizes, strict=True)):
            own = demand == number
            size[own] = _stratified_sample(law, list(map(list, sizes)), int(own.sum()), rng)
            for uav, shapes in enumerate(sizes):
                work[own, uav] = np.prod(list(shapes), axis=1, dtype=float)[size[own, uav]]
        # A random rotation of the fleet breaks ties between jobs of equal work.
        shifts = rng.integers(fleet_size, size=(len(demand), 1))
        rotation = (np.arange(fleet_size) + shifts) % fleet_size
        return SampledPeriods(
            demand,
            np.repeat(wind > 0, counts.sum(), axis=0),
            size,
            np.lexsort((rotation, work)),
            (self.period_counts / counts / flights)[demand],
            flights,
            self._draw_losses(len(demand), rng),
        )

    def _draw_losses(self, periods: int, rng: np.random.Generator) -> Integers:
        """The copies that each round loses in the paper's model, which the next stage finds."""
        stages = range(0) if has_latencies(self.scenario) else range(3, self.scenario.stages + 1)
        losses = np.zeros((periods, self.fleet_size, len(stages)), np.int64)
        for round, stage in enumerate(stages):
            law = losses_in(self.scenario, self.slot, stage)
            counts = [list(_chance_of_each(each)) for each in law.marginals()]
            drawn = _stratified_sample(law, counts, periods, rng)
            for uav, own in enumerate(counts):
                losses[:, uav, round] = np.take(own, drawn[:, uav])
        return losses


def _chance_of_each(outcomes: list[tuple[float, Any]]) -> dict[Any, float]:
    chances: defaultdict[Shape | bool, float] = defaultdict(float)
    for chance, value in outcomes:
        chances[value] += chance
    return dict(chances)


def _stratified_sample(
    law: Distribution[Any], values: Sequence[list[Any]], count: int, rng: np.random.Generator
) -> Integers:
    """Draw indices into each UAV's ``values``, with each outcome close to its expected count."""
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
