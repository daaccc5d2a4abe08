"""Which of a Ray cluster's nodes each station lives on."""

import math
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from skydot._base.checks import suggestion
from skydot._base.errors import ClusterError, InputError
from skydot.cluster._ray.session import Node

# Enough to tie an actor to a node, and little enough that a thousand fit in one unit.
_RESOURCE_SHARE = 0.001


def check_nodes(nodes: object, stations: Mapping[str, int]) -> dict[str, str]:
    if not isinstance(nodes, Mapping):
        raise InputError(f"nodes must map stations to 'label=value' or a resource, got {nodes!r}")
    for station, selector in nodes.items():
        if station not in stations:
            raise InputError(
                f"nodes names no station {station!r}; {suggestion(str(station), list(stations))}"
            )
        if not isinstance(selector, str) or not all(selector.split("=", 1)):
            raise InputError(
                f"the node of {station} must be 'label=value' or a resource, got {selector!r}"
            )
    return dict(nodes)


class Placement:
    """Made from the nodes that are alive now.

    Attributes:
        without_node: The stations whose node has yet to join.
        neighbours: For each station, the most servers on a node of its, which share its cores.
        spans_machines: Whether copies may have to cross a network.
    """

    def __init__(
        self, sizes: Mapping[str, int], selectors: Mapping[str, str], nodes: Sequence[Node]
    ) -> None:
        self._selectors = selectors
        self.spans_machines = len(nodes) > 1 or bool(selectors)
        homes = {station: _matching(selectors.get(station), nodes) for station in sizes}
        self.without_node = [station for station, own in homes.items() if not own]
        missing = ", ".join(f"{name} ({selectors.get(name, 'any')})" for name in self.without_node)
        if len(self.without_node) == len(sizes):
            raise ClusterError(f"the Ray cluster has no node for {missing}")
        if missing:
            warnings.warn(
                f"no node yet for {missing}; its servers start when one joins", stacklevel=3
            )
        load: defaultdict[str, float] = defaultdict(float)
        for station, own in homes.items():
            for node in own:
                load[node["NodeID"]] += sizes[station] / len(own)
        self.neighbours = {
            station: math.ceil(max((load[node["NodeID"]] for node in own), default=sizes[station]))
            for station, own in homes.items()
        }

    def options(self, station: str) -> dict[str, Any]:
        """Ray's options for one of its servers."""
        options: dict[str, Any] = {"scheduling_strategy": "SPREAD"}
        if station in self._selectors:
            key, is_label, value = self._selectors[station].partition("=")
            if is_label:
                options["label_selector"] = {key: value}
            else:
                options["resources"] = {key: _RESOURCE_SHARE}
        return options


def _matching(selector: str | None, nodes: Sequence[Node]) -> list[Node]:
    if selector is None:
        return list(nodes)
    key, is_label, value = selector.partition("=")
    if is_label:
        return [node for node in nodes if node["Labels"].get(key) == value]
    return [node for node in nodes if node["Resources"].get(key)]
