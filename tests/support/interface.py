"""What programs can rely on: Python names and arguments, options, and keys of JSON and CSV.

At a release, release_samples.py stores this list in tests/released.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
from pathlib import Path

import typer

from skydot import cli

LAYERS = [".coding", ".cluster", ".cluster.stragglers", ".planner", ".runtime", ".missions"]
MODULES = ["", *LAYERS, ".experiment", ".files", ".fit", ".gym", ".testing"]
OPERATORS = {"__matmul__", "__rmatmul__", "__enter__", "__exit__", "__call__", "__add__"}
SAMPLES = Path(__file__).parents[1] / "released/format-1"

INPUTS = {"a.csv": "1,2\n3,4\n", "t.csv": "hour,wind,rtt,size\n1,12,0.5,64\n2,x,x,x\n"}
COMMANDS = {
    "multiply": "a.csv a.csv -o c.npy --servers 1",
    "calibrate": "--servers 1 --size 8 --rounds 1",
    "plan": "paper --compare",
    "plan --sweep": "prices.crash_penalty=1,2 paper",
    "fly": "paper --simulate --jobs 12 --ledger ledger.csv",
    "experiment": "experiment.toml -o results",
    "scenario": "stragglers",
    "fit wind": "t.csv --slots 1",
    "fit demand": "t.csv",
    "fit latency": "t.csv",
}


def python_names():
    """For each name, its arguments: a number for a position, and = where there is a default."""
    found, seen = {}, set()
    for suffix in MODULES:
        module = importlib.import_module(f"skydot{suffix}")
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{module.__name__}.{name}"] = _arguments(value)
            if inspect.isclass(value) and value not in seen:
                seen.add(value)
                for member in _members(value):
                    arguments = _arguments(getattr(value, member, None))
                    found[f"{module.__name__}.{name}.{member}"] = arguments
    return found


def _members(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("skydot")]
    names = {name for base in own for name in [*vars(base), *inspect.get_annotations(base)]}
    return sorted(n for n in names if n in OPERATORS or not n.startswith(("_", "model_")))


def _arguments(value):
    written_in_python = inspect.isfunction(getattr(value, "__init__", None))
    if not (inspect.isfunction(value) or written_in_python or dataclasses.is_dataclass(value)):
        return []
    return [
        f"{place if each.kind < each.KEYWORD_ONLY else ''}{each.name}"
        + "=" * (each.default is not each.empty)
        for place, each in enumerate(inspect.signature(value).parameters.values())
    ]


def options(command=None, name="skydot"):
    command = command or typer.main.get_command(cli.app)
    flags = [flag for each in command.params for flag in [*each.opts, *each.secondary_opts]]
    found = {name: [flag for flag in flags if flag.startswith("-")]}
    for word, inner in getattr(command, "commands", {}).items():
        found |= options(inner, f"{name} {word}")
    return found


def output_keys():
    """Runs the commands in the current folder."""
    for name, text in INPUTS.items():
        Path(name).write_text(text)
    Path("experiment.toml").write_bytes((SAMPLES / "experiment.toml").read_bytes())
    found = {}
    for command, arguments in COMMANDS.items():
        with contextlib.redirect_stdout(io.StringIO()) as output:
            assert cli.run(f"{command} {arguments} --json".split()) == 0
        found[f"skydot {command} --json"] = sorted(_keys(json.loads(output.getvalue())))
    for table in ("ledger.csv", "results/jobs.csv", "results/summary.csv"):
        found[table] = Path(table).read_text().split("\n")[0].split(",")
    return found


def _keys(value):
    if isinstance(value, list):
        return set().union(*map(_keys, value))
    if not isinstance(value, dict):
        return set()
    return {
        path
        for key, inner in value.items()
        for path in [f"{key}.{each}" for each in _keys(inner)] or [key]
    }


def describe():
    return python_names() | options() | output_keys()
