"""Which of a cluster's nodes each station lives on."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from skydot._base.errors import ClusterError
from skydot.cluster._ray.session import Node

from .selectors import LabelSelector, Selector

STATION_LABEL = "skydot/station"  # A node with it is a home of that station.


class Placement:
    """Made from the nodes that are alive now, and told of them again from time to time.

    Attributes:
        takes_stations_from_nodes: Whether a node that names a new station adds that station.
        named_stations: Those that any node has named.
        without_node: The stations whose node had yet to join at the start.
    """

    def __init__(
        self,
        stations: Sequence[str] | None,
        selectors: Mapping[str, Selector],
        nodes: Sequence[Node],
    ) -> None:
        self._selectors, self.takes_stations_from_nodes = dict(selectors), stations is None
        self.named_stations: list[str] = []
        self.update(nodes)
        stations = stations or self.named_stations
        self.without_node = [station for station in stations if not self._homes(station)]
        missing = ", ".join(f"{name} ({selectors.get(name, 'any')})" for name in self.without_node)
        if len(self.without_node) == len(stations):
            raise ClusterError(f"the cluster has no node for {missing}")
        if missing:
            warnings.warn(
                f"no node yet for {missing}; its servers start when one joins", stacklevel=3
            )

    def update(self, nodes: Sequence[Node]) -> None:
        self.nodes = nodes
        for station in filter(None, (node["Labels"].get(STATION_LABEL) for node in nodes)):
            self._selectors.setdefault(station, LabelSelector(STATION_LABEL, (station,), False))
            self.named_stations += [station] * (station not in self.named_stations)

    @property
    def spans_machines(self) -> bool:
        """Whether copies may have to cross a network."""
        return len(self.nodes) > 1 or bool(self._selectors)

    def least_loaded(self, station: str, load: Counter[str | None]) -> str | None:
        """The station's node with the fewest servers for each core, if it has any node."""
        homes = self._homes(station)
        best = min(homes, key=lambda n: (load[n["NodeID"]] + 0.5) / max(1, _cpus(n)), default=None)
        return best["NodeID"] if best else None

    def free_cores(self, node: str | None, load: Counter[str | None]) -> int:
        """A node's cores, less its servers. A node that has gone has no cores."""
        return sum(_cpus(each) for each in self.nodes if each["NodeID"] == node) - load[node]

    def vacancies(
        self, sizes: Mapping[str, int], load: Counter[str | None]
    ) -> list[tuple[str, str]]:
        """A station and a node for each core without a server. Selected stations go first."""
        counts, found = Counter(sizes), []
        homes = {station: {node["NodeID"] for node in self._homes(station)} for station in sizes}
        for node in self.nodes:
            name = node["NodeID"]
            welcome = [station for station in sizes if name in homes[station]]
            welcome = [station for station in welcome if station in self._selectors] or welcome
            for _ in range(_cpus(node) - load[name] if welcome else 0):
                station = min(welcome, key=counts.__getitem__)
                counts[station] += 1
                found.append((station, name))
        return found

    def options(self, station: str, node: str | None) -> dict[str, Any]:
        """Ray's options for a server."""
        from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

        options: dict[str, Any] = {}
        if node and len(self._homes(station)) + (station not in self._selectors) > 1:
            options["scheduling_strategy"] = NodeAffinitySchedulingStrategy(node, soft=True)
            options["memory"] = 1  # Ray places an actor that reserves nothing at random.
        if station in self._selectors:
            options |= self._selectors[station].options(node)
        return options

    def _homes(self, station: str) -> list[Node]:
        """A node that offers no CPU, as heads often do, is the last resort."""
        selector = self._selectors.get(station)
        matching = [node for node in self.nodes if selector is None or selector.matches(node)]
        return [node for node in matching if _cpus(node)] or matching


def _cpus(node: Node) -> int:
    return math.ceil(float(node["Resources"].get("CPU", 0)))
