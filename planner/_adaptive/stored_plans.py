"""Playing a plan's stored decisions out, under its scenario's latencies, losses and queues.

A plan of the paper's methods has a decision for each node of a scenario tree, but a playout needs
an order for each round and number of copies missing. Each state takes its stage's decision for the
nearest shortfall, preferring one that is at least as large, and among equals the likeliest.

Those methods know nothing of latencies, so their deadline is arbitrary. `with_best_deadlines`
replaces it with the best that playouts find.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from skydot._base.arrays import Array, Doubles, Integers, Shape
from skydot.planner._model.flight import Deployment, FlightState
from skydot.planner._model.periods import alike_slots
from skydot.planner._model.scenario import Scenario, UavType, deadline_stretch, type_named
from skydot.planner._model.tally import Tally
from skydot.planner._plan import Decision, Forecast, Reservation, Schedule, deployments_in
from skydot.planner._plan_builder import PlanBuilder

from .forecast import ForecastTotals, SlotForecast
from .job_model import JobModel, PolicyTable, dollar_value
from .limits import JobAttributes
from .lower_bound import LowerBound
from .playout import Playout, StationArrays
from .playout_arrays import VALUE
from .workload import SampledPeriods, SlotWorkload

_COPIES = 800_000  # The number of jobs played is about this divided by k.
_COPIES_FOR_A_DEADLINE = 24_000
_COARSE_FACTORS, _FINE_FACTORS = 2.0 ** np.arange(-12, 7), 2 ** (np.arange(-2, 3) / 3)


def forecast_decisions(builder: PlanBuilder, seed: int) -> tuple[Tally, Forecast]:
    """The plan's costs and forecast in a playout. Reservations and subscriptions cost the same."""
    scenario, tally, totals = builder.scenario, Tally(), ForecastTotals()
    for (stage, kind), dollars in builder.tally.dollars.items():
        tally.charge(stage, kind, stage <= 1, dollars)
        totals.value += (stage == 1) * dollar_value(scenario) * dollars
    for slots in alike_slots(scenario):
        own = _SlotPolicies(scenario, slots, builder.schedules, builder.reservations)
        draws, policies = own.draw(_COPIES, [seed, slots[0]])
        attributes, workload = JobAttributes.of(own.jobs), own.workload
        forecast = SlotForecast(own.playout, attributes, own.counts, draws, policies, seed % 2**60)
        tally.add(forecast.tally(), len(slots))
        totals.add(forecast, len(slots), workload.fleet_size * workload.periods)
        if own.playout.stations.timed:
            totals.bound += (
                len(slots) * LowerBound(workload, seed).total(phase_one=False).lower_limit
            )
    return tally, totals.forecast(scenario, tally)


def with_best_deadlines(builder: PlanBuilder, seed: int) -> list[Schedule]:
    """The schedules, with the deadlines of each size of job scaled to suit the objective best."""
    found = []
    for slots in alike_slots(builder.scenario):
        own = _SlotPolicies(builder.scenario, slots, builder.schedules, builder.reservations)
        factors = own.best_deadline_factors(seed)
        for schedule in own.schedules:
            decisions = tuple(
                each.model_copy(update={"deadline_s": each.deadline_s * factors[each.size]})
                for each in schedule.decisions
            )
            found.append(schedule.model_copy(update={"decisions": decisions}))
    return found


class _SlotPolicies:
    """The policies of some alike slots. ``counts`` says how often each runs in a slot."""

    def __init__(
        self,
        scenario: Scenario,
        slots: tuple[int, ...],
        schedules: Sequence[Schedule],
        reservations: Sequence[Reservation],
    ) -> None:
        self.workload = workload = SlotWorkload(scenario, slots[0])
        self.schedules = [each for each in schedules if each.slots == slots]
        self._reserved = deployments_in(scenario, reservations, slots[0])
        self.jobs: list[tuple[int, UavType, Shape]] = []
        # A policy's key has its demand and its UAV. In a tree it goes on with the types and sizes
        # of all UAVs, and otherwise with only its own.
        self._numbers: dict[object, int] = {}
        demands, counts = [each.listed for each in workload.demands], []
        entries: list[tuple[JobModel, PolicyTable]] = []
        uavs = {home.name: n for n, home in enumerate(scenario.charging_stations)}
        for schedule in self.schedules:
            demand = demands.index(schedule.periods)
            periods = workload.demands[demand].number * schedule.probability
            for together in _by_root(schedule):
                seen = tuple((own[0].uav_type, own[0].size) for own in together)
                for own in together:
                    # A mission cannot tell roots with one key apart, and follows the first.
                    if (key := (demand, uav := uavs[own[0].station], seen)) not in self._numbers:
                        self._numbers[key] = len(entries)
                        uav_type = type_named(scenario, own[0].uav_type)
                        flown = Deployment(uav_type, self._reserved[uav].route)
                        at = workload.flight_state(uav, flown, demand)
                        self.jobs.append((uav, uav_type, own[0].size))
                        entries.append(_policy(scenario, *self.jobs[-1], at, own))
                        counts.append(0.0)
                    counts[self._numbers[key]] += periods * own[0].probability
        self.counts, self._k = np.array(counts), max(job.code.threshold for job, _ in entries)
        self.playout = Playout(StationArrays(scenario), entries, self._k)

    def draw(self, copies: int, seed: list[int]) -> tuple[SampledPeriods, Integers]:
        """This slot's share of about so many copies, and each job's policy by period and UAV."""
        workload = self.workload
        jobs = copies // max(4, self._k) // len(alike_slots(workload.scenario))
        draws = workload.draw(jobs // workload.fleet_size, seed)
        periods = np.c_[draws.demand, 2 * draws.size + draws.strong_wind]
        cases, case_of_period = np.unique(periods, axis=0, return_inverse=True)
        rows = [self._policies_of(demand, packed) for demand, *packed in cases.tolist()]
        return draws, np.asarray(np.array(rows)[case_of_period.ravel()])

    def best_deadline_factors(self, seed: int) -> dict[Shape, float]:
        """By size of job. Each in turn takes its best, on the same draws."""
        draws, policies = self.draw(_COPIES_FOR_A_DEADLINE, [seed, self.workload.slot, 1])
        playout, periods, shapes = self.playout, np.arange(len(policies)), [j[2] for j in self.jobs]
        deadlines_s, factors = playout.tables.deadline_s, dict.fromkeys(shapes, 1.0)
        offloading = [
            shape for shape, uses in zip(shapes, playout.uses(), strict=True) if uses.any()
        ]
        sizes = {shape: np.array([each == shape for each in shapes]) for shape in set(offloading)}
        given_s = deadlines_s.copy()

        def values(scaled: Array, factor: float) -> Doubles:
            deadlines_s[scaled] = factor * given_s[scaled]
            played = playout.run(policies, draws, periods, seed % 2**60 + 1)
            return np.asarray(draws.weights[:, np.newaxis] * played.results[VALUE])

        # The sizes hardly affect each other, so one coarse pass serves them all.
        coarse = [values(np.ones(len(shapes), bool), f) for f in _COARSE_FACTORS] if sizes else []
        for shape, own in sizes.items():
            sums = [each[own[policies]].sum() for each in coarse]
            factors[shape] = float(_COARSE_FACTORS[_last_least(sums)])
            deadlines_s[own] = factors[shape] * given_s[own]
        for shape, own in sorted(sizes.items(), key=lambda each: each[0]):
            near = factors[shape] * _FINE_FACTORS
            factors[shape] = float(near[_last_least([values(own, each).sum() for each in near])])
            deadlines_s[own] = factors[shape] * given_s[own]
        return factors

    def _policies_of(self, demand: int, packed: list[int]) -> list[int]:
        workload, jobs = self.workload, []
        for number, own, sizes in zip(packed, self._reserved, workload.sizes[demand], strict=True):
            size, strong_wind = divmod(number, 2)
            uav_type = workload.largest if strong_wind else own.uav_type
            jobs.append((uav_type.name, list(sizes)[size]))
        if (demand, 0, seen := tuple(jobs)) in self._numbers:
            return [self._numbers[demand, uav, seen] for uav in range(len(jobs))]
        return [self._numbers[demand, uav, (job,)] for uav, job in enumerate(jobs)]


def _last_least(values: Sequence[float]) -> int:
    """Among equals the longest deadline is the safest."""
    return len(values) - 1 - int(np.argmin(values[::-1]))


def _by_root(schedule: Schedule) -> list[list[list[Decision]]]:
    """The decisions by root and UAV, with parents first.

    A tree's root has all UAVs, in order. In an adaptive plan, each class of job is a root.
    """
    root_of: dict[int | None, object] = {}
    found: defaultdict[object, dict[str, list[Decision]]] = defaultdict(dict)
    for each in schedule.decisions:
        if each.node is None:
            root: object = each.station, each.uav_type, each.size
        else:
            root = root_of[each.node] = root_of.get(each.parent, each.node)
        found[root].setdefault(each.station, []).append(each)
    return [list(own.values()) for own in found.values()]


def _policy(
    scenario: Scenario,
    uav: int,
    uav_type: UavType,
    shape: Shape,
    at: FlightState,
    decisions: list[Decision],
) -> tuple[JobModel, PolicyTable]:
    """The job and policy table for one UAV's decisions under one root."""
    first, known = decisions[0], {base.name: base for base in scenario.base_stations}
    # The order with the most stations shows best in which order they get their copies.
    widest = sorted(decisions, key=lambda each: -len(each.offload))
    code, names = first.code, list(dict.fromkeys(n for each in widest for n in each.offload))
    table = PolicyTable.all_local(1, scenario.stages - 1, code.threshold, len(names)).take(0)
    for stage in {each.stage for each in decisions}:
        own = sorted((e for e in decisions if e.stage == stage), key=lambda e: -e.probability)
        for missing in range(1, code.threshold + 1):
            nearest = min(own, key=lambda e: (e.missing < missing, abs(e.missing - missing)))
            table.local[stage - 2, missing] = nearest.local
            table.deadline_s[stage - 2, missing] = nearest.deadline_s * deadline_stretch(scenario)
            table.sent[stage - 2, missing] = [nearest.offload.get(name, 0) for name in names]
    table.mixes[:] = [name in first.upload_once for name in names]
    if first.admission:
        table.admission[:] = [np.inf if each is None else each for _, each in first.admission]
    bases = [known[name] for name in names]
    return JobModel(scenario, uav, uav_type, shape, code, bases, at), table
