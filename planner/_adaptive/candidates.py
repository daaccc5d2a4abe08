"""The policies that one UAV could follow for one type and size."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from skydot._base.arrays import Array, Doubles, Shape
from skydot.planner._model.costs import job_costs
from skydot.planner._model.scenario import BaseStation, ChargingStation, Scenario, UavType

from .job_model import JobModel, PolicyTable
from .limits import battery_probability, is_limited, is_sure, sure_deadline_s
from .playout import Playout, Sites
from .search import MOST_COPIES, Effort, Search, Steer, usual_most
from .station_ranking import codes_of
from .worst_case import worst_cases

_LATE_JOBS_TO_SEE, _LEAST_SAMPLES, _MOST_SAMPLES = 20, 300, 5000


@lru_cache
def station_subsets(count: int, at_once: int) -> Array:
    """The first is empty."""
    sizes = range(min(count, at_once) + 1)
    groups = [used for size in sizes for used in itertools.combinations(range(count), size)]
    return np.array([[n in used for n in range(count)] for used in groups], bool)


def rivals(scenario: Scenario) -> float:
    """About how many other UAVs a station serves."""
    fleet = len(scenario.charging_stations)
    return min(fleet - 1, 1.5 * fleet / max(1, len(scenario.base_stations)))


class Menu:
    """The arrays are by policy, and the first is all-local.

    ``held_s`` is how long its first round holds up each station. Under limits, ``late_s`` is the
    latency that it keeps as often as promised when it flies alone.
    """

    def __init__(
        self,
        scenario: Scenario,
        sites: Sites,
        home: ChargingStation,
        uav_type: UavType,
        shape: Shape,
        bases: Sequence[BaseStation],
        effort: Effort,
        check_time: Callable[[], None],
    ) -> None:
        """``check_time`` is called often, and may raise to end the search."""
        self.bases, self._subsets = bases, station_subsets(len(bases), effort.stations_at_once)
        self._batches: list[tuple[JobModel, PolicyTable]] = []
        values, held_s = [], []
        for code in codes_of(scenario):
            check_time()
            job = JobModel(
                scenario,
                shape,
                code,
                bases,
                job_costs(scenario, home, uav_type, shape, code, bases),
            )
            for steer, own, tables in self._searched(job, effort, check_time):
                held_s.append(tables.sent[:, 0, code.threshold] * job.hold_s)
                values.append(own - steer.per_held_second * held_s[-1].sum(axis=1))
                self._batches.append((job, tables))
        self.per_second = job.rates.per_second
        self.values, self.held_s = np.concatenate(values), np.concatenate(held_s)
        self.uses = np.concatenate([t.sent.any(axis=(1, 2)) for _, t in self._batches])
        self.late_s = self.energy_j = self.energy_spread_j = np.zeros(len(self.values))
        if is_limited(scenario.objective):
            check_time()
            self._play_alone(scenario, sites)

    def __getitem__(self, number: int) -> tuple[JobModel, PolicyTable]:
        batch, row = divmod(number, len(self._subsets))
        job, tables = self._batches[batch]
        return job, tables.take(row)

    def scores(self, thrifts: Doubles, most_late_s: float) -> Doubles:
        """By subset of stations and thrift, and by policy. Infinite where it is not allowed."""
        allowed = ~(~self._subsets @ self.uses.T) & (self.late_s <= most_late_s)
        priced = self.values + np.outer(thrifts * self.per_second, self.held_s.sum(axis=1))
        return np.where(allowed[:, np.newaxis], priced, np.inf).reshape(-1, len(self.values))

    def _searched(
        self, job: JobModel, effort: Effort, check_time: Callable[[], None]
    ) -> list[tuple[Steer, Doubles, PolicyTable]]:
        objective, most = job.scenario.objective, usual_most(job)
        unit = job.rates.per_second * rivals(job.scenario)
        first, *steers = dict.fromkeys(Steer(thrift * unit) for thrift in effort.thrifts)
        while True:  # More copies are allowed for as long as the most are wanted.
            search = Search(job, effort, most)
            values, tables = search.best(self._subsets, first)
            if not job.bases or tables.sent.max() < most or most == MOST_COPIES:
                break
            most = min(MOST_COPIES, 2 * most)
            check_time()
        if is_limited(objective) and job.bases:
            value = max(1e-9, float(values.min()))
            time_s = objective.finish_by_s or job.code.threshold * job.costs.local_s
            prices = [job.rates.per_second + haste * value / time_s for haste in (0.5, 2, 8, 64)]
            crowd = 0.4 * rivals(job.scenario)
            steers += [Steer(crowd * each, each - job.rates.per_second) for each in prices]
            for retry, share in (
                itertools.product((0, 2, 32), (0.2, 0.4, 0.7)) if objective.finish_by_s else ()
            ):
                steers.append(Steer(0.4 * unit, 0, retry * value, share * time_s))
        sure = sure_deadline_s(objective)
        if sure and job.bases:  # These leave time to do it all locally after all.
            costs, copies = job.costs, job.code.plain_copies
            room_s = (
                sure - costs.decode_s - copies * (costs.local_s + costs.encode_s + job.send_s.min())
            )
            steers += [Steer(0.4 * unit, 0, 0, share * room_s) for share in (0.95, 0.7, 0.45, 0.25)]
        found = [(first, values, tables)]
        for steer in steers:
            check_time()
            found.append((steer, *search.best(self._subsets, steer)))
        # Fewer rounds bound the wait, whatever is lost.
        for steer, values, tables in list(found) if sure else ():
            short = tables.take(np.arange(len(values)))
            short.sent[:, 1:] = 0
            found.append((steer, values, short))
        return found

    def _play_alone(self, scenario: Scenario, sites: Sites) -> None:
        objective, distinct, places = scenario.objective, dict[object, int](), []
        for number in range(len(self.values)):
            job, table = self[number]
            key = (
                job.code,
                table.local[:3].tobytes(),
                table.sent[:3].tobytes(),
                table.deadline_s[:3].tobytes(),
            )
            places.append(distinct.setdefault(key, number))
        numbers, back = np.unique(places, return_inverse=True)
        k = max(code.threshold for code in codes_of(scenario))
        playout = Playout(sites, [self[number] for number in numbers.tolist()], k)
        promised = objective.finish_probability if objective.finish_by_s else 0
        wanted = _LATE_JOBS_TO_SEE / (1 if is_sure(promised) else 1 - promised)
        samples = int(min(_MOST_SAMPLES, max(_LEAST_SAMPLES, wanted)))
        values, latencies_s, energies_j = playout.run_alone(
            np.arange(len(numbers)), samples, 0
        ).results
        level = min(1, promised + math.sqrt(promised * (1 - promised) / samples))
        late_s = np.quantile(latencies_s, level, axis=1, method="higher")
        energy_j, spread_j = energies_j.mean(axis=1), energies_j.std(axis=1)
        if is_sure(promised) or is_sure(battery_probability(objective)):
            worst_s, worst_j = worst_cases(playout, None, np.ones(len(numbers), bool))
            late_s = worst_s if is_sure(promised) else late_s
            if is_sure(battery_probability(objective)):
                energy_j, spread_j = worst_j, 0 * spread_j
        self.values, self.late_s = values.mean(axis=1)[back], late_s[back]
        self.energy_j, self.energy_spread_j = energy_j[back], spread_j[back]
        self.values[np.array(places) != np.arange(len(places))] *= 1 + 1e-9  # Twins come second.
