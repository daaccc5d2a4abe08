"""Reading scenarios, changing their keys, and saying what is wrong with them."""

import copy
import os
import re
import tomllib
import typing
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from skydot._base.checks import suggestion
from skydot._base.errors import InputError
from skydot._base.text import PathLike, about_file, read_text

from ._scenario import SCENARIO_FORMAT, Scenario

ScenarioLike = Scenario | PathLike | Mapping[str, Any]


def built_in_text(name: str) -> str:
    """The commented TOML of a built-in scenario."""
    if name not in (names := built_in_names()):
        raise InputError(f"no built-in scenario is called {name!r}; {suggestion(name, names)}")
    return (resources.files(__package__) / f"{name}.toml").read_text("utf-8")


def built_in_names() -> list[str]:
    files = (each.name for each in resources.files(__package__).iterdir())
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
        source = source.model_dump(mode="json", exclude_none=True)
    if isinstance(source, Mapping):
        return _validated(copy.deepcopy(dict(source)), changes)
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
        return _validated({"name": Path(source).stem} | _parse_toml(text), changes)


def read_sections(path: PathLike) -> dict[str, Any]:
    """A file's sections, as changes that replace them. Time keeps the keys that it leaves out."""
    with about_file(path):
        sections = _parse_toml(read_text(path))
    time = sections.pop("time") if isinstance(sections.get("time"), dict) else {}
    return sections | {f"time.{key}": value for key, value in time.items()}


def parse_change(text: str) -> tuple[str, Any]:
    """``KEY=VALUE``, where the value is TOML or else plain text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"write a change as KEY=VALUE, got {text!r}")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        number = re.fullmatch(r"[+-]?(\.\d+|\d+\.)", value.strip())  # TOML refuses .5 and 5.
        return key.strip(), float(value) if number else value.strip()


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text.replace("\xa0", " "))
    except tomllib.TOMLDecodeError as error:
        where = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(where[1]) - 1].strip() if where else ""
        hint = "; write decimals with a point" if re.search(r"=\s*-?\d+,\d", line) else ""
        raise InputError(f"not valid TOML: {error}{line and f': {line[:80]}'}{hint}") from None


def _validated(data: dict[str, Any], changes: Mapping[str, Any] | None) -> Scenario:
    for key, value in (changes or {}).items():
        _set(data, re.sub(r"\[(.*?)\]", r".\1", key).split("."), copy.deepcopy(value), key)
    if isinstance(data.get("format"), int) and data["format"] > SCENARIO_FORMAT:
        raise InputError(f"format {data['format']} is from a later Skydot; upgrade to read it")
    try:
        return Scenario.model_validate(data)
    except ValidationError as failure:
        # A misspelt key also makes the right one missing; the misspelling is the news.
        first = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise InputError(_explain(first, data)) from None


def _set(node: Any, path: list[str], value: Any, key: str) -> None:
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
            node[place] = value
        else:
            _set(
                node.setdefault(place, {}) if isinstance(node, dict) else node[place],
                rest,
                value,
                key,
            )


def _explain(error: Any, data: Any) -> str:
    """One line with the key, in the form that ``changes`` takes, and the fix."""
    section: type[BaseModel] | None = Scenario
    known: list[str] = []
    steps: list[str] = []
    for step in error["loc"]:
        if isinstance(step, int):
            data = data[step] if isinstance(data, list | tuple) and step < len(data) else None
            steps.append(str(data.get("name", step + 1) if isinstance(data, dict) else step + 1))
        elif section is not None:  # Other steps name the alternatives of a union.
            known = list(section.model_fields)
            field = section.model_fields.get(step)
            section = _section_in(field.annotation) if field else None
            data = data.get(step) if isinstance(data, dict) else None
            steps.append(step)

    kind = error["type"]
    if kind == "extra_forbidden":
        problem = f"unknown key; {suggestion(steps[-1], known)}"
    elif kind == "missing":
        problem = "missing; add it"
    elif kind == "value_error":
        problem = str(error["ctx"]["error"])
    else:
        rule = {
            "tuple_type": "should be a list",
            "model_type": "should be a table",
            "too_short": "should not be empty",
            "string_pattern_mismatch": "should be a name without '/'",
            "int_type": "should be a whole number",
        }.get(kind, error["msg"].removeprefix("Input ").replace("a valid ", "a "))
        problem = f"{rule}, got {error['input']!r:.60}"
    return f"{'.'.join(steps)}: {problem}" if steps else problem


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, typing.get_args(annotation))), None)
