"""An experiment's folder: what was asked, and each job as soon as it is done."""

import json
import platform
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any, Self

from skydot._base import atomic
from skydot._base.errors import InputError
from skydot._base.host import cores
from skydot._base.locking import try_lock
from skydot._base.text import about_file, read_text

from ._cells import Experiment
from ._config import EXPERIMENT_FORMAT

Entry = dict[str, Any]


class Journal:
    """``entries`` is keyed by the cell's number and the job's."""

    def __init__(self, folder: Path, experiment: Experiment) -> None:
        self.entries: dict[tuple[int, int], Entry] = {}
        self._path = folder / "jobs.jsonl"
        with about_file(folder):
            folder.mkdir(parents=True, exist_ok=True)
            if not self._path.exists() and any(folder.iterdir()):
                raise InputError("holds other files; name a new or empty folder")
            self._file = open(self._path, "a+b", buffering=0)  # noqa: SIM115
            try:
                if not try_lock(self._file):
                    raise InputError("another experiment is running in this folder")
                self._read()
                self.description = _describe(
                    folder / "experiment.json", experiment, bool(self.entries)
                )
            except BaseException:
                self._file.close()
                raise

    def add(self, entry: Entry) -> None:
        line = json.dumps(entry, allow_nan=False).encode() + b"\n"
        with about_file(self._path):
            while line:
                line = line[self._file.write(line) :]
        self.entries[entry["cell"], entry["job"]] = entry

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def _read(self) -> None:
        whole_bytes = 0
        with open(self._path, "rb") as file:
            for number, line in enumerate(file, 1):
                if not line.endswith(b"\n"):
                    break  # Cut off in mid-write; that job runs again.
                try:
                    entry = json.loads(line)
                    self.entries[entry["cell"], entry["job"]] = entry
                except (ValueError, KeyError, TypeError):
                    raise InputError(
                        f"line {number} of {self._path.name} is damaged; delete it"
                    ) from None
                whole_bytes += len(line)
        self._file.truncate(whole_bytes)


def _describe(path: Path, experiment: Experiment, resuming: bool) -> dict[str, Any]:
    """Record the configuration and versions, if earlier jobs belong with them."""
    config = experiment.config.model_dump(mode="json")
    runs = []
    if resuming:
        try:
            stored = json.loads(read_text(path))
            before, runs = stored["config"] | stored["digests"], stored["runs"]
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{path.name} is missing or damaged, so it cannot resume") from None
        if stored.get("format") != EXPERIMENT_FORMAT:
            raise InputError(f"its results are in format {stored.get('format')}; upgrade Skydot")
        for key, value in (config | experiment.digests).items():
            if key not in ("jobs", "name") and before.get(key, value) != value:
                raise InputError(f"holds results for other {key}; name another folder with -o")
    versions = {name: metadata.version(name) for name in ("skydot", "numpy", "numba", "ray")}
    machine = {
        "python": platform.python_version(),
        "platform": platform.platform(),
        "cores": cores(),
    }
    runs.append({"started": datetime.now(UTC).isoformat(timespec="seconds")} | versions | machine)
    description = {
        "format": EXPERIMENT_FORMAT,
        "config": config,
        "digests": experiment.digests,
        "runs": runs,
    }
    with atomic.replacing(path) as file:
        file.write(json.dumps(description, indent=1).encode())
    return description
