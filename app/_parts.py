"""Short names for a user's codes, policies and straggler models."""

import inspect

from skydot.cluster.internal import terms
from skydot.cluster.stragglers import Model


def name_of(part: object) -> str:
    """Like the call that made it, with the plain values only."""
    if inspect.isclass(part) or inspect.isroutine(part):
        return part.__name__.strip("<>")
    if isinstance(part, Model) and (own := terms(part)) != ((part, ()),):
        return " + ".join("@".join([name_of(term), *places]) for term, places in own) or "none"
    values = [
        f"{key}={value!r}"
        for key, value in getattr(part, "__dict__", {}).items()
        if isinstance(value, int | float | str) and not key.startswith("_")
    ]
    return type(part).__name__ + f"({', '.join(values)})" * bool(values)
