"""Settings files: TOML, checked by Pydantic, with errors that name the key and the fix."""

import re
import tomllib
import typing
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from skydot._base.checks import suggestion
from skydot._base.errors import InputError

from .code_pages import Legacy, check_names
from .nesting import parse_within_limit

Settings = TypeVar("Settings", bound=BaseModel)


class SettingsTable(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def parse_toml(text: str) -> dict[str, Any]:
    try:
        settings: dict[str, Any] = parse_within_limit(tomllib.loads, text.replace("\xa0", " "))
    except tomllib.TOMLDecodeError as error:
        where = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(where[1]) - 1].strip() if where else ""
        hint = "; write decimals with a point" if re.search(r"=\s*-?\d+,\d", line) else ""
        raise InputError(f"not valid TOML: {error}{line and f': {line[:80]}'}{hint}") from None
    check_names(settings, isinstance(text, Legacy))
    return settings


def check_format(data: dict[str, Any], newest: int) -> None:
    if isinstance(data.get("format"), int) and data["format"] > newest:
        raise InputError(f"format {data['format']} is from a later Skydot; upgrade to read it")


def validated(model: type[Settings], data: dict[str, Any], newest_format: int) -> Settings:
    check_format(data, newest_format)
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        # A misspelt key also makes the right one missing; the misspelling is the news.
        first = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise InputError(_explain(model, first, data)) from None


def _explain(model: type[BaseModel], error: Any, data: Any) -> str:
    """One line with the key, dotted, and the fix."""
    section: type[BaseModel] | None = model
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
