"""The stochastic plan beside its baselines."""

from skydot._base import checks

from ._plan import Record, Share
from ._planning import PERFECT_INFORMATION, TREE_METHODS, choose_types, draft_plan, new_solver
from ._scenario_file import ScenarioLike, load_scenario


class Comparison(Record):
    """Expected costs over the same scenarios, with the same reservations.

    The value of the stochastic solution is what "sip" saves over "evf"; that of perfect
    information is what knowing every size and loss ahead would save over "sip".
    """

    methods: dict[str, Share]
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
    reserved, _ = choose_types(scenario, solvers[0], joint_types)
    shares = {}
    for method in (PERFECT_INFORMATION, *(name for name in TREE_METHODS if name != "dip")):
        solvers.append(new_solver(time_limit_s))
        tally = draft_plan(scenario, method, reserved, solvers[-1], seed).tally
        shares[method] = Share(cost=tally.cost, energy_j=sum(tally.joules.values()))
    return Comparison(
        methods=shares,
        value_of_stochastic_solution=shares["evf"].cost - shares["sip"].cost,
        value_of_perfect_information=shares["sip"].cost - shares[PERFECT_INFORMATION].cost,
        time_limited=any(solver.timed_out for solver in solvers),
    )
