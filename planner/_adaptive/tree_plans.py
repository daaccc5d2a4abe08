"""The plans of the paper's programs and baselines, played out under a scenario's latencies."""

import math
from collections import defaultdict

import numpy as np

from skydot._base.arrays import Integers
from skydot._base.host import cores
from skydot._base.threads import Background
from skydot.planner._model.costs import job_costs
from skydot.planner._model.scenario import Scenario, alike_slots, station_names, type_named
from skydot.planner._model.tally import Tally
from skydot.planner._plan import Decision, Forecast, Schedule
from skydot.planner._plan_builder import PlanBuilder

from .forecast import Outcome, Totals
from .job_model import JobModel, PolicyTable, dollar_value
from .limits import Jobs
from .lower_bound import Bound
from .playout import Playout, Sites
from .workload import Draws, Flights

_COPIES = 800_000


def forecast_tree_plan(builder: PlanBuilder, seed: int) -> tuple[Tally, Forecast]:
    scenario, tally, totals = builder.scenario, Tally(), Totals()
    sites, uavs = Sites(scenario), {name: n for n, name in enumerate(station_names(scenario))}
    for (stage, kind), dollars in builder.tally.dollars.items():
        tally.charge(stage, kind, stage <= 1, dollars)
        totals.value += (stage == 1) * dollar_value(scenario) * dollars
    alike = alike_slots(scenario)
    for slots in alike:
        flights = Flights(scenario, slots[0])
        demands = {each.listed: number for number, each in enumerate(flights.demands)}
        entries: list[tuple[JobModel, PolicyTable]] = []
        firsts, counts, roots = list[Decision](), list[float](), dict[object, list[int]]()
        for schedule in (each for each in builder.schedules if each.slots == slots):
            demand = demands[schedule.periods]
            for by_station in _by_root(schedule):
                own = [decisions[0] for decisions in by_station]
                key = demand, *((each.uav_type, each.size) for each in own)
                if key not in roots:  # Of outcomes that look alike, a mission follows one.
                    roots[key] = list(range(len(entries), len(entries) + len(own)))
                    entries += [
                        _entry(scenario, uavs[each[0].station], each) for each in by_station
                    ]
                    firsts, counts = firsts + own, counts + [0.0] * len(own)
                for number in roots[key]:
                    counts[number] += (
                        flights.demands[demand].number * schedule.probability * own[0].probability
                    )
        shapes = list(dict.fromkeys(each.size for each in firsts))
        jobs = Jobs(
            np.array([uavs[each.station] for each in firsts]),
            np.array([shapes.index(each.size) for each in firsts]),
            np.array(
                [type_named(scenario, each.uav_type).battery_j or math.inf for each in firsts]
            ),
        )
        draws = flights.draw(
            _COPIES // max(4, scenario.code.threshold) // len(alike) // flights.fleet,
            [seed, slots[0]],
        )
        reserved = [each.uav_type for each in builder.reservations if each.slot == slots[0]]
        playout, policies = (
            Playout(sites, entries, scenario.code.threshold),
            _drawn(flights, draws, reserved, roots),
        )
        with Background(cores(), "skydot-search") as pool:
            outcome = Outcome(playout, jobs, np.array(counts), draws, policies, seed % 2**60, pool)
        tally.add(outcome.tally(), len(slots))
        totals.add(outcome, len(slots), flights.fleet * flights.periods)
        totals.bound += len(slots) * Bound(flights, seed).total(phase_one=False).sure
    return tally, totals.forecast(scenario, tally)


def _by_root(schedule: Schedule) -> list[list[list[Decision]]]:
    """Decisions by root and station, parents first."""
    root_of: dict[int | None, int | None] = {}
    found: defaultdict[int | None, defaultdict[str, list[Decision]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for each in schedule.decisions:
        root_of[each.node] = (
            root_of.get(each.parent, each.node) if each.parent is not None else each.node
        )
        found[root_of[each.node]][each.station].append(each)
    return [list(own.values()) for own in found.values()]


def _entry(scenario: Scenario, uav: int, decisions: list[Decision]) -> tuple[JobModel, PolicyTable]:
    """A later round follows the likeliest decision for its shortfall, whatever path led there."""
    first, code, known = (
        decisions[0],
        scenario.code,
        {base.name: base for base in scenario.base_stations},
    )
    names = list(dict.fromkeys(name for each in decisions for name in each.offload))
    bases, home = [known[name] for name in names], scenario.charging_stations[uav]
    costs = job_costs(scenario, home, type_named(scenario, first.uav_type), first.size, code, bases)
    table = PolicyTable.all_local(1, scenario.stages - 1, code.threshold, len(bases)).take(0)
    for stage in {each.stage for each in decisions}:
        own = sorted((e for e in decisions if e.stage == stage), key=lambda e: -e.probability)
        for missing in range(1, code.threshold + 1):
            each = min(own, key=lambda e: (e.missing < missing, abs(e.missing - missing)))
            table.local[stage - 2, missing], table.deadline_s[stage - 2, missing] = (
                each.local,
                each.deadline_s,
            )
            table.sent[stage - 2, missing] = [each.offload.get(name, 0) for name in names]
    return JobModel(scenario, first.size, code, bases, costs), table


def _drawn(
    flights: Flights, draws: Draws, reserved: list[str], roots: dict[object, list[int]]
) -> Integers:
    cases, back = np.unique(
        np.c_[draws.demand, 2 * draws.size + draws.strong_wind], axis=0, return_inverse=True
    )
    rows = []
    for demand, *jobs in cases.tolist():
        own = zip(jobs, reserved, flights.sizes[demand], strict=True)
        rows.append(
            roots[
                demand,
                *(
                    (flights.largest.name if n % 2 else kind, list(sizes)[n // 2])
                    for n, kind, sizes in own
                ),
            ]
        )
    return np.asarray(np.array(rows)[back.ravel()])
