"""From a scenario to an adaptive plan."""

from collections.abc import Mapping

import numpy as np
from pyomo.common.gc_manager import PauseGC

from skydot._base.errors import InputError
from skydot._base.host import cores
from skydot._base.threads import Background
from skydot.planner._model.fleets import Fleet
from skydot.planner._model.scenario import Scenario, alike_slots, has_latencies, type_named
from skydot.planner._plan import Plan
from skydot.planner._plan_builder import PlanBuilder
from skydot.planner._solver import Solver

from .fleet_policy import Trial
from .forecast import Outcome, Totals
from .job_classes import Catalogue
from .job_model import dollar_value
from .lower_bound import Bound
from .perfect_information import Least
from .playout import Sites
from .schedules import schedules
from .slot_planner import SlotPlanner
from .station_ranking import codes_of
from .workload import Flights

_LARGEST_THRESHOLD = 64


def adaptive_plan(
    scenario: Scenario,
    solver: Solver,
    seed: int,
    reserved: Mapping[tuple[int, ...], Fleet] | None = None,
) -> Plan:
    """With the types ``reserved`` already, it plans quickly and gives no bound."""
    _check(scenario)
    alike = reserved or alike_slots(scenario)
    builder, totals, sites = PlanBuilder(scenario, "adaptive", solver), Totals(), Sites(scenario)
    phase_two, whole = Least(), Least()
    # The collector would keep scanning a large fleet's options.
    with Background(cores(), "skydot-search") as pool, PauseGC():
        for slots in alike:
            flights = Flights(scenario, slots[0])
            planner = SlotPlanner(flights, sites, solver, seed, len(alike), quick=bool(reserved))
            if reserved:
                types = [[kind] for kind in reserved[slots]]
            else:
                bound = Bound(flights, seed)
                types = planner.shortlist(bound)
                phase_two = phase_two.plus(bound.total(phase_one=False), len(slots))
                whole = whole.plus(bound.total(phase_one=True), len(slots))
            _add(builder, totals, slots, *planner.plan(Catalogue(flights, types), pool))
    totals.bound = phase_two.sure
    forecast = totals.forecast(scenario, builder.tally)
    in_dollars = scenario.objective.minimise == "cost"
    builder.bound = whole.sure if in_dollars else None
    least, value = (
        (whole.sure, builder.tally.cost) if in_dollars else (forecast.lower_bound, totals.value)
    )
    gap = 1 - least / value if value else 0.0
    exact = forecast.standard_error <= 1e-9 * forecast.predicted_value
    return builder.finish(forecast, round(gap, 9), proved=exact and gap < 1e-9)


def replan(plan: Plan, scenario: Scenario, seed: int = 0) -> Plan:
    """A quick plan for new latencies, with the reservations of the old one."""
    alike = list(dict.fromkeys(schedule.slots for schedule in plan.schedules))
    reserved = {
        slots: tuple(
            type_named(scenario, r.uav_type) for r in plan.reservations if r.slot == slots[0]
        )
        for slots in alike
    }
    return adaptive_plan(scenario, Solver(), seed, reserved)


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
    builder: PlanBuilder, totals: Totals, slots: tuple[int, ...], trial: Trial, outcome: Outcome
) -> None:
    flights, dollar = trial.catalogue.flights, dollar_value(builder.scenario)
    periods = [each.number for each in flights.demands]
    fees = float(np.dot(periods, trial.subscriptions() @ trial.playout.sites.fees))
    builder.add_reservation(slots, trial.assignment.reserved)
    builder.tally.charge(1, "subscription", len(slots), fees)
    builder.tally.add(outcome.tally(), len(slots))
    builder.schedules += schedules(trial, slots, outcome.visits)
    totals.add(outcome, len(slots), flights.fleet * flights.periods)
    totals.value += len(slots) * dollar * fees
    alone = sum(periods[each.demand] * each.value for each in trial.assignment.options)
    totals.search_value += len(slots) * (alone + dollar * fees)
