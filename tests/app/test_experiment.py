import csv
import json
import signal
import subprocess
import sys
import time
from html.parser import HTMLParser

import numpy as np
import pytest
import scipy.stats

from skydot.cli import run
from skydot.experiment import load_experiment, run_experiment, write_outputs
from skydot.report._content import quantile_interval

HOSTILE = "=<script>alert(1)</script> $\\\\frac{$"
PLUGIN = """
import skydot
from skydot.cluster.stragglers import Model

class FirstIsSlow(Model):
    def apply(self, effect, trip):
        effect.service_s += 0.4 if trip.place == 0 else 0.05

class Parity(skydot.Code):
    grid, threshold = (2, 1, 1), 2
    def __init__(self, s, t): pass
    def weights(self, index):
        return [[1], [index]], [[1]]
"""


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.sources = set(), "", []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_simulated_tails_match_their_closed_forms(tmp_path):
    (tmp_path / "e.toml").write_text(
        'sizes = [128]\nstragglers = ["delay:300ms + slow:10,0.1"]\n'
        'schemes = ["uncoded", "replication", "polydot"]'
    )
    # As a program for 0.2.0 calls them.
    experiment = load_experiment(tmp_path / "e.toml", {"simulate": True, "jobs": 1500})
    journal = run_experiment(experiment, tmp_path / "out", None, lambda *_: None)
    assert len(write_outputs(experiment, journal, tmp_path / "out")) == 3
    entries = journal.entries

    def slow_share(cell):
        return np.mean([entries[cell, job]["latency_s"] > 2.9 for job in range(1, 1501)])

    assert slow_share(0) == pytest.approx(1 - 0.9**4, abs=0.035)
    assert slow_share(1) == pytest.approx(1 - 0.99**4, abs=0.015)
    assert slow_share(2) <= 0.003
    for job in range(1, 1501):
        assert entries[2, job]["latency_s"] == pytest.approx(entries[2, job]["limit_s"], abs=0.015)


@pytest.mark.long
def test_own_parts_and_hostile_names_on_ray(tmp_path, capfd):
    (tmp_path / "mine.py").write_text(PLUGIN)
    (tmp_path / "e.toml").write_text(
        f"""
        name = "{HOSTILE}"
        jobs = 3
        concurrency = 2
        servers = [3]
        sizes = [[20, 30, 10]]
        stragglers = [{{ python = "mine.py:FirstIsSlow" }}]
        schemes = [
            "uncoded",
            "vandermonde",
            {{ kind = "custom", code = "mine.py:Parity", name = "{HOSTILE}" }},
        ]
        """
    )
    assert run(["experiment", "e.toml", "--json"]) == 0
    summary = json.loads(capfd.readouterr().out)["summary"]
    assert summary[0]["p50_s"] >= 0.4
    assert summary[2]["wasted_work"] == 0.5
    assert all(row["worst_error"] < 1e-10 for row in summary)

    folder, name = tmp_path / "e-results", HOSTILE.replace("\\\\", "\\")
    assert [row["scheme"] for row in rows(folder / "jobs.csv")][::3] == [
        "uncoded",
        "vandermonde",
        f"'{name}",
    ]
    page = Page(folder / "report.html")
    assert name in page.text
    assert "script" not in page.tags
    assert [source[:18] for source in page.sources] == ["data:image/svg+xml"] * 3
    assert (
        len(list((folder / "figures").glob("*.pdf")))
        == len(list((folder / "traces").iterdir()))
        == 3
    )
    assert (
        json.loads((folder / "experiment.json").read_text())["runs"][0]["numpy"] == np.__version__
    )


@pytest.mark.long
def test_a_killed_run_resumes_with_nothing_lost(tmp_path, capfd):
    (tmp_path / "e.toml").write_text(
        'simulate = true\njobs = 2500\nschemes = ["hedged"]\nstragglers = ["exp:0,1+crash:0.1"]'
    )
    journal = tmp_path / "cut/jobs.jsonl"
    with subprocess.Popen(
        [sys.executable, "-m", "skydot", "experiment", "e.toml", "-o", "cut"]
    ) as process:
        while not journal.exists() or journal.stat().st_size < 50_000:
            time.sleep(0.005)
        process.send_signal(signal.SIGKILL)
    before = journal.read_bytes()
    journal.write_bytes(before + b'{"cell": 0, "jo')

    assert (
        run(["experiment", "e.toml", "-o", "cut"])
        == run(["experiment", "e.toml", "-o", "whole"])
        == 0
    )
    assert journal.read_bytes().startswith(before[: before.rindex(b"\n")])
    assert journal.read_bytes().count(b"\n") == 2500
    assert rows("cut/jobs.csv") == rows("whole/jobs.csv")
    assert run(["experiment", "e.toml", "-o", "cut", "--seed", "1"]) == 2
    assert "holds results for other seed" in capfd.readouterr().err


def test_a_mission_gets_a_report(tmp_path):
    options = "--simulate --jobs 200 --method all-offload --report m.html --set name=<b>x"
    assert run(["fly", "stragglers", *options.split()]) == 0
    page = Page(tmp_path / "m.html")
    assert "<b>x" in page.text
    assert "realised $" in page.text
    assert len(page.sources) == 5


@pytest.mark.parametrize(
    ("count", "share"), [(300, 0.5), (300, 0.95), (300, 0.99), (5000, 0.99), (3, 0.5)]
)
def test_quantile_intervals_match_scipy(count, share):
    values = np.arange(1.0, count + 1)
    expected = scipy.stats.quantile_test(values, p=share).confidence_interval()
    assert quantile_interval(values, share) == tuple(
        None if np.isnan(each) else each for each in expected
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "schemes: missing"),
        ('schemes = ["polidot"]', "schemes.1.kind: no scheme is of the kind 'polidot'; did"),
        ('schemes = [{kind = "uncoded", spare = 2}]', "uncoded scheme has no spare"),
        ('schemes = [{kind = "stream", timeout_s = 2}]', "stream scheme has no timeout_s"),
        ('schemes = ["product"]\ncodes = [{s = 2}]', "set s = 1"),
        ('schemes = ["lt"]\nbaseline = "it"', "no scheme is called 'it'"),
        ('schemes = ["lt"]\nsweep = {tiles = [2]}', "none of these schemes has it"),
        ('schemes = ["lt"]\nsweep = {blocs = [2]}', "did you mean 'blocks'"),
        ('schemes = ["lt"]\nsweep = {blocks = [2, 0]}', "blocks: should be greater"),
        ('schemes = ["hedged", "hedged"]', "hedged appears twice"),
        ('schemes = ["hedged"]\nserver = [2]', "did you mean 'servers'"),
        ('schemes = ["hedged"]\nstragglers = ["drop:7"]', "between 0 and 1"),
        ('schemes = [{kind = "custom", code = "no.py:X"}]', "no.py was not found"),
        ('schemes = ["hedged"]\nsizes = [900000]', "does not fit"),
    ],
)
def test_bad_experiments_leave_nothing(tmp_path, capfd, text, message):
    (tmp_path / "e.toml").write_text(text)
    assert run(["experiment", "e.toml"]) == 2
    assert message in capfd.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["e.toml"]


def test_a_policy_of_ones_own_brings_its_code_and_takes_the_schemes_rounds(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import skydot\n"
        "class Fine(skydot.SparePolicy):\n"
        "    def code_for(self, shape): return skydot.PolyDot(1, 3)\n"
    )
    (tmp_path / "e.toml").write_text(
        'simulate = true\njobs = 1\nstragglers = ["drop:1"]\n'
        'schemes = [{ kind = "custom", policy = "mine.py:Fine", rounds = 6 }]\n'
    )
    assert run(["experiment", str(tmp_path / "e.toml"), "-o", str(tmp_path / "out")]) == 0
    with open(tmp_path / "out/jobs.csv") as file:
        (job,) = csv.DictReader(file)
    assert (job["k"], job["rounds"]) == ("9", "7")


def test_a_scheme_that_the_master_rescues_is_named(capfd, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import skydot\n"
        "class Useless(skydot.Code):\n"
        "    grid, threshold = (2, 1, 1), 2\n"
        "    def __init__(self, s, t): pass\n"
        "    def weights(self, index): return [[1], [1]], [[1]]\n"
    )
    schemes = '["polydot", { kind = "custom", name = "mine", code = "mine.py:Useless" }]'
    (tmp_path / "e.toml").write_text(f"jobs = 3\nsimulate = true\nschemes = {schemes}")
    assert run(["experiment", f"{tmp_path}/e.toml", "-o", f"{tmp_path}/out", "--json"]) == 0
    out, err = capfd.readouterr()
    shares = [(row["fallback_share"], row["refused_share"]) for row in json.loads(out)["summary"]]
    assert shares == [(0, 0), (1, 1)]
    for text in err, (tmp_path / "out/report.html").read_text():
        assert text.count("Warning: under") == text.count("Warning: under mine") == 1
