"""From a scenario to an adaptive plan."""

from collections.abc import Mapping, Sequence

import numpy as np
from pyomo.common.gc_manager import PauseGC

from skydot._base.errors import InputError
from skydot._base.host import cores
from skydot._base.threads import Background
from skydot.planner._draft import Draft
from skydot.planner._plan import Plan
from skydot.planner._reservation import Fleet
from skydot.planner._scenario import Scenario, has_latencies, type_named
from skydot.planner._solver import Solver

from ._bound import Bound
from ._catalogue import Catalogue
from ._flights import Flights
from ._forecast import Outcome, Totals
from ._foresight import Least
from ._job_model import dollar_value
from ._nearby import codes_of
from ._playout import Sites
from ._schedules import schedules
from ._slot import SlotPlanner
from ._trial import Trial

_LARGEST_THRESHOLD = 64


def adaptive_plan(
    scenario: Scenario,
    alike: Sequence[tuple[int, ...]],
    reserved: Mapping[int, Fleet] | None,
    solver: Solver,
    seed: int,
) -> Plan:
    """With the types ``reserved`` already, it plans quickly and gives no bound."""
    _check(scenario)
    draft, totals, sites = Draft(scenario, "adaptive", solver), Totals(), Sites(scenario)
    phase_two, whole = Least(), Least()
    # The collector would keep scanning a large fleet's options.
    with Background(cores(), "skydot-search") as pool, PauseGC():
        for slots in alike:
            flights = Flights(scenario, slots[0])
            planner = SlotPlanner(flights, sites, solver, seed, len(alike), quick=bool(reserved))
            if reserved:
                types = [[kind] for kind in reserved[slots[0]]]
            else:
                bound = Bound(flights, seed)
                types = planner.shortlist(bound)
                phase_two = phase_two.plus(bound.total(phase_one=False), len(slots))
                whole = whole.plus(bound.total(phase_one=True), len(slots))
            _add(draft, totals, slots, *planner.plan(Catalogue(flights, types), pool))
    totals.bound = phase_two.sure
    forecast = totals.forecast(scenario, draft.tally)
    in_dollars = scenario.objective.minimise == "cost"
    draft.bound = whole.sure if in_dollars else None
    least, value = (
        (whole.sure, draft.tally.cost) if in_dollars else (forecast.lower_bound, totals.value)
    )
    gap = 1 - least / value if value else 0.0
    exact = forecast.standard_error <= 1e-9 * forecast.predicted_value
    return draft.finish(forecast, round(gap, 9), proved=exact and gap < 1e-9)


def replan(plan: Plan, scenario: Scenario, seed: int = 0) -> Plan:
    """A quick plan for new latencies, with the reservations of the old one."""
    alike = list(dict.fromkeys(schedule.slots for schedule in plan.schedules))
    reserved = {
        slot: tuple(type_named(scenario, r.uav_type) for r in plan.reservations if r.slot == slot)
        for slot, *_ in alike
    }
    return adaptive_plan(scenario, alike, reserved, Solver(), seed)


def _check(scenario: Scenario) -> None:
    if scenario.base_stations and not has_latencies(scenario):
        raise InputError(
            "the adaptive method needs latencies; add a [latency] section, as in the built-in "
            "scenario 'stragglers', or use the method sip"
        )
    if scenario.accounting != "physical":
        raise InputError("accounting: the adaptive method prices what happens; use 'physical'")
    for code in codes_of(scenario):
        if code.threshold > _LARGEST_THRESHOLD:
            raise InputError(
                f"code: s = {code.s}, t = {code.t} needs {code.threshold} copies, and the adaptive "
                f"method plans for at most {_LARGEST_THRESHOLD}"
            )


def _add(
    draft: Draft, totals: Totals, slots: tuple[int, ...], trial: Trial, outcome: Outcome
) -> None:
    flights, dollar = trial.catalogue.flights, dollar_value(draft.scenario)
    periods = [each.number for each in flights.demands]
    fees = float(np.dot(periods, trial.subscriptions() @ trial.playout.sites.fees))
    draft.add_reservation(slots, trial.assignment.reserved)
    draft.tally.charge(1, "subscription", len(slots), fees)
    draft.tally.add(outcome.tally(), len(slots))
    draft.schedules += schedules(trial, slots, outcome.visits)
    totals.add(outcome, len(slots), flights.fleet * flights.periods)
    totals.value += len(slots) * dollar * fees
    alone = sum(periods[each.demand] * each.value for each in trial.assignment.options)
    totals.search_value += len(slots) * (alone + dollar * fees)
