"""From a scenario to an adaptive plan."""

from collections.abc import Mapping, Sequence

from skydot._base.collector import collector_paused
from skydot._base.errors import InputError
from skydot.planner._model.flight import Deployment
from skydot.planner._model.periods import alike_slots
from skydot.planner._model.scenario import Scenario, has_latencies
from skydot.planner._plan import Plan, deployments_in
from skydot.planner._plan_builder import PlanBuilder
from skydot.planner._solver import Solver

from .fleet_policy import FleetPolicy
from .forecast import ForecastTotals, SlotForecast
from .job_model import codes_of, dollar_value
from .lower_bound import LowerBound
from .perfect_information import BoundEstimate
from .playout import StationArrays
from .schedules import schedules
from .slot_planner import SlotPlanner
from .workload import SlotWorkload

_LARGEST_THRESHOLD = 64


@collector_paused()  # Python's garbage collector would keep scanning a large fleet's options.
def adaptive_plan(
    scenario: Scenario,
    solver: Solver,
    seed: int,
    reserved: Mapping[tuple[int, ...], Sequence[Deployment]] | None = None,
) -> Plan:
    """Plan each group of alike slots, and add up their costs, forecasts and lower bounds.

    If ``reserved`` already gives each group of slots its fleet, the plan is a quick one, with no
    tuning and no bound.
    """
    _check(scenario)
    alike, stations = reserved or alike_slots(scenario), StationArrays(scenario)
    builder, totals = PlanBuilder(scenario, "adaptive", solver), ForecastTotals()
    phase_two, both_phases = BoundEstimate(), BoundEstimate()
    for slots in alike:
        workload = SlotWorkload(scenario, slots[0])
        planner = SlotPlanner(workload, stations, solver, seed, len(alike), quick=bool(reserved))
        if reserved:
            choices = [[each] for each in reserved[slots]]
        else:
            bound = LowerBound(workload, seed)
            choices = planner.deployments_to_consider(bound)
            phase_two = phase_two.plus(bound.total(phase_one=False), len(slots))
            both_phases = both_phases.plus(bound.total(phase_one=True), len(slots))
        _add_slots(builder, totals, slots, *planner.plan(choices))
    totals.bound = phase_two.lower_limit
    forecast = totals.forecast(scenario, builder.tally)
    if scenario.objective.minimise == "cost":
        builder.bound = both_phases.lower_limit
        least, value = both_phases.lower_limit, builder.tally.cost
    else:
        builder.bound = None
        least, value = forecast.lower_bound, totals.value
    gap = 1 - least / value if value else 0.0
    exact = forecast.standard_error <= 1e-9 * forecast.predicted_value
    return builder.finish(forecast, round(gap, 9), proved=exact and gap < 1e-9)


def replan(plan: Plan, scenario: Scenario, seed: int = 0) -> Plan:
    """A quick plan for new latencies, with the reservations and routes of the old one."""
    reserved = {
        slots: deployments_in(scenario, plan.reservations, slots[0])
        for slots in dict.fromkeys(schedule.slots for schedule in plan.schedules)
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


def _add_slots(
    builder: PlanBuilder,
    totals: ForecastTotals,
    slots: tuple[int, ...],
    policy: FleetPolicy,
    forecast: SlotForecast,
) -> None:
    workload, dollar = policy.workload, dollar_value(builder.scenario)
    costs = {"subscription": policy.subscription_cost(), "handover": policy.handover_cost()}
    fees, options = sum(costs.values()), policy.assignment.options
    builder.add_reservation(slots, policy.assignment.reserved)
    for kind, dollars in costs.items():
        builder.tally.charge(1, kind, len(slots), dollars)
    builder.tally.add(forecast.tally(), len(slots))
    builder.schedules += schedules(policy, slots, forecast.visits)
    totals.add(forecast, len(slots), workload.fleet_size * workload.periods)
    totals.value += len(slots) * dollar * fees
    alone = sum(workload.demands[each.demand].number * each.value for each in options)
    totals.search_value += len(slots) * (alone + dollar * fees)
