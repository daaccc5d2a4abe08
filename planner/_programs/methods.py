"""The ways to decide one period's subscriptions and splits: the programs and the baselines.

``share`` is always the part of the solver's remaining time that a method may use.
"""

import math
import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pyomo.environ as pyo

from skydot.planner._model.fleets import Fleet
from skydot.planner._solver import Solver, new_model

from .evaluate import evaluate, follow, without_idle_subscriptions
from .offloading import OffloadingModel, flyers_of
from .tree import FIRST_SPLIT, Allocation, Node, Order, Tree, paths, single_path

# The solver's tolerances hide a node as rare as this, and would leave its orders arbitrary.
_NEGLIGIBLE = 1e-8


@dataclass(frozen=True)
class Solution:
    """Decisions for a tree. ``bound`` is a proven lower bound on the cost of any decisions."""

    tree: Tree
    allocation: Allocation
    bound: float | None = None
    probability: float = 1.0  # Below 1 for one of several futures, each known in advance.


def stochastic(tree: Tree, fleet: Fleet, solver: Solver, share: float = 1.0) -> Solution:
    """Minimise the expected cost.

    At the time limit, return the cheapest of the solver's best and the simple baselines.
    """
    found, bound = [], 0.0
    if not solver.out_of_time():
        model = _model(tree, fleet)
        solved = solver.solve(model.block, share)
        bound = solved.bound
        if solved.found:
            found.append(read_solution(model, tree, fleet))
    if solver.timed_out or not found:
        found.append(all_local(tree, fleet))
        if not tree.foresight:
            found.append(all_offload(tree, fleet))
    return Solution(tree, min(found, key=lambda each: evaluate(tree, fleet, each)[0].cost), bound)


def read_solution(model: OffloadingModel, tree: Tree, fleet: Fleet) -> Allocation:
    def rule(node: Node, station: int, *_: object) -> Order:
        if node.probability < _NEGLIGIBLE:
            return Order()
        return model.order(node, station, fleet[station])

    return without_idle_subscriptions(follow(tree, fleet, model.subscriptions(), rule))


def clairvoyant(
    tree: Tree, fleet: Fleet, solver: Solver, one_shot: bool, share: float = 1.0
) -> Iterator[Solution]:
    """The best decisions for each future, were it known.

    With ``one_shot`` these are the paper's deterministic program, which covers the first loss at
    once. Otherwise they may use all stages, which gives the value of perfect information.
    """
    futures = list(paths(tree, FIRST_SPLIT + 1 if one_shot else tree.scenario.stages))
    for done, (chance, sizes, losses) in enumerate(futures):
        path = single_path(tree, sizes, losses, foresight=one_shot)
        best = stochastic(path, fleet, solver, share / (len(futures) - done))
        yield Solution(path, best.allocation, best.bound, chance)


def expected_value(tree: Tree, fleet: Fleet, solver: Solver, share: float = 1.0) -> Solution:
    """Subscribe and split as for the mean size and loss; then correct as well as possible."""
    roots = [node for node in tree.nodes if node.parent is None]
    seconds = [child for node in roots for child in node.children]

    def mean_size(station: int, axis: int) -> int:
        return round(sum(node.probability * node.sizes[station][axis] for node in roots))

    stations = range(len(fleet))
    sizes = tuple((mean_size(y, 0), mean_size(y, 1), mean_size(y, 2)) for y in stations)
    losses = [sum(node.probability * node.lost.get(y, 0) for node in seconds) for y in stations]
    mean = single_path(tree, sizes, [[math.floor(x + 0.5 + 1e-9) for x in losses]], True)
    guess = stochastic(mean, fleet, solver, share / 2).allocation

    def first_split(node: Node, station: int, *_: object) -> Order:
        return Order() if node.parent else guess.orders[mean.nodes[0], station]

    allocation = follow(tree, fleet, guess.subscriptions, first_split)
    if not solver.out_of_time():
        model = _model(tree, fleet)
        fixed = {key: order for key, order in allocation.orders.items() if key[0].parent is None}
        model.fix(guess.subscriptions, fixed)
        if solver.solve(model.block, share).found:
            allocation = Allocation(guess.subscriptions, read_solution(model, tree, fleet).orders)
    return Solution(tree, allocation)


def all_local(tree: Tree, fleet: Fleet) -> Allocation:
    return follow(tree, fleet, (), lambda *_: Order())


def all_offload(tree: Tree, fleet: Fleet) -> Allocation:
    """Send just what is missing to the cheapest stations; compute only what finds no server."""

    def rule(node: Node, station: int, least: int, free: Mapping[str, int]) -> Order:
        links, offload = tree.costs(node, station, fleet[station]).links, {}
        for name in sorted(free, key=lambda name: links[name].offload_cost):
            offload[name] = min(least, free[name]) * links[name].usable
            least -= offload[name]
        return Order(0, offload)

    everywhere = [base.name for base in tree.scenario.base_stations]
    return without_idle_subscriptions(follow(tree, fleet, everywhere, rule))


def at_random(tree: Tree, fleet: Fleet, seed: int) -> Allocation:
    """Subscribe to some stations, and scatter one to two times the missing copies."""
    draw = random.Random(seed)

    def rule(_node: Node, _station: int, least: int, free: Mapping[str, int]) -> Order:
        places = draw.choices([None, *free], k=draw.randint(least, 2 * least))
        return Order(min(least, places.count(None)), {name: places.count(name) for name in free})

    names = [base.name for base in tree.scenario.base_stations]
    subscriptions = draw.sample(names, draw.randint(min(1, len(names)), len(names)))
    return follow(tree, fleet, subscriptions, rule)


def _model(tree: Tree, fleet: Fleet) -> OffloadingModel:
    model = OffloadingModel(new_model(), tree, flyers_of(fleet))
    model.block.objective = pyo.Objective(expr=model.block.cost)
    return model
