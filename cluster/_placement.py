"""Which of a Ray cluster's nodes each station lives on."""

from collections.abc import Mapping, Sequence
from typing import Any

from skydot._base.checks import suggestion
from skydot._base.errors import InputError

Node = Mapping[str, Any]

# Enough to tie an actor to a node, and little enough that a thousand fit in one unit.
_TOKEN_AMOUNT = 0.001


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


def actor_options(selector: str | None) -> dict[str, Any]:
    options: dict[str, Any] = {"scheduling_strategy": "SPREAD"}
    if selector is not None:
        key, is_label, value = selector.partition("=")
        options |= (
            {"label_selector": {key: value}} if is_label else {"resources": {key: _TOKEN_AMOUNT}}
        )
    return options


def matching(selector: str | None, nodes: Sequence[Node]) -> list[Node]:
    if selector is None:
        return list(nodes)
    key, is_label, value = selector.partition("=")
    return [
        n for n in nodes if (n["Labels"].get(key) == value if is_label else n["Resources"].get(key))
    ]
