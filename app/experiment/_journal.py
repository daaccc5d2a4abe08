"""An experiment's folder: what was asked, and each job as soon as it is done."""

import itertools
import json
import platform
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any, Self

from skydot._base.errors import InputError
from skydot._base.host import cores
from skydot._formats import atomic
from skydot._formats.fields import as_shape
from skydot._formats.locking import try_lock
from skydot._formats.nesting import NestingError, parse_within_limit
from skydot._formats.settings import validated
from skydot._formats.text import about_file, read_text

from ._cells import Experiment, setting_columns
from ._config import EXPERIMENT_FORMAT, Config, Scheme

Entry = dict[str, Any]
Entries = dict[tuple[int, int], Entry]  # By the cell's number and the job's.

_JOBS, _DESCRIPTION = "jobs.jsonl", "experiment.json"
_FREE_TO_CHANGE = "jobs", "name", "baseline"


class ExperimentJournal:
    """With no folder, it is kept in memory only."""

    def __init__(self, folder: Path | None, description: dict[str, Any]) -> None:
        self.entries: Entries = {}
        self.description, self._folder, self._file = description, folder, None
        if folder is None:
            return
        with about_file(folder):
            folder.mkdir(parents=True, exist_ok=True)
            if not (folder / _JOBS).exists() and any(folder.iterdir()):
                raise InputError("holds other files; name a new or empty folder")
            self._file = open(folder / _JOBS, "a+b", buffering=0)  # noqa: SIM115
            try:
                if not try_lock(self._file):
                    raise InputError("another experiment is running in this folder")
                self.entries, whole_bytes = _read_entries(folder)
                self._file.truncate(whole_bytes)
                if self.entries:
                    self.description = _continued(_read_description(folder), description)
                with atomic.replacing(folder / _DESCRIPTION) as file:
                    file.write(json.dumps(self.description, indent=1).encode())
            except BaseException:
                self._file.close()
                raise

    def add(self, entry: Entry) -> None:
        if self._folder and self._file:
            line = json.dumps(entry, allow_nan=False).encode() + b"\n"
            with about_file(self._folder / _JOBS):
                while line:
                    line = line[self._file.write(line) :]
        self.entries[entry["cell"], entry["job"]] = entry

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file:
            self._file.close()


def describe(experiment: Experiment) -> dict[str, Any]:
    versions = {name: metadata.version(name) for name in ("skydot", "numpy", "numba", "ray")}
    machine = {
        "python": platform.python_version(),
        "platform": platform.platform(),
        "cores": cores(),
    }
    return {
        "format": EXPERIMENT_FORMAT,
        "config": experiment.config.model_dump(mode="json"),
        "digests": experiment.digests,
        "runs": [{"started": datetime.now(UTC).isoformat(timespec="seconds")} | versions | machine],
        "cells": [c.setting.columns() | {"scheme": c.scheme.label} for c in experiment.cells],
    }


def read_folder(folder: Path) -> tuple[dict[str, Any], Entries]:
    """Changes nothing, and runs none of the user's code."""
    with about_file(folder):
        if not (folder / _JOBS).is_file():
            raise InputError(f"is not a folder of an experiment's results: it has no {_JOBS}")
        description = _read_description(folder)
        if "cells" not in description:
            description["cells"] = _cells_of(description["config"])
        entries, _ = _read_entries(folder)
        # The last run may have asked for fewer than there are.
        description["config"]["jobs"] = max((job for _, job in entries), default=0)
        return description, entries


def _cells_of(stored: dict[str, Any]) -> list[dict[str, Any]]:
    """Skydot 0.2 did not list them."""
    defaults = {key: field.default for key, field in Scheme.model_fields.items()}
    schemes = [
        {k: v for k, v in each.items() if v != defaults.get(k)} for each in stored["schemes"]
    ]
    config = validated(Config, stored | {"schemes": schemes}, EXPERIMENT_FORMAT)
    axes = config.servers, config.stragglers, config.sizes, config.codes, config.schemes
    return [
        setting_columns(entry.label, as_shape(size), servers, cut) | {"scheme": scheme.label}
        for servers, entry, size, cut, scheme in itertools.product(*axes)
    ]


def _read_entries(folder: Path) -> tuple[Entries, int]:
    """And the bytes that they take. A last line that was cut off in mid-write is left out."""
    entries, whole_bytes = {}, 0
    with open(folder / _JOBS, "rb") as file:
        for number, line in enumerate(file, 1):
            if not line.endswith(b"\n"):
                break
            try:
                entry = parse_within_limit(json.loads, line)
                entries[entry["cell"], entry["job"]] = entry
            except NestingError:
                raise InputError(
                    f"line {number} of {_JOBS} is nested too deeply; delete it"
                ) from None
            except (ValueError, KeyError, TypeError):
                raise InputError(f"line {number} of {_JOBS} is damaged; delete it") from None
            whole_bytes += len(line)
    return entries, whole_bytes


def _read_description(folder: Path) -> dict[str, Any]:
    try:
        stored: dict[str, Any] = parse_within_limit(json.loads, read_text(folder / _DESCRIPTION))
        if stored["format"] == EXPERIMENT_FORMAT:
            _ = stored["config"]["schemes"], stored["config"] | stored["digests"], stored["runs"]
            return stored
    except NestingError as error:
        raise InputError(f"{_DESCRIPTION} is {error}") from None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{_DESCRIPTION} is missing or damaged") from None
    raise InputError(f"its results are in format {stored['format']}; upgrade Skydot")


def _continued(stored: dict[str, Any], now: dict[str, Any]) -> dict[str, Any]:
    """The description of both runs, if they belong together."""
    before = stored["config"] | stored["digests"]
    for key, value in (now["config"] | now["digests"]).items():
        if key not in _FREE_TO_CHANGE and _given(before.get(key)) != _given(value):
            raise InputError(f"holds results for other {key} settings; name another folder")
    return now | {"runs": stored["runs"] + now["runs"]}


def _given(value: Any) -> Any:
    """Keys that were added since a release are None unless they are given."""
    if isinstance(value, dict):
        return [(key, _given(each)) for key, each in value.items() if each is not None]
    return list(map(_given, value)) if isinstance(value, list) else value
