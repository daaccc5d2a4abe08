"""What users wrote and stored with a release still works. The samples came from that release."""

import csv
import json
import lzma
import os
import shutil
import tomllib
from pathlib import Path

import interface
import numpy as np
import pytest
from interface import SAMPLES
from release_samples import RESUMED_COMMAND, save_resumed_operand

import skydot
from skydot.cli import run
from skydot.experiment._plugins import _fingerprint
from skydot.runtime import JobLog

RELEASES = [SAMPLES.with_name(version) for version in ("0.2.0", "0.3.0")]
LATEST = RELEASES[-1]
CORRECTED = 2e-3  # Those releases charged local work for coding, which it does not need.
each_release = pytest.mark.parametrize("samples", [SAMPLES, *RELEASES], ids=lambda path: path.name)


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
    with skydot.Cluster(1):  # One Ray for all the commands.
        now = interface.describe()
    for release in RELEASES:
        for name, parts in json.loads((release / "interface.json").read_text()).items():
            assert [each for each in parts if not {each, f"{each}="} & set(now[name])] == [], name
            if name.startswith("skydot."):
                assert all(each.endswith("=") for each in set(now[name]) - set(parts)), name


@each_release
def test_a_stored_scenario(samples):
    scenario = skydot.load_scenario(samples / "scenario.toml")
    stored = tomllib.loads((samples / "scenario.toml").read_text())
    assert_contains(scenario.model_dump(mode="json"), stored)
    cost = json.loads((samples / "plan-sip.json").read_text())["expected_cost"]
    assert skydot.plan(scenario, "sip").expected_cost == pytest.approx(cost, rel=CORRECTED)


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
    schemes = tomllib.loads((samples / "experiment.toml").read_text())["schemes"]
    assert (folder / "jobs.jsonl").read_text().count("\n") == 3 * len(schemes)


@each_release
def test_stored_results_load(samples):
    results = skydot.load_results(samples / "results")
    with open(samples / "results/jobs.csv", newline="") as file:
        stored = list(csv.DictReader(file))
    texts = [{k: "" if v is None else str(v) for k, v in row.items()} for row in results.jobs]
    assert_contains(texts, stored)
    assert [row["jobs"] for row in results.summary] == [2] * (len(stored) // 2)


@pytest.mark.parametrize("path", sorted(LATEST.glob("logs/*.json")), ids=lambda path: path.stem)
def test_a_stored_log_opens_whole(path):
    stored = json.loads(path.read_text())
    log = JobLog.from_dict(stored)
    assert log.to_dict() == stored
    assert [step.at_s for step in log.steps] == [step["at_s"] for step in stored["steps"]]


def test_an_unfinished_output_resumes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    a, stored = save_resumed_operand(), LATEST / "c.npy.unfinished"
    (folder := Path(stored.name)).mkdir()
    journal = (stored / "journal.json").read_text().replace("FOLDER", os.getcwd())
    (folder / "journal.json").write_text(journal)
    (folder / "blocks").write_bytes(lzma.decompress((stored / "blocks.xz").read_bytes()))
    expected = a @ a
    # A mark in a finished block shows that it is kept, and not computed again.
    blocks = np.memmap(folder / "blocks", offset=(folder / "blocks").stat().st_size - a.nbytes)
    blocks.view(float)[0] = expected[0, 0] = -1
    blocks.flush()
    assert run(RESUMED_COMMAND) == 0
    np.testing.assert_allclose(np.load("c.npy"), expected, atol=1e-6)


def test_a_sweep_keeps_its_columns(tmp_path):
    def rows(path):
        return list(csv.DictReader(path.read_text().splitlines()))

    skydot.sweep("paper", {"prices.crash_penalty": [1, 2]}).save(tmp_path / "sweep.csv")
    for now, stored in zip(rows(tmp_path / "sweep.csv"), rows(LATEST / "sweep.csv"), strict=True):
        assert list(now)[: len(stored)] == list(stored)
        assert float(now["cost"]) == pytest.approx(float(stored["cost"]), rel=CORRECTED)


def assert_same_form(now, stored, path=""):
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_same_form(now[key], value, f"{path}.{key}")
    elif isinstance(stored, list) and stored:
        assert_same_form(now[0], stored[0], path)
    elif stored is not None:
        assert isinstance(now, int | float if isinstance(stored, float) else type(stored)), path


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_reports_and_missions_keep_their_keys_and_types(release):
    with skydot.Cluster(1) as cluster:
        report = skydot.Master(cluster).run([[1.0, 2], [3, 4]], [[1.0, 2], [3, 4]]).report
    mission = skydot.fly(release / "scenario.toml", simulate=True, jobs=12)
    for name, now in {"report": report.to_dict(), "mission": mission.to_dict()}.items():
        assert now["format"] == 1
        assert_same_form(now, json.loads((release / f"{name}.json").read_text()))


def test_parts_that_name_skydots_classes_keep_their_digest():
    """An experiment resumes only if its parts have the stored digests. This one is from 0.3.0."""
    classes = {"code": skydot.PolyDot, "base": skydot.Policy}
    part = classes | {"policy": skydot.SparePolicy(1), "plan": skydot.PlanPolicy}
    assert _fingerprint(part) == "041967fb40a7d44f2fa842c949da8e11c1c729e641482e1939d4a9f7ecf48217"
