"""What users wrote and stored with a release still works. The samples came from that release."""

import csv
import json
import shutil
import tomllib

import interface
import pytest
from interface import SAMPLES

import skydot
from skydot.cli import run

LATEST = SAMPLES.with_name("0.2.0")
each_release = pytest.mark.parametrize("samples", [SAMPLES, LATEST], ids=lambda path: path.name)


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


@each_release
def test_a_stored_scenario(samples):
    scenario = skydot.load_scenario(samples / "scenario.toml")
    stored = tomllib.loads((samples / "scenario.toml").read_text())
    assert_contains(scenario.model_dump(mode="json"), stored)
    cost = json.loads((samples / "plan-sip.json").read_text())["expected_cost"]
    assert skydot.plan(scenario, "sip").expected_cost == pytest.approx(cost)


@each_release
@pytest.mark.parametrize("method", ["sip", "adaptive"])
def test_a_stored_plan(samples, method):
    path = samples / f"plan-{method}.json"
    plan = skydot.load_plan(path)
    assert_contains(plan.to_dict(), json.loads(path.read_text()))
    assert skydot.fly(plan.scenario, plan, simulate=True, jobs=12).jobs == 12


@each_release
def test_stored_results_resume(samples, tmp_path):
    folder = shutil.copytree(samples / "results", tmp_path / "results")
    command = ["experiment", str(samples / "experiment.toml"), "-o", str(folder), "--jobs", "3"]
    assert run(command) == 0
    stored, now = ((each / "jobs.csv").read_text() for each in (samples / "results", folder))
    assert set(stored.splitlines()) < set(now.splitlines())
    assert (folder / "jobs.jsonl").read_text().count("\n") == 6


@each_release
def test_stored_results_load(samples):
    results = skydot.load_results(samples / "results")
    with open(samples / "results/jobs.csv", newline="") as file:
        stored = list(csv.DictReader(file))
    texts = [{k: "" if v is None else str(v) for k, v in row.items()} for row in results.jobs]
    assert_contains(texts, stored)
    assert [row["jobs"] for row in results.summary] == [2, 2]


def assert_same_form(now, stored, path=""):
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_same_form(now[key], value, f"{path}.{key}")
    elif isinstance(stored, list) and stored:
        assert_same_form(now[0], stored[0], path)
    elif stored is not None:
        assert isinstance(now, int | float if isinstance(stored, float) else type(stored)), path


def test_reports_and_missions_keep_their_keys_and_types():
    with skydot.Cluster(1) as cluster:
        report = skydot.Master(cluster).run([[1.0, 2], [3, 4]], [[1.0, 2], [3, 4]]).report
    mission = skydot.fly(LATEST / "scenario.toml", simulate=True, jobs=12)
    for name, now in {"report": report.to_dict(), "mission": mission.to_dict()}.items():
        assert now["format"] == 1
        assert_same_form(now, json.loads((LATEST / f"{name}.json").read_text()))
