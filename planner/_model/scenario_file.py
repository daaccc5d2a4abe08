"""Reading scenarios, and changing their keys."""

import os
import re
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from skydot._base.checks import suggestion
from skydot._base.errors import InputError
from skydot._formats.nesting import MOST_LEVELS, NestingError, parse_within_limit
from skydot._formats.settings import parse_toml, validated
from skydot._formats.text import PathLike, about_file, read_text

from .coordinates import place_stations, with_tables_read
from .scenario import SCENARIO_FORMAT, Scenario, scenario_dict

ScenarioLike = Scenario | PathLike | Mapping[str, Any]
_BUILT_IN_PACKAGE = "skydot.planner"


def built_in_text(name: str) -> str:
    """The commented TOML of a built-in scenario."""
    if name not in (names := built_in_names()):
        raise InputError(f"no built-in scenario is called {name!r}; {suggestion(name, names)}")
    return (resources.files(_BUILT_IN_PACKAGE) / f"{name}.toml").read_text("utf-8")


def built_in_names() -> list[str]:
    files = (each.name for each in resources.files(_BUILT_IN_PACKAGE).iterdir())
    return sorted(name.removesuffix(".toml") for name in files if name.endswith(".toml"))


def load_scenario(source: ScenarioLike, changes: Mapping[str, Any] | None = None) -> Scenario:
    """A scenario from a TOML file, a built-in name such as ``"paper"``, a dict or a scenario.

    ``changes`` sets dotted keys. An entry of a list goes by its name, its number from 1, or
    ``*`` for all:

    >>> load_scenario("paper", {"base_stations.bs2.servers": 12}).base_stations[1].servers
    12
    """
    if isinstance(source, Scenario):
        if not changes:
            return source
        model, source = source.radio.model, scenario_dict(source)
        source["radio"]["model"] = model  # Of a user's function, the dict has only the name.
    if isinstance(source, Mapping):
        return _validated(plain(source), changes, Path())
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario must be a file, a built-in name or a dict, got {source!r}")
    with about_file(source):
        if isinstance(source, str) and source in built_in_names():
            text = built_in_text(source)
        elif not Path(source).exists() and not Path(source).suffix:
            raise InputError(
                f"no such file; the built-in scenarios are {', '.join(built_in_names())}"
            )
        else:
            text = read_text(source)
        return _validated(
            {"name": Path(source).stem} | parse_toml(text), changes, Path(source).parent
        )


def read_sections(path: PathLike) -> dict[str, Any]:
    """Read a file's sections as changes, each of which replaces a whole section.

    The exception is ``[time]``, in which only the keys that the file gives are replaced.
    """
    with about_file(path):
        sections = parse_toml(read_text(path))
        sections = {k: with_tables_read(k, v, Path(path).parent) for k, v in sections.items()}
    time = sections.pop("time") if isinstance(sections.get("time"), dict) else {}
    return sections | {f"time.{key}": value for key, value in time.items()}


def parse_change(text: str) -> tuple[str, Any]:
    """``KEY=VALUE``, where the value is TOML or else plain text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"write a change as KEY=VALUE, got {text!r}")
    try:
        return key.strip(), parse_within_limit(tomllib.loads, f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        number = re.fullmatch(r"[+-]?(\.\d+|\d+\.)", value.strip())  # TOML refuses .5 and 5.
        return key.strip(), float(value) if number else value.strip()


def _validated(data: dict[str, Any], changes: Mapping[str, Any] | None, folder: Path) -> Scenario:
    data = {key: with_tables_read(key, value, folder) for key, value in data.items()}
    for key, value in (changes or {}).items():
        value = with_tables_read(key, plain(value), Path())
        path = re.sub(r"\[(.*?)\]", r".\1", key).split(".")
        if len(path) > MOST_LEVELS:
            raise NestingError
        _set(data, path, value, key)
    place_stations(data)
    return validated(Scenario, data, SCENARIO_FORMAT)


def plain(value: Any) -> Any:
    """Copy a value into the types that TOML has, converting NumPy's and pandas's."""
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    return [*map(plain, value)] if isinstance(value, list | tuple | range) else value


def _set(node: Any, path: list[str], value: Any, key: str) -> None:
    """Set the value at a dotted path. ``key`` is the path as the user wrote it, for errors."""
    step, rest = path[0], path[1:]
    places: list[Any]
    if isinstance(node, dict):
        places = [step]
    elif isinstance(node, list):
        names = [each.get("name") if isinstance(each, dict) else None for each in node]
        places = [n for n, name in enumerate(names) if step in ("*", name)]
        places = places or [n for n in range(len(node)) if step == str(n + 1)]
        if not places:
            known = [str(name or n + 1) for n, name in enumerate(names)]
            raise InputError(f"{key}: there is no entry {step!r}; {suggestion(step, known)}")
    else:
        raise InputError(f"{key}: {step!r} would lie inside the plain value {node!r}")
    for place in places:
        if not rest:
            node[place] = plain(value)  # A copy for each place.
        else:
            inner = node.setdefault(place, {}) if isinstance(node, dict) else node[place]
            _set(inner, rest, value, key)
