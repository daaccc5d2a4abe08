"""What happens to a mission, whoever flies it.

Each draw depends only on the seed and on what it is for, so different policies, and the two
clocks, meet the same weather, jobs and latencies.
"""

import hashlib
import math
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import TypeVar

from skydot._base import checks
from skydot._base.arrays import Shape
from skydot._base.errors import InputError
from skydot.planner import Scenario
from skydot.planner.internal import (
    Distribution,
    correlation_time_s,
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
    """``flight`` counts the slots flown, and ``number`` the periods, through all repetitions.

    ``place`` is the period's number within its slot, from 1.
    """

    number: int
    flight: int
    slot: int
    place: int
    strong_wind: tuple[bool, ...]
    sizes: tuple[Shape, ...]

    def turns(self) -> list[int]:
        """All UAVs begin at once. Smaller jobs are ready first, and equal ones take turns."""
        fleet = len(self.sizes)
        return sorted(
            range(fleet), key=lambda uav: (math.prod(self.sizes[uav]), (uav + self.number) % fleet)
        )


# Whether a copy is lost, and two uniform numbers for its delay and its slow-down. The times that
# those stand for depend on where and when it is served.
CopyDraws = tuple[bool, float, float]


def longest_correlation_s(scenario: Scenario) -> float:
    """The longest that any station's trouble lasts; 0 if each copy's is independent."""
    laws = (latency_at(scenario, base) for base in scenario.base_stations)
    return max(map(correlation_time_s, filter(None, laws)), default=0)


class World:
    def __init__(self, scenario: Scenario, seed: int, slowdowns: Sequence[Slowdown]) -> None:
        self._scenario, self._seed, self.slowdowns = scenario, seed, slowdowns
        self._latencies = {base.name: latency_at(scenario, base) for base in scenario.base_stations}
        self.timed = has_latencies(scenario)
        self._correlation_s = longest_correlation_s(scenario)
        self._losses = cache(partial(losses_in, scenario))
        for slowdown in slowdowns:
            if checks.instance("a slow-down", slowdown, Slowdown).station not in self._latencies:
                hint = checks.suggestion(str(slowdown.station), list(self._latencies))
                raise InputError(f"no base station is called {slowdown.station!r}; {hint}")

    def periods(self, flight: int = 0) -> Iterator[Period]:
        """The scenario's slots and periods, over and over, from the start of a flight."""
        scenario, time = self._scenario, self._scenario.time
        lengths = [time.periods(slot) for slot in range(1, time.slots + 1)]
        number = flight // time.slots * sum(lengths) + sum(lengths[: flight % time.slots])
        winds = cache(partial(wind_in, scenario))
        demands = lru_cache(maxsize=4096)(partial(sizes_in, scenario))
        named = {place for each in scenario.demand.overrides for place in each.periods or ()}
        while True:
            slot = flight % scenario.time.slots + 1
            wind = self._draw(winds(slot), f"wind {flight}")
            for place in range(1, scenario.time.periods(slot) + 1):
                sizes = self._draw(demands(slot, place * (place in named)), f"size {number}")
                yield Period(number, flight, slot, place, wind, sizes)
                number += 1
            flight += 1

    def copy_draws(
        self, period: Period, uav: int, round: int, split: Split, at_s: float
    ) -> list[CopyDraws | None]:
        """The draws of each copy that a round offloads; None if its station has an outage then."""
        job = period.number * len(period.sizes) + uav
        copies: list[CopyDraws | None] = []
        for station, count in split.offload.items():
            if (law := self._latencies[station]) is None:
                copies += [(False, 0, 0)] * count
                continue
            outage_draw, *draws = self._uniforms(f"copies {job} {round} {station}", 1 + 3 * count)
            if law.outage_spell_s:
                outage_draw = self._uniform(f"outage {station} {at_s // law.outage_spell_s}")
            if outage_draw < law.outage_probability:
                copies += [None] * count
            else:
                lost = [each < law.loss_probability for each in draws[::3]]
                copies += zip(lost, draws[1::3], draws[2::3], strict=True)
        if not self.timed and round + 2 <= self._scenario.stages:
            losses = self._losses(period.slot, round + 2)
            count = min(len(copies), self._draw(losses, f"loss {period.number} {round}")[uav])
            copies[:count] = [(True, 0, 0)] * count
        return copies

    def start_s(self, period: Period) -> float:
        """When a period's jobs begin, in the time by which lasting trouble comes and goes.

        This does not depend on how long earlier jobs took, or a policy could gain by waiting until
        trouble ends. It is a random moment of the period, so that jobs do not keep step with
        spells.
        """
        within = self._uniform(f"start {period.number}") if self._correlation_s else 0
        return (period.number + within) * self._scenario.time.period_s

    def slowdown_factor(self, station: str, job: int) -> float:
        """The factor of the slow-downs that the scenario does not mention."""
        factor = 1.0
        for each in self.slowdowns:
            if each.station == station and job >= each.after_jobs:
                factor *= each.factor
        return factor

    def service_s(
        self, station: str, server: int, draws: CopyDraws, compute_s: float, at_s: float
    ) -> float:
        """How long a copy keeps a server of speed 1. ``at_s`` counts from the mission's start."""
        if (law := self._latencies[station]) is None:
            return compute_s
        _, delay, slow = draws
        if law.sample_interval_s and law.samples_s:
            # Each lap starts somewhere else, or jobs could fall into step with the trace.
            lap, share = divmod(at_s / law.sample_interval_s / len(law.samples_s), 1)
            delay = (share + self._uniform(f"lap {station} {lap}")) % 1
        if law.slow_spell_s:
            slow = self._uniform(f"slow {station} {server} {at_s // law.slow_spell_s}")
        factor = law.scale * (law.slow_factor if slow < law.slow_probability else 1)
        return factor * (compute_s + delay_s(law, delay))

    def _uniform(self, purpose: str) -> float:
        return self._uniforms(purpose, 1)[0]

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
