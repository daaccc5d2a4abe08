"""Selectors, which say what Ray nodes a station may live on: by a label, or by a resource."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from skydot._base.checks import suggestion
from skydot._base.errors import InputError
from skydot.cluster._ray.session import Node

_NAME = r"[a-zA-Z0-9](?:[\w.-]{0,61}[a-zA-Z0-9])?"  # Ray's rule for a label's key and value.
_LABEL = re.compile(
    rf"((?:[\w.-]+/)?{_NAME})=(!?)(?:({_NAME})|in\(({_NAME}(?:, *{_NAME})*)\))", re.ASCII
)
# Enough to tie an actor to a node, and little enough that a thousand fit in one unit.
_RESOURCE_SHARE = 0.001
_BUILT_IN_RESOURCES = {"CPU": "num_cpus", "GPU": "num_gpus"}


@dataclass(frozen=True)
class LabelSelector:
    """Nodes whose label ``key`` is one of ``values``; or if ``negated``, all other nodes."""

    key: str
    values: tuple[str, ...]
    negated: bool

    def matches(self, node: Node) -> bool:
        return (node["Labels"].get(self.key) in self.values) != self.negated

    def options(self, node: str | None) -> dict[str, Any]:
        """Ray's options for a server, which is meant for ``node`` if one matches yet."""
        return {"label_selector": {self.key: str(self).partition("=")[2]}}

    def __str__(self) -> str:
        values = f"in({','.join(self.values)})" if len(self.values) > 1 else self.values[0]
        return f"{self.key}={'!' * self.negated}{values}"


@dataclass(frozen=True)
class ResourceSelector:
    """Nodes that offer a resource."""

    name: str

    def matches(self, node: Node) -> bool:
        return bool(node["Resources"].get(self.name))

    def options(self, node: str | None) -> dict[str, Any]:
        if self.name not in (*_BUILT_IN_RESOURCES, "memory", "object_store_memory"):
            return {"resources": {self.name: _RESOURCE_SHARE}}
        if node is None:
            return {_BUILT_IN_RESOURCES[self.name]: _RESOURCE_SHARE}
        # Reserving even a little of a core or a GPU would keep others from having a whole one.
        from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

        return {"scheduling_strategy": NodeAffinitySchedulingStrategy(node, soft=False)}

    def __str__(self) -> str:
        return self.name


Selector = LabelSelector | ResourceSelector


def parse_selectors(nodes: object, stations: Mapping[str, int]) -> dict[str, Selector]:
    if not isinstance(nodes, Mapping):
        raise InputError(f"nodes must map stations to 'label=value' or a resource, got {nodes!r}")
    for station in nodes:
        if station not in stations:
            raise InputError(
                f"nodes names no station {station!r}; {suggestion(str(station), list(stations))}"
            )
    return {station: _parse(station, text) for station, text in nodes.items()}


def _parse(station: str, text: object) -> Selector:
    if isinstance(text, str) and text and "=" not in text:
        return ResourceSelector(text)
    if isinstance(text, str) and (found := _LABEL.fullmatch(text)):
        key, negated, value, listed = found.groups()
        return LabelSelector(key, tuple(re.split(", *", value or listed)), bool(negated))
    raise InputError(
        f"the node of {station} must be 'label=value' or a resource, got {text!r}; "
        "a value may also be '!a', 'in(a,b)' or '!in(a,b)'"
    )
