"""Every reader refuses a file that is nested too deeply, and says so."""

import json
import shutil

import pytest
from reference import ROOT

from skydot import InputError, load_plan, load_scenario, run_experiment
from skydot.cli import run
from skydot.experiment import load_results
from skydot.files import read_matrix
from skydot.fit import fit_demand, fit_latency

# The parsers themselves manage the first depth, and run out of stack at the second.
DEPTHS = pytest.mark.parametrize("depth", [150, 3000])
TOO_DEEP = "nested too deeply"


def lists(depth):
    return "[" * depth + "1" + "]" * depth


def objects(depth):
    return '{"a": ' * depth + "1" + "}" * depth


@DEPTHS
@pytest.mark.parametrize("read", [load_scenario, run_experiment])
@pytest.mark.parametrize("form", ["lists", "inline tables", "dotted key"])
def test_toml(tmp_path, read, form, depth):
    text = {
        "lists": f"name = {lists(depth)}",
        "inline tables": "name = " + "{a = " * depth + "1" + "}" * depth,
        "dotted key": "name" + ".a" * depth + " = 1",
    }[form]
    (tmp_path / "t.toml").write_text(text)
    with pytest.raises(InputError, match=f"t.toml: {TOO_DEEP}"):
        read(tmp_path / "t.toml")


@DEPTHS
@pytest.mark.parametrize("in_key", [False, True])
def test_changes_on_the_command_line(capsys, in_key, depth):
    change = "a." * depth + "a=1" if in_key else f"name={lists(depth)}"
    assert run(["plan", "paper", "--set", change]) == 2
    assert TOO_DEEP in capsys.readouterr().err


@DEPTHS
@pytest.mark.parametrize("nested", [lists, objects])
@pytest.mark.parametrize("read", [read_matrix, fit_latency, fit_demand, load_plan])
def test_json(tmp_path, read, nested, depth):
    (tmp_path / "t.json").write_text(nested(depth))
    with pytest.raises(InputError, match=f"t.json: {TOO_DEEP}"):
        read(tmp_path / "t.json")


def test_nesting_within_the_limit_is_read(tmp_path):
    (tmp_path / "t.json").write_text('{"a": ' * 90 + json.dumps([[1, 2], [3, 4]]) + "}" * 90)
    assert read_matrix(tmp_path / "t.json").tolist() == [[1, 2], [3, 4]]


@DEPTHS
@pytest.mark.parametrize("name", ["experiment.json", "jobs.jsonl"])
def test_stored_results(tmp_path, name, depth):
    released = max(ROOT.glob("tests/released/**/results"))
    folder = shutil.copytree(released, tmp_path / "results")
    (folder / name).write_text(lists(depth) + "\n")
    with pytest.raises(InputError, match=f"{name} is {TOO_DEEP}"):
        load_results(folder)


def test_json_that_a_library_reads(tmp_path):
    (tmp_path / "m.zarr").mkdir()
    (tmp_path / "m.zarr/zarr.json").write_text(objects(100_000))
    with pytest.raises(InputError, match=TOO_DEEP):
        read_matrix(tmp_path / "m.zarr")
