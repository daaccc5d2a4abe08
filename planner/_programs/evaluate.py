"""The one place where phase two's decisions are checked and priced, whoever made them."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping

from skydot._base.errors import SkydotError
from skydot.planner._model.costs import JobCosts, published_hover_s
from skydot.planner._model.fleets import Fleet
from skydot.planner._model.tally import Tally

from .tree import FIRST_SPLIT, Allocation, Holding, Node, Order, Tree

HoldingsByNode = dict[tuple[Node, int], Holding]
# A rule makes an order from a node, a station, the fewest copies allowed and the free servers.
Rule = Callable[[Node, int, int, Mapping[str, int]], Order]


def follow(tree: Tree, fleet: Fleet, subscriptions: Iterable[str], rule: Rule) -> Allocation:
    """Apply a rule at every node, and make it feasible.

    Offloads are cut to the free servers that can be reached and can hold them. Local copies make
    up the rest.
    """
    subscribed = set(subscriptions)
    bases = [base for base in tree.scenario.base_stations if base.name in subscribed]
    orders: dict[tuple[Node, int], Order] = {}
    holdings: HoldingsByNode = {}
    for node in tree.nodes:
        free = {base.name: base.servers for base in bases}
        for station in node.lost:
            least = tree.least_copies(node, station, _enter(tree, node, station, orders, holdings))
            wish = rule(node, station, least, free) if least else Order()
            offload = {name: min(n, free.get(name, 0)) for name, n in wish.offload.items()}
            links = tree.costs(node, station, fleet[station]).links
            offload = {name: n for name, n in offload.items() if n and links[name].usable}
            for name, count in offload.items():
                free[name] -= count
            orders[node, station] = Order(max(wish.local, least - sum(offload.values())), offload)
    return Allocation(tuple(base.name for base in bases), orders)


def without_idle_subscriptions(allocation: Allocation) -> Allocation:
    """Drop the subscriptions to base stations that no order uses."""
    used = {name for order in allocation.orders.values() for name in order.offload}
    return Allocation(tuple(n for n in allocation.subscriptions if n in used), allocation.orders)


def evaluate(tree: Tree, fleet: Fleet, allocation: Allocation) -> tuple[Tally, HoldingsByNode]:
    """The expected cost of one period, and what each UAV holds at each node."""
    scenario, tally = tree.scenario, Tally()
    servers = {}
    for base in scenario.base_stations:
        if base.name in allocation.subscriptions:
            tally.charge(1, "subscription", 1, base.subscription_per_period)
            servers[base.name] = base.servers

    holdings: HoldingsByNode = {}
    for node in tree.nodes:
        used: Counter[str] = Counter()
        for station in node.lost:
            holding = _enter(tree, node, station, allocation.orders, holdings)
            order = allocation.orders[node, station]
            if order.local + order.sent < tree.least_copies(node, station, holding):
                raise SkydotError(f"the plan orders too few copies at stage {node.stage}")
            used.update(order.offload)
            _charge(tally, tree, node, order, tree.costs(node, station, fleet[station]))
            if tree.is_penalised(node) and tree.missing(node, holding):
                penalty = scenario.prices.shortfall_penalty
                tally.charge(node.stage, "shortfall_penalty", node.probability, penalty)
        for name, count in used.items():
            if count > servers.get(name, 0):
                raise SkydotError(f"the plan exceeds the servers of {name} at stage {node.stage}")
    return tally, holdings


def _enter(
    tree: Tree,
    node: Node,
    station: int,
    orders: Mapping[tuple[Node, int], Order],
    holdings: HoldingsByNode,
) -> Holding:
    """Work out what a UAV holds on entering a node, and record it in ``holdings``."""
    holding = Holding()
    if node.parent:
        before = node.parent, station
        holding = tree.after(node.parent, holdings[before], orders[before], node.lost[station])
    holdings[node, station] = holding
    return holding


def _charge(tally: Tally, tree: Tree, node: Node, order: Order, costs: JobCosts) -> None:
    stage, chance, first = node.stage, node.probability, node.stage == FIRST_SPLIT
    prices, local_s = tree.scenario.prices, order.local * local_copy_s(tree, node, costs)
    tally.charge(stage, "local", chance * local_s, prices.work_per_s)
    tally.charge(stage, "offload", chance * bool(order.sent), prices.per_round)
    sending_s = 0.0
    for name, count in order.offload.items():
        link = costs.links[name]
        radio_j = link.send_j + link.receive_j
        tally.charge(stage, "offload", chance * count, link.offload_cost, radio_j)
        sending_s += count * (costs.encode_s + link.send_s)
    decode_s = first * (costs.decode_s if order.sent else costs.assemble_s)
    tally.charge(stage, "decode", chance * decode_s, prices.work_per_s)

    if tree.published:
        paid = bool(order.sent) or (first and not tree.foresight)
        hover_s = paid * published_hover_s(tree.scenario, costs)
    else:
        hover_s = max(sending_s + bool(order.sent) * wait_s(order, costs), local_s) + decode_s
    hover_j = hover_s * costs.propulsion_power_w
    tally.charge(stage, "hover", chance, prices.hover_per_j * hover_j, hover_j)


def local_copy_s(tree: Tree, node: Node, costs: JobCosts) -> float:
    """The first split's local copies are plain, and those of later stages are taken to be mixed."""
    return costs.own_copy_s(0 if node.stage == FIRST_SPLIT else tree.scenario.code.threshold)


def longest_round_trip_s(costs: JobCosts) -> float:
    return max((link.round_trip_s for link in costs.links.values()), default=0.0)


def wait_s(order: Order, costs: JobCosts) -> float:
    """How long a UAV waits after sending: for the deadline, or until the results can be back."""
    returning_s = sum(count * costs.links[name].receive_s for name, count in order.offload.items())
    return max(costs.deadline_s, returning_s + longest_round_trip_s(costs))
