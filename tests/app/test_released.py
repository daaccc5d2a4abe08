"""What users wrote and stored with a release still works. The samples came from that release."""

import json
import shutil
import tomllib

import interface
import pytest
from interface import SAMPLES

import skydot
from skydot.cli import run


def assert_contains(now, stored):
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_contains(now[key], value)
    elif isinstance(stored, list):
        for ours, theirs in zip(now, stored, strict=True):
            assert_contains(ours, theirs)
    else:
        assert now == stored


def test_names_arguments_options_and_keys(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    released = json.loads((SAMPLES.parent / "interface.json").read_text())
    with skydot.Cluster(1):  # One Ray for all the commands.
        now = interface.describe()
    for name, parts in released.items():
        assert [each for each in parts if not {each, f"{each}="} & set(now[name])] == [], name
        if name.startswith("skydot."):
            assert all(each.endswith("=") for each in set(now[name]) - set(parts)), name


def test_a_stored_scenario():
    scenario = skydot.load_scenario(SAMPLES / "scenario.toml")
    stored = tomllib.loads((SAMPLES / "scenario.toml").read_text())
    assert_contains(scenario.model_dump(mode="json"), stored)
    cost = json.loads((SAMPLES / "plan-sip.json").read_text())["expected_cost"]
    assert skydot.plan(scenario, "sip").expected_cost == pytest.approx(cost)


@pytest.mark.parametrize("method", ["sip", "adaptive"])
def test_a_stored_plan(method):
    path = SAMPLES / f"plan-{method}.json"
    plan = skydot.load_plan(path)
    assert_contains(plan.to_dict(), json.loads(path.read_text()))
    assert skydot.fly(plan.scenario, plan, simulate=True, jobs=12).jobs == 12


def test_stored_results_resume(tmp_path):
    folder = shutil.copytree(SAMPLES / "results", tmp_path / "results")
    command = ["experiment", str(SAMPLES / "experiment.toml"), "-o", str(folder), "--jobs", "3"]
    assert run(command) == 0
    stored, now = ((each / "jobs.csv").read_text() for each in (SAMPLES / "results", folder))
    assert set(stored.splitlines()) < set(now.splitlines())
    assert (folder / "jobs.jsonl").read_text().count("\n") == 6
