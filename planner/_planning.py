"""The whole scheme, over slots, weathers and periods (equation 14, section V-C)."""

import warnings
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import Path

from skydot._base import checks
from skydot._base.errors import InputError
from skydot._formats.text import PathLike

from . import _methods
from ._draft import Draft
from ._methods import Solution
from ._plan import Plan
from ._reservation import Fleet, flying_fleets, reserve, reserved_fleet
from ._scenario import (
    Scenario,
    alike_periods,
    default_method,
    has_latencies,
    losses_in,
    sizes_in,
    wind_in,
)
from ._scenario_file import ScenarioLike, load_scenario
from ._solver import Solver, check_export, export
from ._tree import FIRST_SPLIT, Tree, build_tree, count_decisions
from ._whole_model import SlotGroups, whole_model

TREE_METHODS = ("sip", "dip", "evf", "random", "all-local", "all-offload")
METHODS = ("adaptive", *TREE_METHODS)
PERFECT_INFORMATION = "perfect-information"

# Pyomo needs about 1 GB and a minute to hand HiGHS this many.
MOST_VARIABLES = 500_000
_VARIABLES_BESIDE_OFFLOADS = 5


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

        return adaptive_plan(scenario, alike_slots(scenario), None, solver, seed)
    reserved, joint_bound = choose_types(scenario, solver, joint_types)
    draft = draft_plan(scenario, method, reserved, solver, seed)
    if joint_bound is not None and method == "sip":
        draft.bound = joint_bound
    draft.scope = "the paper's program"
    if len(scenario.uav_types) > 1 and not (joint_types and method == "sip"):
        draft.scope += " with these types"
    if method in ("sip", "dip"):
        _warn_of_latencies(scenario, f"the expected cost of a {method} plan")
    return finished(draft, seed)


def finished(draft: Draft, seed: int) -> Plan:
    """Under latencies a plan gets a forecast, and a baseline the price that it really has there."""
    if not has_latencies(draft.scenario) or draft.method in ("dip", PERFECT_INFORMATION):
        return draft.finish()
    from ._adaptive import played_out

    tally, forecast = played_out(draft, alike_slots(draft.scenario), seed)
    if draft.method != "sip":
        draft.tally = tally
    return draft.finish(forecast)


def _warn_of_latencies(scenario: Scenario, what: str) -> None:
    if has_latencies(scenario):
        warnings.warn(
            f"{what} is for the scenario's [shortfall], and leaves out its latencies and queues",
            stacklevel=3,
        )


def reservations_only(scenario: Scenario) -> Plan:
    """Phase one, for a mission whose splits a policy decides. It needs no scenario tree."""
    draft = Draft(scenario, "policy", Solver())
    reserved, _ = choose_types(scenario, draft.solver, joint=False)
    for slots in alike_slots(scenario):
        draft.add_reservation(slots, reserved[slots[0]])
    return draft.finish()


def export_model(scenario: ScenarioLike, path: PathLike, *, joint_types: bool = False) -> None:
    """Write the stochastic program as LP or MPS. Its optimum is the "sip" plan's expected cost."""
    scenario = load_scenario(scenario)
    check_export(Path(path))
    _warn_of_latencies(scenario, "the exported program")
    alike = alike_slots(scenario)
    reserved = None if joint_types else choose_types(scenario, Solver(), False)[0]
    _check_size(scenario, alike, reserved)
    export(whole_model(scenario, alike, reserved), Path(path))


def new_solver(time_limit_s: float | None) -> Solver:
    return Solver(None if time_limit_s is None else checks.positive("the time limit", time_limit_s))


def alike_slots(scenario: Scenario) -> SlotGroups:
    """Slots with the same uncertainties and number of periods, which one solve serves."""
    sections = scenario.weather, scenario.demand, scenario.shortfall
    overrides = [override for section in sections for override in section.overrides]
    groups: dict[object, list[int]] = {}
    for slot in range(1, scenario.time.slots + 1):
        covered = tuple(slot in (override.slots or [slot]) for override in overrides)
        groups.setdefault((covered, scenario.time.periods(slot)), []).append(slot)
    return [tuple(slots) for slots in groups.values()]


def choose_types(
    scenario: Scenario, solver: Solver, joint: bool
) -> tuple[dict[int, Fleet], float | None]:
    """The fleet for the first of each group of alike slots, and the joint model's bound."""
    alike = alike_slots(scenario)
    bound = None
    if joint:
        _check_size(scenario, alike, None)
        model = whole_model(scenario, alike, None)
        solved = solver.solve(model, share=0.5)
        bound = solved.bound
        if solved.found:
            blocks = zip(model.phase_one.values(), alike, strict=True)
            return {slots[0]: reserved_fleet(b, scenario, slots[0]) for b, slots in blocks}, bound
    return reserve(scenario, [slots[0] for slots in alike], solver), bound


def draft_plan(
    scenario: Scenario, method: str, reserved: Mapping[int, Fleet], solver: Solver, seed: int
) -> Draft:
    alike = alike_slots(scenario)
    _check_size(scenario, alike, reserved)
    draft = Draft(scenario, method, solver)
    cases = []
    for slots in alike:
        draft.add_reservation(slots, reserved[slots[0]])
        fleets = list(flying_fleets(scenario, slots[0], reserved[slots[0]]).joint())
        for periods in alike_periods(scenario, slots[0]):
            tree = build_tree(scenario, slots[0], periods.first)
            cases += [(slots, periods, tree, chance, fleet) for chance, fleet in fleets]

    # Slots that differ only in their weather share phase two's solutions.
    solved: dict[object, list[Solution]] = {}
    for done, (slots, periods, tree, chance, fleet) in enumerate(cases):
        stages = range(FIRST_SPLIT + 1, scenario.stages + 1)
        key = (
            fleet,
            sizes_in(scenario, slots[0], periods.first),
            *(losses_in(scenario, slots[0], n) for n in stages),
        )
        if key not in solved:
            solved[key] = list(_decide(method, tree, fleet, solver, 1 / (len(cases) - done), seed))
        for solution in solved[key]:
            draft.add_solution(slots, periods, chance, fleet, solution)
    return draft


def _decide(
    method: str, tree: Tree, fleet: Fleet, solver: Solver, share: float, seed: int
) -> Iterable[Solution]:
    match method:
        case "sip":
            return [_methods.stochastic(tree, fleet, solver, share)]
        case "evf":
            return [_methods.expected_value(tree, fleet, solver, share)]
        case "random":
            return [Solution(tree, _methods.at_random(tree, fleet, seed))]
        case "all-local":
            return [Solution(tree, _methods.all_local(tree, fleet))]
        case "all-offload":
            return [Solution(tree, _methods.all_offload(tree, fleet))]
    return _methods.clairvoyant(tree, fleet, solver, one_shot=method == "dip", share=share)


def _check_size(
    scenario: Scenario, alike: SlotGroups, reserved: Mapping[int, Fleet] | None
) -> None:
    nodes = decisions = 0
    for slot, *_ in alike:
        if reserved is None:
            weathers, types = wind_in(scenario, slot).count(), len(scenario.uav_types)
        else:
            weathers, types = flying_fleets(scenario, slot, reserved[slot]).count(), 1
        for periods in alike_periods(scenario, slot):
            tree_nodes, tree_decisions = count_decisions(scenario, slot, periods.first)
            nodes += weathers * tree_nodes
            decisions += weathers * types * tree_decisions
    variables = decisions * (len(scenario.base_stations) + _VARIABLES_BESIDE_OFFLOADS)
    if variables > MOST_VARIABLES:
        raise InputError(
            f"the scenario tree is too large: {_figure(nodes)} nodes and {_figure(variables)} "
            f"variables, and the limit is {MOST_VARIABLES:,} variables; use fewer stages or "
            "outcomes, or let stations share their draws"
        )


def _figure(count: int) -> str:
    return (
        f"{count:,}" if count < 10**12 else f"over {Decimal(10) ** Decimal(count).adjusted():.0e}"
    )
