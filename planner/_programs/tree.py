"""Phase two's scenario tree for one period, and the rules by which copies are lost.

A UAV orders copies before it knows how many will be lost, and may order more once it does. The tree
lists everything that can become known. Each root is one draw of all UAVs' job sizes, at stage 2.
Each child is one draw of the losses that the next stage discovers. A plan gives an `Order` for each
UAV at each node, so no order can depend on what a later stage reveals.

- A node's probability is that of the whole path to it.
- A UAV that loses nothing has enough copies and leaves the tree. Branches with no UAV left are not
  built, so the children's probabilities may add up to less than their parent's.
- `Tree.after` and `Tree.least_copies` define the rules. `offloading` states the same rules as
  constraints, so a change here needs the same change there.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from skydot._base.arrays import Shape
from skydot.planner._model.costs import JobCosts, job_costs
from skydot.planner._model.flight import Deployment, flight_state
from skydot.planner._model.periods import losses_in, sizes_in
from skydot.planner._model.scenario import Scenario, UavType, routes_of

FIRST_SPLIT = 2  # The stage at which the size is known and the first copies go out.


@dataclass(eq=False)
class Node:
    """All that is known at one stage. ``lost`` has a key for each UAV that is still in the tree."""

    stage: int
    probability: float
    sizes: tuple[Shape, ...]
    lost: dict[int, int]  # By station: the loss that this stage found; 0 at the first split.
    parent: Node | None = None
    children: list[Node] = field(default_factory=list, repr=False)

    def branch(self, chance: float, losses: Sequence[int]) -> Node | None:
        """Add a child for these losses, unless every UAV would leave the tree."""
        lost = {station: losses[station] for station in self.lost if losses[station]}
        if not lost:
            return None
        self.children.append(
            Node(self.stage + 1, self.probability * chance, self.sizes, lost, self)
        )
        return self.children[-1]

    @cached_property
    def worst_loss(self) -> dict[int, int]:
        """By station, the most that the next stage can find lost. Ask once the tree is built."""
        return {
            y: max((child.lost.get(y, 0) for child in self.children), default=0) for y in self.lost
        }


class Order(NamedTuple):
    """The copies that a UAV computes itself at a node, and those it sends to each base station."""

    local: int = 0
    offload: Mapping[str, int] = {}

    @property
    def sent(self) -> int:
        return sum(self.offload.values())


class Holding(NamedTuple):
    """A UAV's copies on entering a node. With ``plain_only`` it makes no mixed copies."""

    in_hand: int = 0
    computed_locally: int = 0
    plain_only: bool = False


@dataclass(frozen=True)
class Allocation:
    """The subscriptions for a tree, and an order for each node and charging station."""

    subscriptions: tuple[str, ...]
    orders: Mapping[tuple[Node, int], Order]


@dataclass
class Tree:
    """``nodes`` lists parents before their children.

    With ``foresight`` the tree is one path whose loss is known ahead, as in the deterministic
    program. Links are those of the ``period``, on each UAV's first route.
    """

    scenario: Scenario
    nodes: list[Node]
    period: int = 1
    foresight: bool = False
    _costs: dict[tuple[int, str, Shape], JobCosts] = field(default_factory=dict)

    @property
    def published(self) -> bool:
        return self.scenario.accounting == "published"

    def costs(self, node: Node, station: int, uav: UavType) -> JobCosts:
        key = station, uav.name, node.sizes[station]
        if key not in self._costs:
            home = self.scenario.charging_stations[station]
            at = flight_state(self.scenario, home, Deployment(uav, routes_of(home)[0]), self.period)
            self._costs[key] = job_costs(self.scenario, home, uav, node.sizes[station], at=at)
        return self._costs[key]

    @property
    def plain_saving(self) -> int:
        """How many copies fewer than k a UAV needs if it makes only the plain ones.

        It is 0 as published, because the paper does not use the fact that they decode alone.
        """
        code = self.scenario.code
        return 0 if self.published else code.threshold - code.plain_copies

    def after(self, node: Node, holding: Holding, order: Order, loss: int) -> Holding:
        """What a UAV holds once it has carried out an order and met a loss.

        As published, this is equations 51 and 52. Physically, only copies that were sent can be
        lost.
        """
        code, local = self.scenario.code, holding.computed_locally + order.local
        lost = max(0, loss - local) if self.published else min(loss, order.sent)
        made = holding.in_hand + order.local + order.sent
        plain_only = holding.plain_only or (not node.parent and made < code.threshold)
        # No plain copy stands in for another, so spare ones are of no use.
        return Holding(
            (min(made, code.plain_copies) if plain_only else made) - lost, local, plain_only
        )

    def missing(self, node: Node, holding: Holding) -> int:
        saving = self.plain_saving * (holding.plain_only or not node.parent)
        return max(0, self.scenario.code.threshold - saving - holding.in_hand)

    def least_copies(self, node: Node, station: int, holding: Holding) -> int:
        """The fewest copies that an order may have.

        They must be enough to decode (equations 50 to 52). As published, there must also be as many
        as the next stage can lose (48 and 49).
        """
        to_lose = node.worst_loss[station] - holding.computed_locally if self.published else 0
        return max(self.missing(node, holding), to_lose)

    def is_penalised(self, node: Node) -> bool:
        """Whether a UAV that enters this node short of copies pays the shortfall penalty."""
        return node.stage == self.scenario.stages > FIRST_SPLIT


def root(probability: float, sizes: tuple[Shape, ...]) -> Node:
    return Node(FIRST_SPLIT, probability, sizes, dict.fromkeys(range(len(sizes)), 0))


def build_tree(scenario: Scenario, slot: int, period: int = 1) -> Tree:
    level = [root(chance, sizes) for chance, sizes in sizes_in(scenario, slot, period).joint()]
    nodes = list(level)
    for stage in range(FIRST_SPLIT + 1, scenario.stages + 1):
        outcomes = list(losses_in(scenario, slot, stage).joint()) if level else []
        level = [child for node in level for each in outcomes if (child := node.branch(*each))]
        nodes += level
    return Tree(scenario, nodes, period)


def single_path(
    tree: Tree, sizes: tuple[Shape, ...], losses: Sequence[Sequence[int]], foresight: bool
) -> Tree:
    """A tree for the same period, with one certain future. ``losses`` is by stage and station."""
    nodes = [root(1.0, sizes)]
    for each in losses:
        if not (child := nodes[-1].branch(1.0, each)):
            break
        nodes.append(child)
    return Tree(tree.scenario, nodes, tree.period, foresight)


def paths(
    tree: Tree, last_stage: int
) -> Iterator[tuple[float, tuple[Shape, ...], list[list[int]]]]:
    """Each way that things can go up to a stage: its probability, the sizes and the losses."""
    for node in tree.nodes:
        onward = math.fsum(
            child.probability for child in node.children if child.stage <= last_stage
        )
        ending_here = node.probability - onward
        if node.stage <= last_stage and ending_here > 1e-12 * node.probability:
            losses, step = [], node
            while step.parent:
                losses.append([step.lost.get(station, 0) for station in range(len(node.sizes))])
                step = step.parent
            yield ending_here, node.sizes, losses[::-1]
