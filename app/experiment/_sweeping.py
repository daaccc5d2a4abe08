"""An experiment's ``sweep``: its points, and the settings at each."""

import copy
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from skydot._base.checks import suggestion
from skydot._base.errors import InputError
from skydot._base.settings import validated
from skydot.runtime.internal import Hardware

from ._config import EXPERIMENT_FORMAT, KEYS, SCHEME_KEYS, Config, Energy

_LISTS = {"size": "sizes", "servers": "servers"}
_PLAIN = [
    "seed",
    "stations",
    *(f"hardware.{key}" for key in Hardware.model_fields),
    *(f"energy.{key}" for key in Energy.model_fields),
]
# Names that the tables use for something else.
_TAKEN = {"stragglers", "scheme", "k", "job", "jobs", "copies", "bytes", "error", "versus", "tuned"}


def points(config: Config) -> Iterator[tuple[dict[str, Any], Config]]:
    sweep = config.sweep or {}
    given = config.model_dump(mode="json", exclude_unset=True, exclude={"baseline"})
    for values in itertools.product(*sweep.values()):
        point, changed = dict(zip(sweep, values, strict=True)), copy.deepcopy(given)
        for scheme, original in zip(changed["schemes"], config.schemes, strict=True):
            scheme["name"] = original.label  # Or two that a value makes alike would clash.
        for key, value in point.items():
            _put(changed, key, value)
        yield point, validated(Config, changed, EXPERIMENT_FORMAT) if point else config


def filled(text: str, point: Mapping[str, Any]) -> str:
    for key, value in point.items():
        text = text.replace(f"{{{key}}}", str(value))
    return text


def check_keys(config: Config, arguments: set[str]) -> None:
    """``arguments`` are those that the user's own parts take."""
    kinds, texts = (
        {each.kind for each in config.schemes},
        [e.model or "" for e in config.stragglers],
    )
    known = [*_PLAIN, *_LISTS, "s", "t", *sorted(set().union(*(KEYS[kind] for kind in kinds)))]
    for key, values in (config.sweep or {}).items():
        if key in _TAKEN:
            raise InputError(f"sweep: {key} is the name of a column of the results; use another")
        if len(set(map(repr, values))) < len(values):
            raise InputError(f"sweep: {key} has a value twice")
        if key in known or key in arguments or any(f"{{{key}}}" in text for text in texts):
            continue
        hint = (
            "none of these schemes has it"
            if key in SCHEME_KEYS
            else f"{suggestion(key, known)} (or write {{{key}}} in a straggler model)"
        )
        raise InputError(f"sweep: nothing takes {key}; {hint}")


def _put(config: dict[str, Any], key: str, value: Any) -> None:
    if key in _LISTS:
        config[_LISTS[key]] = [value]
    elif key in ("s", "t"):
        config["codes"] = [cut | {key: value} for cut in config.get("codes", [{}])]
    elif key in _PLAIN:
        section, _, name = key.rpartition(".")
        (config.setdefault(section, {}) if section else config)[name] = value
    for scheme in config["schemes"]:
        if key in KEYS[scheme["kind"]]:
            scheme[key] = value
