"""What no policy can beat: each UAV with foresight, less three standard errors of the sampling."""

import itertools
from collections.abc import Sequence
from functools import cache

import numpy as np

from skydot._base.arrays import Shape
from skydot.planner._model.costs import job_costs
from skydot.planner._model.fleets import type_cost
from skydot.planner._model.scenario import (
    BaseStation,
    Cut,
    Scenario,
    UavType,
    alike_slots,
    type_named,
)
from skydot.planner._model.scenario_file import load_scenario
from skydot.planner._plan import Share

from .job_model import JobModel, dollar_value
from .perfect_information import BestStation, Least, all_local, with_offloading
from .station_ranking import Nearby, codes_of
from .workload import Flights

_SAMPLES, _LEAST_SAMPLES, _MOST_SAMPLES = 50_000, 40, 10_000
_MOST_STATIONS_TOLD_APART, _MOST_JOBS = 4, 200


def allowed_types(scenario: Scenario, uav: int) -> Sequence[UavType]:
    name = scenario.charging_stations[uav].uav_type
    return [type_named(scenario, name)] if name else scenario.uav_types


class Bound:
    """``by_type`` has each UAV's least for each type that it may reserve."""

    def __init__(self, flights: Flights, seed: int) -> None:
        self._flights, self._scenario = flights, flights.scenario
        self._nearby, self._rng = (
            Nearby(self._scenario),
            np.random.default_rng([seed, flights.slot]),
        )
        jobs = sum(len(own) for sizes in flights.sizes for own in sizes) * len(
            self._scenario.uav_types
        )
        self._samples = min(
            _MOST_SAMPLES,
            max(_LEAST_SAMPLES, _SAMPLES // jobs // (1 + self._scenario.code.threshold // 16)),
        )
        self._apart = (
            len(self._scenario.base_stations) <= _MOST_STATIONS_TOLD_APART and jobs <= _MOST_JOBS
        )
        self._choices = _subscriptions(self._scenario.base_stations, self._apart)
        self._station = cache(
            lambda n, *job: BestStation.of(self._scenario, self._choices[n][1], *job)
        )
        self.by_type: list[dict[UavType, Least]] = []
        for uav in range(flights.fleet):
            flown = cache(lambda kind, uav=uav: self._flight(uav, kind))
            self.by_type.append({})
            for reserved in allowed_types(self._scenario, uav):
                least = Least()
                for kind, chance in flights.flying(uav, reserved).items():
                    least = least.plus(flown(kind), chance)
                self.by_type[-1][reserved] = least

    def with_phase_one(self, uav: int, reserved: UavType) -> Least:
        cost = type_cost(self._scenario, reserved, self._flights.strong_wind[uav])
        return self.by_type[uav][reserved].plus(Least(cost), dollar_value(self._scenario))

    def total(self, phase_one: bool) -> Least:
        total = Least()
        for uav, own in enumerate(self.by_type):
            total = total.plus(
                min(self.with_phase_one(uav, k) if phase_one else own[k] for k in own), 1
            )
        return total

    def _flight(self, uav: int, kind: UavType) -> Least:
        """A UAV pays at least an equal share of the subscriptions that it uses."""
        total, share = Least(), dollar_value(self._scenario) / self._flights.fleet
        for periods, sizes in zip(self._flights.demands, self._flights.sizes, strict=True):
            sums = [Least(), *(Least(share * fee) for fee, _ in self._choices)]
            for shape, chance in sizes[uav].items():
                by_code = [self._job(uav, kind, shape, code) for code in codes_of(self._scenario)]
                sums = [
                    each.plus(min(own), chance) for each, *own in zip(sums, *by_code, strict=True)
                ]
            total = total.plus(min(sums), periods.number)
        return total

    def _job(self, uav: int, kind: UavType, shape: Shape, code: Cut) -> list[Least]:
        """All local, and then with each choice of subscriptions."""
        scenario, home = self._scenario, self._scenario.charging_stations[uav]
        bases = list(scenario.base_stations) if self._apart else self._nearby.best_links(home, kind)
        job = JobModel(
            scenario, shape, code, bases, job_costs(scenario, home, kind, shape, code, bases)
        )
        found, seed = [all_local(job)], int(self._rng.integers(1 << 62))
        for number, (_, chosen) in enumerate(self._choices):
            links = [n for n, base in enumerate(bases) if not self._apart or base in chosen]
            link, station = (
                min(links, key=lambda n: job.send_s[n]),
                self._station(number, shape, code),
            )
            found.append(
                with_offloading(job, link, station, self._samples, seed) if station else found[0]
            )
        return found


def _subscriptions(
    bases: Sequence[BaseStation], apart: bool
) -> list[tuple[float, list[BaseStation]]]:
    """Sets of stations and their fees. Unless told ``apart``, all come at the cheapest one's."""
    if not apart:
        return [(min(base.subscription_per_period for base in bases), list(bases))] if bases else []
    free, dear = (
        [b for b in bases if bool(b.subscription_per_period) == paid] for paid in (False, True)
    )
    paid = (
        each
        for count in range(not free, len(dear) + 1)
        for each in itertools.combinations(dear, count)
    )
    return [(sum(base.subscription_per_period for base in each), [*free, *each]) for each in paid]


def least_cost(scenario: Scenario, seed: int) -> Share:
    scenario, total = load_scenario(scenario, {"objective.minimise": "cost"}), Least()
    for slots in alike_slots(scenario):
        total = total.plus(
            Bound(Flights(scenario, slots[0]), seed).total(phase_one=True), len(slots)
        )
    return Share(cost=total.sure, energy_j=total.energy_j)
