"""The stochastic plan beside its baselines."""

import warnings

from skydot._base import checks
from skydot._base.errors import InputError

from ._model.scenario import has_latencies
from ._model.scenario_file import ScenarioLike, load_scenario
from ._plan import Plan, Record, Share, forecast_cost_and_energy
from ._planning import PERFECT_INFORMATION, TREE_METHODS, finish_with_forecast, new_solver
from ._programs.planning import choose_types, solve_phase_two
from ._programs.route_choice import with_chosen_routes


class MethodResult(Share):
    """A method's cost and energy over all jobs.

    Under latencies it also has a job's latency, and the shortest and the longest deadline of a
    first round.
    """

    mean_latency_s: float | None = None
    p99_latency_s: float | None = None
    deadlines_s: tuple[float, float] | None = None


class Comparison(Record):
    """Expected costs over the same scenarios, with the same reservations and routes.

    The value of the stochastic solution is what "sip" saves over "evf"; that of perfect
    information is what knowing every size and loss ahead would save over "sip".

    Under latencies every plan is played out, with queues and its best deadlines. "adaptive" joins
    them with reservations and routes of its own, and "perfect-information" is a UAV that knows
    each copy's latency and never queues. Its value is then measured from "adaptive", and is an
    upper limit.
    """

    methods: dict[str, MethodResult]
    value_of_stochastic_solution: float
    value_of_perfect_information: float
    time_limited: bool


def compare(
    scenario: ScenarioLike,
    *,
    joint_types: bool = False,
    time_limit_s: float | None = None,
    seed: int = 0,
) -> Comparison:
    """Price every method. The arguments are `plan`'s; the time limit holds for each method."""
    scenario = load_scenario(scenario)
    checks.whole_number("seed", seed)
    solvers = [new_solver(time_limit_s)]
    routed = with_chosen_routes(scenario, "sip", solvers[0], seed)
    reserved, _ = choose_types(routed, solvers[0], joint_types)
    shares, methods = {}, [name for name in TREE_METHODS if name != "dip"]
    if has_latencies(scenario):
        from ._adaptive import adaptive_plan, least_cost

        solvers.append(new_solver(time_limit_s))
        shares[PERFECT_INFORMATION] = MethodResult(**dict(least_cost(scenario, seed)))
        physical = load_scenario(scenario, {"accounting": "physical"})
        try:
            made = adaptive_plan(physical, solvers[-1], seed)
            shares["adaptive"] = _result(made)
        except InputError as error:  # A limit cannot be kept, but the others ignore limits.
            warnings.warn(f"the adaptive method is left out: {error}", stacklevel=2)
    else:
        methods.insert(0, PERFECT_INFORMATION)
    for method in methods:
        solvers.append(new_solver(time_limit_s))
        builder = solve_phase_two(routed, method, reserved, solvers[-1], seed)
        shares[method] = _result(finish_with_forecast(builder, seed))
    uninformed = shares.get("adaptive", shares["sip"]).cost
    return Comparison(
        methods=shares,
        value_of_stochastic_solution=shares["evf"].cost - shares["sip"].cost,
        value_of_perfect_information=uninformed - shares[PERFECT_INFORMATION].cost,
        time_limited=any(solver.timed_out for solver in solvers),
    )


def _result(plan: Plan) -> MethodResult:
    (cost, energy_j), forecast = forecast_cost_and_energy(plan), plan.forecast
    if forecast is None:
        return MethodResult(cost=cost, energy_j=energy_j)
    decisions = (each for schedule in plan.schedules for each in schedule.decisions)
    waits_s = [each.deadline_s for each in decisions if each.stage == 2 and each.offload]
    return MethodResult(
        cost=cost,
        energy_j=energy_j,
        mean_latency_s=forecast.mean_latency_s,
        p99_latency_s=forecast.p99_latency_s,
        deadlines_s=(min(waits_s), max(waits_s)) if waits_s else None,
    )
