"""Running one of the paper's methods over all slots, weathers and periods (section V-C)."""

from collections.abc import Iterable, Iterator, Mapping

from skydot.planner._model.fleets import Fleet, flying_fleets
from skydot.planner._model.flight import Deployment
from skydot.planner._model.periods import alike_periods, alike_slots, losses_in, sizes_in
from skydot.planner._model.scenario import Scenario, has_routes, routes_of, station_names
from skydot.planner._plan import Decision, Schedule
from skydot.planner._plan_builder import PlanBuilder
from skydot.planner._solver import Solver

from . import methods
from .evaluate import HoldingsByNode, evaluate, wait_s
from .methods import Solution
from .reservation import reserve, reserved_fleet
from .size_limit import check_size
from .tree import FIRST_SPLIT, Node, Tree, build_tree
from .whole_model import whole_model


def choose_types(
    scenario: Scenario, solver: Solver, joint: bool
) -> tuple[dict[int, Fleet], float | None]:
    """Reserve types by the cost of phase one or, if ``joint``, by that of both phases.

    Returns a fleet for the first of each group of alike slots, and the joint model's lower bound if
    there is one.
    """
    alike = alike_slots(scenario)
    bound = None
    if joint:
        model = whole_model(scenario, None)
        solved = solver.solve(model, share=0.5)
        bound = solved.bound
        if solved.found:
            blocks = zip(model.phase_one.values(), alike, strict=True)
            return {slots[0]: reserved_fleet(b, scenario, slots[0]) for b, slots in blocks}, bound
    return reserve(scenario, [slots[0] for slots in alike], solver), bound


def solve_phase_two(
    scenario: Scenario, method: str, reserved: Mapping[int, Fleet], solver: Solver, seed: int
) -> PlanBuilder:
    """Decide each group of alike periods, for each fleet that the weather may leave flying."""
    check_size(scenario, reserved)
    builder = PlanBuilder(scenario, method, solver)
    cases = []
    for slots in alike_slots(scenario):
        builder.add_reservation(slots, on_first_routes(scenario, reserved[slots[0]]))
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
            periods.first if has_routes(scenario) else None,
            sizes_in(scenario, slots[0], periods.first),
            *(losses_in(scenario, slots[0], n) for n in stages),
        )
        if key not in solved:
            solved[key] = list(_decide(method, tree, fleet, solver, 1 / (len(cases) - done), seed))
        for solution in solved[key]:
            tally, holdings = evaluate(solution.tree, fleet, solution.allocation)
            probability = chance * solution.probability
            builder.add_cost(tally, solution.bound, probability * len(slots) * periods.number)
            schedule = Schedule(
                slots=slots,
                probability=probability,
                subscriptions=solution.allocation.subscriptions,
                decisions=tuple(_decisions(solution, fleet, holdings)),
                periods=periods.listed,
            )
            builder.schedules.append(schedule)
    builder.price_handovers()
    return builder


def on_first_routes(scenario: Scenario, fleet: Fleet) -> list[Deployment]:
    homes = zip(fleet, scenario.charging_stations, strict=True)
    return [Deployment(uav, routes_of(home)[0]) for uav, home in homes]


def _decide(
    method: str, tree: Tree, fleet: Fleet, solver: Solver, share: float, seed: int
) -> Iterable[Solution]:
    match method:
        case "sip":
            return [methods.stochastic(tree, fleet, solver, share)]
        case "evf":
            return [methods.expected_value(tree, fleet, solver, share)]
        case "random":
            return [Solution(tree, methods.at_random(tree, fleet, seed))]
        case "all-local":
            return [Solution(tree, methods.all_local(tree, fleet))]
        case "all-offload":
            return [Solution(tree, methods.all_offload(tree, fleet))]
    return methods.clairvoyant(tree, fleet, solver, one_shot=method == "dip", share=share)


def _decisions(solution: Solution, fleet: Fleet, holdings: HoldingsByNode) -> Iterator[Decision]:
    tree = solution.tree
    names, code = station_names(tree.scenario), tree.scenario.code
    numbers = {node: number for number, node in enumerate(tree.nodes)}
    for (node, station), order in solution.allocation.orders.items():
        if tree.foresight and node.parent:
            continue  # The deterministic program orders everything at the first split.
        yield Decision(
            station=names[station],
            uav_type=fleet[station].name,
            size=node.sizes[station],
            code=code,
            stage=node.stage,
            missing=max(0, code.threshold - holdings[node, station].in_hand),
            local=order.local,
            offload=dict(order.offload),
            deadline_s=wait_s(order, tree.costs(node, station, fleet[station])),
            probability=node.probability,
            lost=(node.worst_loss[station],) if tree.foresight else _losses(node, station),
            node=numbers[node],
            parent=numbers[node.parent] if node.parent else None,
        )


def _losses(node: Node, station: int) -> tuple[int, ...]:
    return (*_losses(node.parent, station), node.lost[station]) if node.parent else ()
