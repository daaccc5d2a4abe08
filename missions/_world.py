"""What happens to a mission, whoever flies it.

Each draw depends only on the seed and on what it is for, so different policies, and the two
clocks, meet the same weather, jobs and latencies.
"""

import hashlib
import math
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import TypeVar

from skydot._base import checks
from skydot._base.arrays import Shape
from skydot._base.errors import InputError
from skydot.planner import Scenario
from skydot.planner.internal import (
    Distribution,
    JobCosts,
    delay_s,
    has_latencies,
    latency_at,
    losses_in,
    sizes_in,
    wind_in,
)
from skydot.runtime import Split

Value = TypeVar("Value")


@dataclass(frozen=True)
class Slowdown:
    """A surprise: once ``after_jobs`` jobs have flown, a base station takes ``factor`` as long."""

    station: str
    factor: float
    after_jobs: int = 0

    def __post_init__(self) -> None:
        checks.positive("a slow-down's factor", self.factor)
        checks.whole_number("a slow-down's after_jobs", self.after_jobs)


@dataclass(frozen=True, slots=True)
class Period:
    """``flight`` counts the slots flown, and ``number`` the periods, through all repetitions."""

    number: int
    flight: int
    slot: int
    strong_wind: tuple[bool, ...]
    sizes: tuple[Shape, ...]


class World:
    def __init__(self, scenario: Scenario, seed: int, slowdowns: Sequence[Slowdown]) -> None:
        self._scenario, self._seed, self._slowdowns = scenario, seed, slowdowns
        self._latencies = {base.name: latency_at(scenario, base) for base in scenario.base_stations}
        self._timed = has_latencies(scenario)
        self._losses = cache(partial(losses_in, scenario))
        for slowdown in slowdowns:
            if checks.instance("a slow-down", slowdown, Slowdown).station not in self._latencies:
                hint = checks.suggestion(str(slowdown.station), list(self._latencies))
                raise InputError(f"no base station is called {slowdown.station!r}; {hint}")
        # Without latencies a result comes just at its deadline, which a real clock needs slack for.
        self.deadline_stretch = 1 + (0 if self._timed else scenario.objective.deadline_margin)

    def periods(self) -> Iterator[Period]:
        """The scenario's slots and periods, over and over."""
        scenario, number, flight = self._scenario, 0, 0
        winds, demands = cache(partial(wind_in, scenario)), cache(partial(sizes_in, scenario))
        while True:
            slot = flight % scenario.time.slots + 1
            wind = self._draw(winds(slot), f"wind {flight}")
            for _ in range(scenario.time.periods(slot)):
                yield Period(
                    number, flight, slot, wind, self._draw(demands(slot), f"size {number}")
                )
                number += 1
            flight += 1

    def latencies_s(
        self, period: Period, uav: int, costs: JobCosts, round: int, split: Split
    ) -> list[float]:
        """For each copy that a round offloads, when it is back; infinite if it is lost."""
        job = period.number * len(period.sizes) + uav
        times_s: list[float] = []
        for station, count in split.offload.items():
            factor = 1.0
            for slowdown in self._slowdowns:
                if slowdown.station == station and job >= slowdown.after_jobs:
                    factor *= slowdown.factor
            if (law := self._latencies[station]) is None:
                times_s += [factor * costs.deadline_s] * count
                continue
            draws = self._uniforms(f"copies {job} {round} {station}", 1 + 3 * count)
            factor, server_s = factor * law.scale, costs.links[station].server_s
            for n in range(1, len(draws), 3):
                if draws[0] < law.outage_probability or draws[n] < law.loss_probability:
                    times_s.append(math.inf)
                else:
                    slow = law.slow_factor if draws[n + 2] < law.slow_probability else 1
                    times_s.append(factor * slow * (server_s + delay_s(law, draws[n + 1])))

        if not self._timed and round + 2 <= self._scenario.stages:
            losses = self._losses(period.slot, round + 2)
            lost = min(len(times_s), self._draw(losses, f"loss {period.number} {round}")[uav])
            times_s[:lost] = [math.inf] * lost
        return times_s

    def _uniforms(self, purpose: str, count: int) -> list[float]:
        digest = hashlib.shake_128(f"{self._seed} {purpose}".encode()).digest(4 * count)
        return [each / 2**32 for each in struct.unpack(f"<{count}I", digest)]

    def _draw(self, distribution: Distribution[Value], purpose: str) -> tuple[Value, ...]:
        drawn = []
        uniforms = self._uniforms(purpose, len(distribution.groups))
        for group, uniform in zip(distribution.groups, uniforms, strict=True):
            for outcome in group.outcomes:
                if (uniform := uniform - outcome[0]) < 0:
                    break
            drawn.append(outcome)
        return distribution.assemble(drawn)
