"""An experiment's ``sweep``: its points, and the settings at each."""

import copy
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from skydot._base.checks import suggestion
from skydot._base.errors import InputError
from skydot._formats.settings import validated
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
    texts = [each.model or "" for each in config.stragglers]
    schemes = (each.model_dump(exclude_unset=True) for each in config.schemes)
    known = [*_PLAIN, *_LISTS, "s", "t", *sorted(set().union(*map(_open_keys, schemes)))]
    for key, values in (config.sweep or {}).items():
        if key in _TAKEN:
            raise InputError(f"sweep: {key} is the name of a column of the results; use another")
        if len(set(map(repr, values))) < len(values):
            raise InputError(f"sweep: {key} has a value twice")
        if _LISTS.get(key) in config.model_fields_set and len(getattr(config, _LISTS[key])) > 1:
            raise InputError(f"sweep: {key} would replace the list of {_LISTS[key]}; give only one")
        if key.startswith("hardware.") and not config.simulate:
            raise InputError(f"sweep: {key} is the simulator's, so it needs simulate = true")
        if key in known or key in arguments or any(f"{{{key}}}" in text for text in texts):
            continue
        hint = (
            "none of these schemes has it, or leaves it open"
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
        if key in _open_keys(scheme):
            scheme[key] = value


def _open_keys(scheme: Mapping[str, Any]) -> set[str]:
    """A value that a scheme gives stays, and a user's policy decides its own spares."""
    return KEYS[scheme["kind"]] - scheme.keys() - ({"spare"} if "policy" in scheme else set())
