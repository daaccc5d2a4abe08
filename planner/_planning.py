"""The entry points that plan a scenario or export its program."""

import warnings
from pathlib import Path

from skydot._base import checks
from skydot._base.errors import InputError
from skydot._formats.text import PathLike

from ._model.flight import warn_of_unfinished_routes
from ._model.periods import alike_slots
from ._model.scenario import Scenario, default_method, has_latencies, has_routes
from ._model.scenario_file import ScenarioLike, load_scenario
from ._plan import Plan, deployments_in
from ._plan_builder import PlanBuilder
from ._programs.planning import choose_types, on_first_routes, solve_phase_two
from ._programs.recourse import offloading_again
from ._programs.route_choice import with_chosen_routes
from ._programs.whole_model import whole_model
from ._solver import Solver, check_export, export

TREE_METHODS = ("sip", "dip", "evf", "random", "all-local", "all-offload")
METHODS = ("adaptive", *TREE_METHODS)
PERFECT_INFORMATION = "perfect-information"
_STAGE_OF_FIXED_COSTS = {
    "reservation": 0,
    "replacement": 0,
    "crash_penalty": 0,
    "subscription": 1,
    "handover": 1,
}


def plan(
    scenario: ScenarioLike,
    method: str | None = None,
    *,
    joint_types: bool = False,
    time_limit_s: float | None = None,
    seed: int = 0,
) -> Plan:
    """Decide what to reserve, what to subscribe to, and how to split each job.

    Args:
        scenario: Whatever `load_scenario` takes.
        method: "adaptive", the default if the scenario has latencies; "sip", the stochastic
            program, the default otherwise; "dip", the ideal of knowing each size and loss ahead;
            or a baseline: "evf", "random", "all-local" or "all-offload".
        joint_types: Choose UAV types by the cost of both phases, not of phase one alone, as the
            adaptive method always does.
        time_limit_s: After this long, return the best plan so far, with the status "time_limit".
        seed: For the "random" method, and for sampling latencies.

    >>> plan("paper").reservations[0].uav_type
    'large'
    """
    scenario = load_scenario(scenario)
    method = method or default_method(scenario)
    if method not in METHODS:
        raise InputError(
            f"no method is called {method!r}; {checks.suggestion(method, list(METHODS))}"
        )
    checks.whole_number("seed", seed)
    solver = new_solver(time_limit_s)
    if method == "adaptive":
        from ._adaptive import adaptive_plan

        made = adaptive_plan(scenario, solver, seed)
    else:
        made = _plan_on_trees(scenario, method, joint_types, solver, seed)
    for slot, *_ in alike_slots(scenario):
        warn_of_unfinished_routes(scenario, slot, deployments_in(scenario, made.reservations, slot))
    return made


def _plan_on_trees(
    scenario: Scenario, method: str, joint_types: bool, solver: Solver, seed: int
) -> Plan:
    routed = with_chosen_routes(scenario, method, solver, seed)
    reserved, joint_bound = choose_types(routed, solver, joint_types)
    builder = solve_phase_two(routed, method, reserved, solver, seed)
    builder.scenario = scenario
    if joint_bound is not None and method == "sip":
        builder.bound = joint_bound + builder.tally.dollars.get((1, "handover"), 0.0)
    builder.scope = "the paper's program"
    if len(scenario.uav_types) > 1 and not (joint_types and method == "sip"):
        builder.scope += " with these types"
    if has_routes(scenario):
        builder.scope += " on these routes"
    if method in ("sip", "dip"):
        _warn_of_latencies(scenario, f"the expected cost of a {method} plan", stacklevel=4)
    return finish_with_forecast(builder, seed)


def finish_with_forecast(builder: PlanBuilder, seed: int) -> Plan:
    """Finish a plan of the paper's methods, and play it out if the scenario has latencies.

    It then gets its best deadlines, unless the scenario states one. A baseline's expected cost
    becomes the cost of the playout. A "sip" plan keeps its program's optimum. Plans that know the
    future cannot be played out.
    """
    if not has_latencies(builder.scenario) or builder.method in ("dip", PERFECT_INFORMATION):
        return builder.finish()
    from ._adaptive import forecast_decisions, with_best_deadlines

    if builder.method == "all-offload":
        stages = builder.scenario.stages
        builder.schedules = [offloading_again(each, stages) for each in builder.schedules]
        builder.price_handovers()
    if builder.scenario.deadline_s is None:
        builder.schedules = with_best_deadlines(builder, seed)
    tally, forecast = forecast_decisions(builder, seed)
    if builder.method != "sip":
        builder.tally = tally
    return builder.finish(forecast)


def played_out(plan: Plan) -> Plan:
    """The same decisions, with the costs and the forecast of a new playout."""
    from ._adaptive import forecast_decisions

    builder = PlanBuilder(plan.scenario, plan.method, Solver())
    builder.reservations, builder.schedules = list(plan.reservations), list(plan.schedules)
    for kind in _STAGE_OF_FIXED_COSTS:
        if kind in plan.by_kind:  # Plans of Skydot 0.3 have no handovers.
            builder.tally.charge(_STAGE_OF_FIXED_COSTS[kind], kind, 1, plan.by_kind[kind].cost)
    builder.tally, forecast = forecast_decisions(builder, 0)
    return builder.finish(forecast)


def _warn_of_latencies(scenario: Scenario, what: str, stacklevel: int = 3) -> None:
    if has_latencies(scenario):
        warnings.warn(
            f"{what} is for the scenario's [shortfall], and leaves out its latencies and queues",
            stacklevel=stacklevel,
        )


def reservations_only(scenario: Scenario) -> Plan:
    """A plan of phase one alone, for a mission in which a policy splits the jobs."""
    builder = PlanBuilder(scenario, "policy", Solver())
    routed = with_chosen_routes(scenario, None, builder.solver, 0)
    reserved, _ = choose_types(routed, builder.solver, joint=False)
    for slots in alike_slots(scenario):
        builder.add_reservation(slots, on_first_routes(routed, reserved[slots[0]]))
    return builder.finish()


def export_model(scenario: ScenarioLike, path: PathLike, *, joint_types: bool = False) -> None:
    """Write the stochastic program as LP or MPS. Its optimum is the "sip" plan's expected cost.

    That leaves out any price of handovers.
    """
    scenario = load_scenario(scenario)
    check_export(Path(path))
    _warn_of_latencies(scenario, "the exported program")
    scenario = with_chosen_routes(scenario, "sip", Solver(), 0)
    reserved = None if joint_types else choose_types(scenario, Solver(), False)[0]
    export(whole_model(scenario, reserved), Path(path))


def new_solver(time_limit_s: float | None) -> Solver:
    return Solver(None if time_limit_s is None else checks.positive("the time limit", time_limit_s))
