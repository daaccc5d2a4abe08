"""A value that no plan can beat.

The bound relaxes the problem until it falls apart into single UAVs. No UAV waits for another. Each
subscribes as it likes, and pays only the fee divided by the size of the fleet. Handovers are
free. Each job costs what
`perfect_information` says. Every one of these changes can only lower the value.

The jobs' values are sampled, so the bound that is reported is three standard errors lower.
"""

import itertools
from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from skydot._base.arrays import Shape
from skydot.planner._model.flight import Deployment, FlightState, deployments
from skydot.planner._model.periods import alike_slots
from skydot.planner._model.scenario import BaseStation, Cut, Scenario, UavType
from skydot.planner._model.scenario_file import load_scenario
from skydot.planner._plan import Share

from .job_model import JobModel, codes_of, dollar_value
from .perfect_information import BoundEstimate, IdealStation, all_local, with_offloading
from .workload import SlotWorkload

_SAMPLES, _LEAST_SAMPLES, _MOST_SAMPLES = 50_000, 40, 10_000
_MOST_STATIONS_FOR_SUBSETS, _MOST_CLASSES_FOR_SUBSETS = 4, 200


class LowerBound:
    """The bound for one slot. ``by_deployment`` has phase two's, by UAV and reservation."""

    def __init__(self, workload: SlotWorkload, seed: int) -> None:
        scenario, classes = workload.scenario, workload.class_count
        self._workload, self._scenario = workload, scenario
        self._codes = codes_of(scenario)
        self._rng = np.random.default_rng([seed, workload.slot])
        samples = _SAMPLES // classes // (1 + scenario.code.threshold // 16)
        self._samples = min(_MOST_SAMPLES, max(_LEAST_SAMPLES, samples))
        few_stations = len(scenario.base_stations) <= _MOST_STATIONS_FOR_SUBSETS
        self._by_subset = few_stations and classes <= _MOST_CLASSES_FOR_SUBSETS
        self._station_sets = sets = _station_sets(scenario.base_stations, self._by_subset)
        self._ideal_station = cache(lambda n, *job: IdealStation.of(scenario, sets[n][1], *job))
        self.by_deployment: list[dict[Deployment, BoundEstimate]] = []
        for uav, home in enumerate(scenario.charging_stations):
            flight = cache(partial(self._flight, uav))
            self.by_deployment.append({})
            for reserved in deployments(scenario, home, workload.slot):
                least = BoundEstimate()
                for flown, chance in workload.flying(uav, reserved).items():
                    least = least.plus(flight(flown), chance)
                self.by_deployment[-1][reserved] = least

    def with_phase_one(self, uav: int, reserved: Deployment) -> BoundEstimate:
        cost = self._workload.type_cost(uav, reserved)
        return self.by_deployment[uav][reserved].plus(
            BoundEstimate(cost), dollar_value(self._scenario)
        )

    def total(self, phase_one: bool) -> BoundEstimate:
        """The fleet's bound, if each UAV takes the type and route whose bound is least."""
        total = BoundEstimate()
        for uav, own in enumerate(self.by_deployment):
            bounds = [self.with_phase_one(uav, each) if phase_one else own[each] for each in own]
            total = total.plus(min(bounds), 1)
        return total

    def _flight(self, uav: int, flown: Deployment) -> BoundEstimate:
        """The bound for one UAV's periods, with the best subscriptions for each demand."""
        total, share = BoundEstimate(), dollar_value(self._scenario) / self._workload.fleet_size
        for demand, periods in enumerate(self._workload.demands):
            at = self._workload.flight_state(uav, flown, demand)
            sums = [BoundEstimate(), *(BoundEstimate(share * fee) for fee, _ in self._station_sets)]
            for shape, chance in self._workload.sizes[demand][uav].items():
                by_code = [self._job(uav, flown.uav_type, shape, code, at) for code in self._codes]
                sums = [
                    each.plus(min(own), chance) for each, *own in zip(sums, *by_code, strict=True)
                ]
            total = total.plus(min(sums), periods.number)
        return total

    def _job(
        self, uav: int, uav_type: UavType, shape: Shape, code: Cut, at: FlightState
    ) -> list[BoundEstimate]:
        """One job's bounds: with no station, and then with each set of stations."""
        bases: Sequence[BaseStation] = self._scenario.base_stations
        if not self._by_subset:
            bases = self._workload.ranking.best_links(at)
        job = JobModel(self._scenario, uav, uav_type, shape, code, bases, at)
        found, seed = [all_local(job)], int(self._rng.integers(1 << 62))
        for number, (_, chosen) in enumerate(self._station_sets):
            links = [n for n, base in enumerate(bases) if not self._by_subset or base in chosen]
            links = [n for n in links if job.links[n].uplink_bit_s]
            if links and (station := self._ideal_station(number, shape, code)):
                found.append(
                    with_offloading(job, links, self._by_subset, station, self._samples, seed)
                )
            else:
                found.append(found[0])
        return found


def _station_sets(
    bases: Sequence[BaseStation], by_subset: bool
) -> list[tuple[float, list[BaseStation]]]:
    """The sets of stations to which a UAV may subscribe, each with its fee.

    Free stations are in every set. Without ``by_subset`` there is only one set, which has all
    stations at the fee of the cheapest.
    """
    if not by_subset:
        return [(min(base.subscription_per_period for base in bases), list(bases))] if bases else []
    free = [base for base in bases if not base.subscription_per_period]
    paid = [base for base in bases if base.subscription_per_period]
    return [
        (sum(base.subscription_per_period for base in chosen), [*free, *chosen])
        for count in range(0 if free else 1, len(paid) + 1)
        for chosen in itertools.combinations(paid, count)
    ]


def least_cost(scenario: Scenario, seed: int) -> Share:
    """The lower bound on a scenario's cost, whatever its objective."""
    scenario, total = load_scenario(scenario, {"objective.minimise": "cost"}), BoundEstimate()
    for slots in alike_slots(scenario):
        bound = LowerBound(SlotWorkload(scenario, slots[0]), seed)
        total = total.plus(bound.total(phase_one=True), len(slots))
    return Share(cost=total.lower_limit, energy_j=total.energy_j)
