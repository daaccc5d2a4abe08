"""An experiment given in Python, as the plain values that a file would hold."""

from collections.abc import Iterable, Mapping
from typing import Any

from skydot._base.errors import InputError
from skydot.cluster.stragglers import Model
from skydot.coding import Code, PolyDot
from skydot.planner.internal import plain
from skydot.runtime import Policy

from ._plugins import Plugins

_LISTS = "schemes", "stragglers", "codes", "sizes", "servers"


def as_settings(given: Mapping[str, Any], plugins: Plugins) -> dict[str, Any]:
    """Objects give way to the names under which ``plugins`` has them."""
    settings = dict(given)
    for key in settings.keys() & _LISTS:
        one = settings[key]
        settings[key] = list(one) if _is_list(one) else [one]
    for key, convert in {"schemes": _scheme, "stragglers": _stragglers, "codes": _cut}.items():
        if key in settings:
            settings[key] = [convert(each, plugins) for each in settings[key]]
    if isinstance(sweep := settings.get("sweep"), Mapping):
        settings["sweep"] = {k: list(own) if _is_list(own) else own for k, own in sweep.items()}
    return dict(plain(settings))


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)


def _is(value: object, kind: type) -> bool:
    return isinstance(value, kind) or (isinstance(value, type) and issubclass(value, kind))


def _scheme(given: Any, plugins: Plugins) -> Any:
    for key, kind in (("code", Code), ("policy", Policy)):
        given = {key: given} if _is(given, kind) else given
    if callable(given):
        raise InputError("schemes: say what a function makes, as {'code': f} or {'policy': f}")
    if not isinstance(given, Mapping) or not given.keys() & {"code", "policy"}:
        return given
    own = {
        key: plugins.adopt(given[key])
        for key in ("code", "policy")
        if key in given and not isinstance(given[key], str)
    }
    name = {"name": ", ".join(own.values())} if own else {}
    return {"kind": "custom", **name, **given, **own}


def _stragglers(given: Any, plugins: Plugins) -> Any:
    entry = {"python": given} if _is(given, Model) or callable(given) else given
    if not isinstance(entry, Mapping):
        return "none" if entry is None else entry
    texts = {key: value for key, value in entry.items() if isinstance(value, str)}
    own = [entry[key] for key in ("model", "python") if key in entry.keys() - texts.keys()]
    if len(own) == 1 and "python" not in texts and (_is(own[0], Model) or callable(own[0])):
        others = {key: value for key, value in entry.items() if value is not own[0]}
        return others | {"python": plugins.adopt(own[0])}
    return entry


def _cut(given: Any, _: Plugins) -> Any:
    if type(given) is PolyDot:
        return {"s": given.s, "t": given.t}
    if _is(given, Code):
        raise InputError(
            "codes lists the cuts that all schemes use, like {'s': 1, 't': 2}; "
            "put a code of your own in schemes"
        )
    return given
