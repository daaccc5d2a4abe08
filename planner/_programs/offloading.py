"""Phase two as an integer program.

On a whole tree it is the stochastic program (equations 35 to 38 and 44 to 56). On one path with
foresight it is the deterministic one (27 to 34). Variables belong to nodes, so no decision can use
what a later stage reveals.

``subscribe`` has a binary for each base station. The other variables are by node and `Flyer`:

- ``local``, and ``offload`` for each base station, count the copies that are ordered.
- ``waits`` is 1 if anything is offloaded.
- ``in_hand`` counts the copies held on entering the node, and ``short`` is 1 if they are too few in
  the last stage.
- ``some_survive`` is 1 if the loss is taken off the copies sent, and 0 if all are written off.
- ``plain_only`` is 1 if the UAV makes only plain copies. It belongs to the root.
- ``busy`` is the longer of the local work, and of sending and waiting.

Every variable is bounded and every big-M value is tight, which keeps the relaxation strong. The
cost must agree with `evaluate`, which prices the solution again after rounding.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo

from skydot.planner._model.costs import JobCosts, published_hover_s
from skydot.planner._model.fleets import Fleet
from skydot.planner._model.scenario import UavType
from skydot.planner._solver import whole

from .evaluate import local_copy_s, longest_round_trip_s
from .tree import FIRST_SPLIT, Node, Order, Tree

_CONSTRAINTS = (
    "capacity",
    "subscribed",
    "wait_if_sent",
    "enough",
    "no_spares",
    "something_to_lose",
    "arrivals",
    "penalty",
    "duration",
)


class Flyer(NamedTuple):
    """A type that may fly from a station. ``flies`` is 1, or an expression that is 0 or 1."""

    station: int
    uav: UavType
    flies: Any = 1


def flyers_of(fleet: Fleet) -> list[Flyer]:
    return [Flyer(station, uav) for station, uav in enumerate(fleet)]


def _root_of(node: Node) -> Node:
    return _root_of(node.parent) if node.parent else node


class OffloadingModel:
    """Fills a Pyomo block, whose ``cost`` is then the expected cost of one period."""

    def __init__(self, block: Any, tree: Tree, flyers: Sequence[Flyer]) -> None:
        self.block, self._tree, self._flyers = block, tree, flyers
        self._scenario = tree.scenario
        self._bases = self._scenario.base_stations
        self._number = {node: number for number, node in enumerate(tree.nodes)}
        self._k = self._scenario.code.threshold

        def variable(domain: Any) -> Any:
            return pyo.Var(pyo.Any, domain=domain, dense=False)

        block.subscribe = pyo.Var(range(len(self._bases)), domain=pyo.Binary)
        block.local, block.offload = (variable(pyo.NonNegativeIntegers) for _ in range(2))
        block.waits, block.short, block.some_survive = (variable(pyo.Binary) for _ in range(3))
        block.plain_only = variable(pyo.Binary)
        block.in_hand, block.busy = (variable(pyo.NonNegativeReals) for _ in range(2))
        for name in _CONSTRAINTS:
            block.add_component(name, pyo.ConstraintList())

        terms = [
            base.subscription_per_period * block.subscribe[n] for n, base in enumerate(self._bases)
        ]
        for node in tree.nodes:
            present = [n for n, flyer in enumerate(flyers) if flyer.station in node.lost]
            terms += [node.probability * self._add_decision(node, n) for n in present]
            self._share_capacity(node, present)
        block.cost = pyo.Expression(expr=pyo.quicksum(terms))

    def subscriptions(self) -> tuple[str, ...]:
        return tuple(
            base.name for n, base in enumerate(self._bases) if whole(self.block.subscribe[n])
        )

    def order(self, node: Node, station: int, uav: UavType) -> Order:
        key = self._number[node], self._flyer_number(station, uav)
        sent = {base.name: whole(self.block.offload[*key, n]) for n, base in enumerate(self._bases)}
        return Order(whole(self.block.local[key]), {name: n for name, n in sent.items() if n})

    def fix(self, subscriptions: Sequence[str], orders: Mapping[tuple[Node, int], Order]) -> None:
        """Fix the subscriptions and some orders. There must be one flyer for each station."""
        for n, base in enumerate(self._bases):
            self.block.subscribe[n].bounds = (int(base.name in subscriptions),) * 2
        for (node, station), order in orders.items():
            key = self._number[node], station
            self.block.local[key].bounds = (order.local,) * 2
            for n, base in enumerate(self._bases):
                self.block.offload[*key, n].bounds = (order.offload.get(base.name, 0),) * 2

    def _flyer_number(self, station: int, uav: UavType) -> int:
        if self._flyers[station][:2] == (station, uav):
            return station
        return [flyer[:2] for flyer in self._flyers].index((station, uav))

    def _sent(self, key: tuple[int, int]) -> Any:
        return sum(self.block.offload[*key, n] for n in range(len(self._bases)))

    def _computed_locally(self, node: Node | None, flyer: int) -> Any:
        total = 0
        while node:
            total, node = total + self.block.local[self._number[node], flyer], node.parent
        return total

    def _most_sent(self, node: Node, station: int) -> int:
        """The most copies worth sending. Any more would be surplus in every branch."""
        correcting = self._tree.foresight and node.parent is not None
        return 0 if correcting else self._k + node.worst_loss[station]

    def _add_decision(self, node: Node, flyer: int) -> Any:
        """Add one UAV's variables and constraints at a node, and return their cost."""
        block, tree, k = self.block, self._tree, self._k
        station, uav, flies = self._flyers[flyer]
        key = self._number[node], flyer
        costs, most = tree.costs(node, station, uav), self._most_sent(node, station)
        local, sent = block.local[key], self._sent(key)

        local.setub(min(most, max(k, node.worst_loss[station]) if tree.published else k))
        for n, base in enumerate(self._bases):
            block.offload[*key, n].setub(min(most, base.servers) * costs.links[base.name].usable)
            # Equations 28 and 44 UAV by UAV, which makes the relaxation much tighter.
            block.subscribed.add(
                block.offload[*key, n] <= min(most, base.servers) * block.subscribe[n]
            )
        block.wait_if_sent.add(sent <= max(1, most) * block.waits[key])  # Equations 30, 46, 47.

        in_hand = self._add_arrivals(node, flyer) if node.parent else 0
        needed = k * flies
        if tree.plain_saving:
            plain_only = block.plain_only[self._number[_root_of(node)], flyer]
            needed -= tree.plain_saving * plain_only
            slack = (2 * k + most * len(self._bases)) * (1 - plain_only)
            block.no_spares.add(in_hand + local + sent <= k - tree.plain_saving + slack)
        block.enough.add(in_hand + local + sent >= needed)  # Equations 32 and 50 to 52.
        if tree.published and node.worst_loss[station]:  # Equations 31, 48 and 49.
            made = sent + self._computed_locally(node, flyer)
            block.something_to_lose.add(made >= node.worst_loss[station] * flies)

        prices = self._scenario.prices
        work_s = local_copy_s(tree, node, costs) * local + self._decode_s(node, flyer, costs)
        cost = prices.work_per_s * work_s + prices.per_round * block.waits[key]
        for n, base in enumerate(self._bases):
            cost += costs.links[base.name].offload_cost * block.offload[*key, n]
        if tree.is_penalised(node):
            block.penalty.add(in_hand + k * block.short[key] >= needed)
            cost += prices.shortfall_penalty * block.short[key]
        hover_per_s = prices.hover_per_j * costs.propulsion_power_w
        return cost + hover_per_s * self._hover_s(node, flyer, costs)

    def _add_arrivals(self, node: Node, flyer: int) -> Any:
        """Add and return the copies in hand on entering a node, counted up to k.

        The solver gains from having more, so upper bounds are enough to define them.
        """
        assert node.parent is not None
        block, k = self.block, self._k
        station, _, flies = self._flyers[flyer]
        key, before = (self._number[node], flyer), (self._number[node.parent], flyer)
        in_hand, loss = block.in_hand[key], node.lost[station]
        in_hand.setub(k)
        safe = block.local[before] + (block.in_hand[before] if node.parent.parent else 0)
        sent = self._sent(before)
        if self._tree.published:
            spared = self._computed_locally(node.parent, flyer)
            block.arrivals.add(in_hand <= safe + sent - (loss * flies - spared))
            block.arrivals.add(in_hand <= safe + sent)  # A loss below zero creates no copies.
        else:
            survive = block.some_survive[key]
            block.arrivals.add(in_hand <= safe + sent - loss * survive)
            block.arrivals.add(in_hand <= safe + k * survive)
            block.arrivals.add(survive <= block.waits[before])
        return in_hand

    def _decode_s(self, node: Node, flyer: int, costs: JobCosts) -> Any:
        """A job that offloads nothing has only plain copies, which need no decoding."""
        if node.stage > FIRST_SPLIT:
            return 0
        offloads, flies = self.block.waits[self._number[node], flyer], self._flyers[flyer].flies
        return costs.assemble_s * flies + (costs.decode_s - costs.assemble_s) * offloads

    def _hover_s(self, node: Node, flyer: int, costs: JobCosts) -> Any:
        block, key = self.block, (self._number[node], flyer)
        station, _, flies = self._flyers[flyer]
        first = node.stage == FIRST_SPLIT
        if self._tree.published:
            always = first and not self._tree.foresight
            paid = flies if always else block.waits[key]
            return published_hover_s(self._scenario, costs) * paid

        # Local work overlaps sending and waiting. Counting in units of the longest term keeps
        # the coefficients near 1, whatever the sizes.
        links, trip_s = (
            [costs.links[base.name] for base in self._bases],
            longest_round_trip_s(costs),
        )
        local_s = local_copy_s(self._tree, node, costs)
        whole_s = [costs.encode_s + link.send_s + link.receive_s for link in links]
        unit_s = max(costs.deadline_s, local_s, trip_s, *whole_s)
        busy = block.busy[key]
        busy.setub(1 + self._k + len(self._bases) * self._most_sent(node, station))
        sending = returning = 0
        for n, link in enumerate(links):
            sending += (costs.encode_s + link.send_s) / unit_s * block.offload[*key, n]
            returning += link.receive_s / unit_s * block.offload[*key, n]
        block.duration.add(busy >= sending + costs.deadline_s / unit_s * block.waits[key])
        block.duration.add(busy >= sending + returning + trip_s / unit_s * block.waits[key])
        block.duration.add(busy >= local_s / unit_s * block.local[key])
        return unit_s * busy + self._decode_s(node, flyer, costs)

    def _share_capacity(self, node: Node, present: Sequence[int]) -> None:
        """Equations 29, 53 and 54."""
        for n, base in enumerate(self._bases):
            used = sum(self.block.offload[self._number[node], flyer, n] for flyer in present)
            self.block.capacity.add(used <= base.servers * self.block.subscribe[n])
