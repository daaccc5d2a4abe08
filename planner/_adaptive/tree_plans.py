"""Playing out the plans of the paper's methods under a scenario's latencies and queues.

Such a plan has a decision for each node of a scenario tree, but a playout needs an order for each
round and number of copies missing. Each state takes its stage's decision for the nearest shortfall,
preferring one that is at least as large, and among equals the likeliest.
"""

import numpy as np

from skydot._base.arrays import Integers, Shape
from skydot.planner._model.scenario import Scenario, UavType, alike_slots, type_named
from skydot.planner._model.tally import Tally
from skydot.planner._plan import Decision, Forecast, Schedule
from skydot.planner._plan_builder import PlanBuilder

from .forecast import ForecastTotals, SlotForecast
from .job_model import JobModel, PolicyTable, dollar_value
from .limits import JobAttributes
from .lower_bound import LowerBound
from .playout import Playout, StationArrays
from .workload import SampledPeriods, SlotWorkload

_COPIES = 800_000  # The number of jobs played is about this divided by k.


def forecast_tree_plan(builder: PlanBuilder, seed: int) -> tuple[Tally, Forecast]:
    """The plan's costs and forecast in a playout. Reservations and subscriptions cost the same."""
    scenario, tally, totals = builder.scenario, Tally(), ForecastTotals()
    stations, alike = StationArrays(scenario), alike_slots(scenario)
    for (stage, kind), dollars in builder.tally.dollars.items():
        tally.charge(stage, kind, stage <= 1, dollars)
        totals.value += (stage == 1) * dollar_value(scenario) * dollars
    jobs = _COPIES // max(4, scenario.code.threshold) // len(alike)
    for slots in alike:
        workload = SlotWorkload(scenario, slots[0])
        draws = workload.draw(jobs // workload.fleet_size, [seed, slots[0]])
        schedules = [each for each in builder.schedules if each.slots == slots]
        reserved = [each.uav_type for each in builder.reservations if each.slot == slots[0]]
        forecast = _forecast_slot(workload, stations, schedules, reserved, draws, seed % 2**60)
        tally.add(forecast.tally(), len(slots))
        totals.add(forecast, len(slots), workload.fleet_size * workload.periods)
        totals.bound += len(slots) * LowerBound(workload, seed).total(phase_one=False).lower_limit
    return tally, totals.forecast(scenario, tally)


def _forecast_slot(
    workload: SlotWorkload,
    stations: StationArrays,
    schedules: list[Schedule],
    reserved: list[str],
    draws: SampledPeriods,
    seed: int,
) -> SlotForecast:
    scenario, demands = workload.scenario, [each.listed for each in workload.demands]
    jobs, counts = [], []
    entries: list[tuple[JobModel, PolicyTable]] = []
    roots: dict[object, list[int]] = {}  # The UAVs' policies, by demand and their types and sizes.
    for schedule in schedules:
        demand = demands.index(schedule.periods)
        for by_uav in _by_root(schedule):
            key = demand, *((own[0].uav_type, own[0].size) for own in by_uav)
            if key not in roots:  # A mission cannot tell such roots apart, and follows the first.
                roots[key] = list(range(len(entries), len(entries) + len(by_uav)))
                for uav, own in enumerate(by_uav):
                    jobs.append((uav, type_named(scenario, own[0].uav_type), own[0].size))
                    entries.append(_policy(scenario, *jobs[-1], own))
                    counts.append(0.0)
            periods = workload.demands[demand].number * schedule.probability
            for number in roots[key]:
                counts[number] += periods * by_uav[0][0].probability
    playout = Playout(stations, entries, scenario.code.threshold)
    policies = _drawn_policies(workload, draws, reserved, roots)
    return SlotForecast(playout, JobAttributes.of(jobs), np.array(counts), draws, policies, seed)


def _by_root(schedule: Schedule) -> list[list[list[Decision]]]:
    """The decisions by root and UAV, with parents first. Every root has all UAVs, in order."""
    root_of: dict[int | None, int | None] = {}
    found: dict[int | None, dict[str, list[Decision]]] = {}
    for each in schedule.decisions:
        root = root_of[each.node] = root_of.get(each.parent, each.node)
        found.setdefault(root, {}).setdefault(each.station, []).append(each)
    return [list(own.values()) for own in found.values()]


def _policy(
    scenario: Scenario, uav: int, uav_type: UavType, shape: Shape, decisions: list[Decision]
) -> tuple[JobModel, PolicyTable]:
    """The job and policy table for one UAV's decisions under one root."""
    code, known = scenario.code, {base.name: base for base in scenario.base_stations}
    names = list(dict.fromkeys(name for each in decisions for name in each.offload))
    table = PolicyTable.all_local(1, scenario.stages - 1, code.threshold, len(names)).take(0)
    for stage in {each.stage for each in decisions}:
        own = sorted((e for e in decisions if e.stage == stage), key=lambda e: -e.probability)
        for missing in range(1, code.threshold + 1):
            nearest = min(own, key=lambda e: (e.missing < missing, abs(e.missing - missing)))
            table.local[stage - 2, missing] = nearest.local
            table.deadline_s[stage - 2, missing] = nearest.deadline_s
            table.sent[stage - 2, missing] = [nearest.offload.get(name, 0) for name in names]
    return JobModel(scenario, uav, uav_type, shape, code, [known[name] for name in names]), table


def _drawn_policies(
    workload: SlotWorkload,
    draws: SampledPeriods,
    reserved: list[str],
    roots: dict[object, list[int]],
) -> Integers:
    """The policy of each drawn job, by period and UAV. Each distinct period is looked up once."""
    periods = np.c_[draws.demand, 2 * draws.size + draws.strong_wind]
    cases, case_of_period = np.unique(periods, axis=0, return_inverse=True)
    rows = []
    for demand, *packed in cases.tolist():
        jobs = []
        for number, name, sizes in zip(packed, reserved, workload.sizes[demand], strict=True):
            size, strong_wind = divmod(number, 2)
            jobs.append((workload.largest.name if strong_wind else name, list(sizes)[size]))
        rows.append(roots[demand, *jobs])
    return np.asarray(np.array(rows)[case_of_period.ravel()])
