"""Choosing among routes for the paper's methods, whose programs take the routes as given."""

from skydot.planner._model.flight import deployments
from skydot.planner._model.route import Route
from skydot.planner._model.scenario import Scenario
from skydot.planner._solver import Solver

from .planning import choose_types, solve_phase_two


def with_chosen_routes(
    scenario: Scenario, method: str | None, solver: Solver, seed: int
) -> Scenario:
    """The scenario with one route for each UAV, for all slots.

    Each UAV in turn takes the route with which the method's plan is cheapest. With no method it
    takes the first that it can fly.
    """
    longest = max(range(1, scenario.time.slots + 1), key=scenario.time.periods)
    choices = [
        list(dict.fromkeys(each.route for each in deployments(scenario, home, longest)))
        for home in scenario.charging_stations
    ]
    chosen = [own[0] for own in choices]
    # The trials share half of any time limit, and leave the rest for the plan itself.
    trial_s = solver.remaining_s() / 2 / max(1, sum(len(own) for own in choices if len(own) > 1))

    def fixed(routes: list[Route | None]) -> Scenario:
        homes = zip(scenario.charging_stations, routes, strict=True)
        own = tuple(home.model_copy(update={"route": each, "routes": None}) for home, each in homes)
        return scenario.model_copy(update={"charging_stations": own})

    def cost(routes: list[Route | None]) -> float:
        assert method
        reserved, _ = choose_types(trial := fixed(routes), own := Solver(trial_s), joint=False)
        found = solve_phase_two(trial, method, reserved, own, seed).tally.cost
        solver.timed_out |= own.timed_out
        return found

    for uav, own in enumerate(choices):
        if method and len(own) > 1 and not solver.out_of_time():
            chosen = min(([*chosen[:uav], each, *chosen[uav + 1 :]] for each in own), key=cost)
    return fixed(chosen)
