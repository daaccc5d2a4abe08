"""The candidate policies for each job class, among which the later steps choose.

The best policy for a job alone may be a poor one in a fleet, or may break a limit. So the search
runs several times with different penalties: on delaying other UAVs and, under limits, on time and
on retries. Each run gives one policy for each subset of the stations.

- Candidate 0 is all-local, because the first subset is empty. So there is always a candidate that
  needs no station.
- With no limits, a candidate's value is the search's, less its penalty. Under limits every
  candidate is played out alone, which gives its value, latency and energy.
"""

import contextlib
import copy
import itertools
import math
import threading
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial

import numpy as np

from skydot._base.arrays import Array, Doubles, Shape
from skydot._base.host import cores
from skydot._base.threads import Background
from skydot.planner._model.flight import Deployment, FlightState
from skydot.planner._model.route import Point
from skydot.planner._model.scenario import BaseStation, Scenario, UavType
from skydot.planner._solver import Solver

from .job_classes import JobClasses
from .job_model import JobModel, PolicyTable, codes_of
from .limits import hard_deadline_s, has_hard_limits, has_limits, is_hard
from .playout import Playout, StationArrays
from .search import (
    FINE,
    MINIMAL,
    MOST_COPIES,
    PolicySearch,
    SearchEffort,
    SearchPenalties,
    initial_copy_limit,
)
from .worst_case import worst_cases

# A candidate is played out often enough to see this many late jobs, within these bounds.
_LATE_JOBS_TO_SEE, _LEAST_SAMPLES, _MOST_SAMPLES = 20, 300, 5000


@lru_cache
def station_subsets(count: int, at_once: int) -> Array:
    """Masks for the subsets of up to ``at_once`` of ``count`` stations. The first is empty."""
    sizes = range(min(count, at_once) + 1)
    groups = [used for size in sizes for used in itertools.combinations(range(count), size)]
    return np.array([[n in used for n in range(count)] for used in groups], bool)


def competing_uavs(scenario: Scenario) -> float:
    """About how many other UAVs use a station that this one uses."""
    fleet_size = len(scenario.charging_stations)
    return min(fleet_size - 1, 1.5 * fleet_size / max(1, len(scenario.base_stations)))


class CandidatePolicies:
    """The policies found for one job class. Each array has a row for each of them.

    ``uses`` says which links a policy uses, and ``held_s`` how long its first round delays other
    UAVs on each. Under limits, ``latency_s`` is its latency at the objective's probability, and
    ``energy_j`` and ``energy_std_j`` describe what its period takes from the battery. For a hard
    limit they are the worst case.
    """

    def __init__(
        self,
        jobs: Sequence[JobModel],
        stations: StationArrays,
        effort: SearchEffort,
        check_time: Callable[[], None],
    ) -> None:
        """``jobs`` has the job under each code. ``check_time`` may raise to end the search."""
        self.bases, self.per_second = jobs[0].bases, jobs[0].rates.per_second
        self._subsets = station_subsets(len(self.bases), effort.stations_at_once)
        self._batches: list[tuple[JobModel, PolicyTable]] = []
        values, held_s = [], []
        for job in jobs:
            check_time()
            for penalties, penalised, tables in self._search(job, effort, check_time):
                held_s.append(tables.sent[:, 0, job.code.threshold] * job.hold_s)
                values.append(penalised - penalties.per_held_second * held_s[-1].sum(axis=1))
                self._batches.append((job, tables))
        self.values, self.held_s = np.concatenate(values), np.concatenate(held_s)
        self.uses = np.concatenate([tables.sent.any(axis=(1, 2)) for _, tables in self._batches])
        self.latency_s = self.energy_j = self.energy_std_j = np.zeros(len(self.values))
        if has_limits(jobs[0].scenario.objective):
            check_time()
            self._play_alone(jobs[0].scenario, stations)

    def __getitem__(self, number: int) -> tuple[JobModel, PolicyTable]:
        batch, row = divmod(number, len(self._subsets))
        job, tables = self._batches[batch]
        return job, tables.take(row)

    def for_jobs(self, jobs: Sequence[JobModel]) -> "CandidatePolicies":
        """The same policies and values, for a similar job with the same stations."""
        own, by_code = copy.copy(self), {job.code: job for job in jobs}
        own.bases = jobs[0].bases
        own._batches = [(by_code[job.code], tables) for job, tables in self._batches]  # noqa: SLF001
        return own

    def scores(self, congestion_prices: Doubles, most_latency_s: float) -> Doubles:
        """The policies' values with congestion priced in, in a row for each subset and price.

        A score is infinite if the policy is too slow, or uses a station outside the subset.
        """
        allowed = ~(~self._subsets @ self.uses.T) & (self.latency_s <= most_latency_s)
        prices = congestion_prices * self.per_second
        priced = self.values + np.outer(prices, self.held_s.sum(axis=1))
        return np.where(allowed[:, np.newaxis], priced, np.inf).reshape(-1, len(self.values))

    def _search(
        self, job: JobModel, effort: SearchEffort, check_time: Callable[[], None]
    ) -> list[tuple[SearchPenalties, Doubles, PolicyTable]]:
        objective, most = job.scenario.objective, initial_copy_limit(job)
        others_per_second = job.rates.per_second * competing_uavs(job.scenario)
        prices = [share * others_per_second for share in effort.congestion_prices]
        first, *others = dict.fromkeys(map(SearchPenalties, prices))
        while True:  # Double the limit on copies for as long as some policy reaches it.
            search = PolicySearch(job, effort, most)
            values, tables = search.best(self._subsets, first)
            if not job.bases or tables.sent.max() < most or most == MOST_COPIES:
                break
            most = min(MOST_COPIES, 2 * most)
            check_time()
        if has_limits(objective) and job.bases:
            others += _penalties_for_limits(job, max(1e-9, float(values.min())))
        found = [(first, values, tables)]
        for penalties in others:
            check_time()
            found.append((penalties, *search.best(self._subsets, penalties)))
        if hard_deadline_s(objective):  # Offloading only once shortens the worst case.
            for penalties, values, tables in list(found):
                one_round = tables.take(np.arange(len(values)))
                one_round.sent[:, 1:] = 0
                # At worst, all results are ready at once and return one after another.
                patient = one_round.take(np.arange(len(values)))
                patient.deadline_s[:] += patient.sent @ [link.receive_s for link in job.links]
                found += [(penalties, values, each) for each in (one_round, patient)]
        return found

    def _play_alone(self, scenario: Scenario, stations: StationArrays) -> None:
        # Of policies that agree in their first three rounds, only the first is played.
        objective, distinct, originals = scenario.objective, dict[object, int](), []
        for number in range(len(self.values)):
            job, table = self[number]
            orders = (part[:3].tobytes() for part in (table.local, table.sent, table.deadline_s))
            originals.append(distinct.setdefault((job.code, *orders, *table.mixes), number))
        numbers, rows = np.unique(originals, return_inverse=True)
        k = max(code.threshold for code in codes_of(scenario))
        playout = Playout(stations, [self[number] for number in numbers.tolist()], k)

        on_time = objective.finish_probability if objective.finish_by_s else 0
        wanted = _LATE_JOBS_TO_SEE / (1 if is_hard(on_time) else 1 - on_time)
        samples = int(min(_MOST_SAMPLES, max(_LEAST_SAMPLES, wanted)))
        played = playout.run_alone(np.arange(len(numbers)), samples, 0)
        values, latencies_s, energies_j = played.results
        level = min(1, on_time + math.sqrt(on_time * (1 - on_time) / samples))
        latency_s = np.quantile(latencies_s, level, axis=1, method="higher")
        energy_j, std_j = energies_j.mean(axis=1), energies_j.std(axis=1)
        if has_hard_limits(objective):
            worst_s, worst_j = worst_cases(playout, None, np.ones(len(numbers), bool))
            if is_hard(on_time):
                latency_s = worst_s
            if is_hard(objective.battery_probability):
                energy_j, std_j = worst_j, 0 * std_j
        self.values, self.latency_s = values.mean(axis=1)[rows], latency_s[rows]
        self.energy_j, self.energy_std_j = energy_j[rows], std_j[rows]
        # In a tie, the policy that was really played wins over its duplicates.
        self.values[np.array(originals) != np.arange(len(originals))] *= 1 + 1e-9


def _penalties_for_limits(job: JobModel, value: float) -> list[SearchPenalties]:
    """Penalties that lead to faster policies. ``value``, the best found so far, sets the scale."""
    objective, costs, per_second = job.scenario.objective, job.costs, job.rates.per_second
    competing = competing_uavs(job.scenario)
    time_s = objective.finish_by_s or job.code.threshold * costs.local_s
    prices = [per_second + urgency * value / time_s for urgency in (0.5, 2, 8, 64)]
    found = [SearchPenalties(0.4 * competing * price, price - per_second) for price in prices]
    congestion = 0.4 * (per_second * competing)
    if objective.finish_by_s:
        for retry, share in itertools.product((0, 2, 32), (0.2, 0.4, 0.7)):
            found.append(SearchPenalties(congestion, 0, retry * value, share * time_s))
    if limit_s := hard_deadline_s(objective):
        # These deadlines leave time to compute everything locally if nothing comes back.
        copy_s = costs.local_s + costs.encode_s + job.link_s.min()
        room_s = limit_s - costs.decode_s - job.code.plain_copies * copy_s
        for share in (0.95, 0.7, 0.45, 0.25):
            found.append(SearchPenalties(congestion, 0, 0, share * room_s))
    return found


def find_candidates(
    classes: JobClasses, stations: StationArrays, effort: SearchEffort, solver: Solver
) -> list[CandidatePolicies]:
    """The candidates of every job class, by its number.

    Once time is up, the remaining UAVs stay local, or under limits get a minimal search.
    """
    workload, scenario = classes.workload, classes.workload.scenario
    codes, abandoned = codes_of(scenario), threading.Event()

    def check_time() -> None:
        if abandoned.is_set() or solver.out_of_time():
            raise TimeoutError

    @cache
    def shared(
        uav_type: UavType, shape: Shape, power_w: float, links: tuple[tuple[BaseStation, int], ...]
    ) -> CandidatePolicies:
        """For any UAV whose links have about these rates, which are powers of the rate step."""
        bases = [b.model_copy(update={"link_rate_bit_s": effort.rate_step**n}) for b, n in links]
        anywhere = FlightState(Point(0, 0, uav_type.hover_height_m), power_w)
        jobs = [JobModel(scenario, 0, uav_type, shape, code, bases, anywhere) for code in codes]
        return CandidatePolicies(jobs, stations, effort, check_time)

    def search(
        uav: int, effort: SearchEffort, links: int, check: Callable[[], None]
    ) -> list[CandidatePolicies]:
        own = classes.by_uav[uav]
        # At each place, all classes use the stations that suit the one with the most expected work.
        main = max(own, key=lambda each: each.chance * math.prod(each.shape))
        main_type = main.flown.uav_type

        @cache
        def bases_at(at: FlightState) -> list[BaseStation]:
            return (
                workload.ranking.promising(uav, main_type, main.shape, at, links) if links else []
            )

        @cache
        def found(
            uav_type: UavType, shape: Shape, at: FlightState, main_at: FlightState
        ) -> CandidatePolicies:
            bases = bases_at(main_at)
            jobs = [JobModel(scenario, uav, uav_type, shape, code, bases, at) for code in codes]
            if not effort.rate_step or not all(link.usable for link in jobs[0].links):
                return CandidatePolicies(jobs, stations, effort, check)
            steps = (round(math.log(e.uplink_bit_s, effort.rate_step)) for e in jobs[0].links)
            rounded = tuple(zip(bases, steps, strict=True))
            return shared(uav_type, shape, float(f"{at.power_w:.2g}"), rounded).for_jobs(jobs)

        state = cache(partial(workload.flight_state, uav))
        return [
            found(
                flown.uav_type,
                shape,
                state(flown, demand),
                state(Deployment(main_type, flown.route), demand),
            )
            for demand, _, flown, shape, _ in own
        ]

    def search_in_time(uav: int) -> list[CandidatePolicies]:
        with contextlib.suppress(TimeoutError):
            check_time()
            return search(uav, effort, effort.stations, check_time)
        links = MINIMAL.stations if has_limits(scenario.objective) else 0
        return [] if abandoned.is_set() else search(uav, MINIMAL, links, lambda: None)

    # A coarse search is half Python, so more than two threads would only take turns.
    with Background(cores() if effort is FINE else min(2, cores()), "skydot-search") as pool:
        try:
            by_uav = pool.map(search_in_time, range(len(classes.by_uav)))
            return [each for own in by_uav for each in own]
        finally:
            abandoned.set()  # After an error or Ctrl-C, this ends the other threads' searches.
