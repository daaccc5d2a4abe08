"""Experiments from Python: objects, sweeps, pairs, tuning and checks."""

import random

import numpy as np
import pandas as pd
import pytest

import skydot
from skydot import InputError, run_experiment
from skydot.cluster.stragglers import Delay, Drop, Model
from skydot.coding import LubyTransform, Uncoded
from skydot.experiment import load_experiment
from skydot.experiment._config import KEYS
from skydot.report import paired_differences

FREE = {"bytes_per_s": 1e18, "call_s": 0}


class Parity(skydot.Code):
    grid, threshold = (2, 1, 1), 2

    def weights(self, index):
        return [[1], [index]], [[1]]


class FirstIsSlow(Model):
    def __init__(self, slow_s=2):
        self.slow_s = slow_s

    def apply(self, effect, trip):
        effect.service_s += self.slow_s if trip.place == 0 else 0.5


def simulated(**settings):
    return run_experiment({"simulate": True, "jobs": 5, "hardware": FREE} | settings)


def test_objects_need_no_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    schemes = [skydot.SparePolicy(0), Parity(), {"code": Parity, "spare": 0, "name": "<b>bare"}]
    results = simulated(schemes=schemes, stragglers=FirstIsSlow(), servers=np.arange(4, 5))
    summary = pd.DataFrame(results.summary).set_index("scheme")
    assert summary.p50_s.round(1).to_dict() == {
        "SparePolicy(spare=0, local=0, rounds=3)": 2,
        "Parity": 0.5,
        "<b>bare": 2,
    }
    assert summary.mean_difference_s["Parity"] == pytest.approx(-1.5, abs=0.01)
    assert pd.DataFrame(results.jobs).groupby("scheme").size().tolist() == [5] * 3
    assert len(repr(results)) < 80
    assert "&lt;b&gt;bare" in results._repr_html_()
    printed = {line.split()[0]: line.split()[1] for line in str(results).splitlines()[-2:]}
    assert {name: round(float(p50_s), 1) for name, p50_s in printed.items()} == {
        "Parity": 0.5,
        "<b>bare": 2,
    }
    assert results.plot()._repr_png_().startswith(b"\x89PNG")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("settings", "expected_s"),
    [
        ({"stragglers": ["delay:{d}"], "sweep": {"d": [3, 1]}}, {1: 1, 3: 3}),
        ({"stragglers": [FirstIsSlow], "sweep": {"slow_s": [0.1, 1]}}, {0.1: 0.5, 1: 1}),
        ({"stragglers": [lambda d: Delay(d)], "sweep": {"d": range(1, 3)}}, {1: 1, 2: 2}),
        (
            {"stragglers": [FirstIsSlow()], "sweep": {"spare": [0, 1]}, "servers": [5]},
            {0: 2, 1: 0.5},
        ),
        ({"sweep": {"hardware.call_s": [1, 2]}}, {1: 5, 2: 10}),
        ({"stragglers": [Delay(1)], "sizes": [64, 32]}, {32: 1, 64: 1}),
    ],
)
def test_a_sweep_is_plotted_against_its_key(settings, expected_s):
    results = simulated(
        schemes=[{"kind": "polydot", "timeout_s": 50}], **{"servers": [4]} | settings
    )
    (axes,) = results.plot().axes
    assert axes.get_xlabel() == next(iter(settings.get("sweep", ["size"])))
    assert dict(axes.lines[0].get_xydata()) == pytest.approx(expected_s, abs=0.01)


@pytest.mark.long
def test_saved_results_load_and_resume(tmp_path):
    def settings(slow_s, jobs):
        parts = {"schemes": ["stream", Parity()], "stragglers": [FirstIsSlow(slow_s) + Drop(0.1)]}
        return parts | {"simulate": True, "jobs": jobs, "sweep": {"size": [512, 1024]}}

    whole = run_experiment(settings(2, 6))
    run_experiment(settings(2, 3)).save(tmp_path / "out")
    assert len(skydot.load_results(tmp_path / "out").jobs) == 12
    run_experiment(settings(2, 6), tmp_path / "out")
    assert skydot.load_results(tmp_path / "out").summary == whole.summary
    assert "against size" in (tmp_path / "out/report.html").read_text()
    with pytest.raises(InputError, match="holds results for other"):
        run_experiment(settings(3, 6), tmp_path / "out")

    record = tmp_path / "out/jobs.jsonl"
    record.write_bytes(record.read_bytes()[:-10])
    assert len(skydot.load_results(tmp_path / "out").jobs) == 22
    with pytest.raises(InputError, match="not a folder of an experiment's results"):
        skydot.load_results(tmp_path)


def test_a_sweep_leaves_what_a_scheme_gives():
    schemes = [{"kind": "polydot", "spare": 0}, "polydot", skydot.PolyDot(2, 1)]
    jobs = simulated(schemes=schemes, sweep={"spare": [1, 3]}, jobs=1).jobs
    assert [job["copies"] for job in jobs] == [4, 5, 4, 4, 7, 6]
    assert [job["s"] for job in jobs] == [1, 1, 2] * 2
    with pytest.raises(InputError, match="nothing takes spare"):
        simulated(schemes=[skydot.SparePolicy()], sweep={"spare": [1, 3]})


def test_parts_that_differ_in_private_are_other_parts():
    def digests(private, closed_over):
        class Fixed(Model):
            def apply(self, effect, trip):
                effect.service_s += self._delay_s + closed_over

        model = Fixed()
        model._delay_s = private
        return load_experiment({"schemes": "uncoded", "stragglers": model}, {}).digests

    assert digests(1, 1) == digests(1, 1)
    assert digests(1, 1) not in (digests(2, 1), digests(1, 2))


def test_streams_come_near_the_sum_of_the_speeds():
    """List scheduling ends within one task of the limit (Graham); a fixed split does not."""
    settings = {"servers": [4], "sizes": [8192], "stragglers": ["speed:0.25@bs1/1"]}
    results = simulated(schemes=["stream", {"kind": "stealing", "tiles": 8}, "uncoded"], **settings)
    stream_s, stealing_s, uncoded_s = (row["p50_s"] for row in results.summary)
    alone_s, reading = 8192**3 / 2e10, 1 + 2 * 60 / 1024
    assert alone_s / 3.25 < stream_s < stealing_s < reading * alone_s * (1 / 3.25 + 1 / 64)
    assert uncoded_s == pytest.approx(alone_s, rel=0.05)


def test_tuning_finds_the_short_timeout_that_losses_call_for():
    settings = {"schemes": ["uncoded"], "stragglers": ["delay:1 + drop:0.2"], "jobs": 60}
    (usual,), (tuned,) = (simulated(**settings, tune=tune).summary for tune in (False, True))
    assert tuned["tuned"] == "timeout_s 1.12"
    assert (usual["p50_s"], tuned["p50_s"]) == pytest.approx((2.04 + 1, 1.12 + 1), abs=0.01)


@pytest.mark.parametrize("lasting", [1, 5])
def test_paired_intervals_cover_the_truth(rng, lasting):
    covered = []
    for _ in range(40):
        shared, ours, theirs = rng.exponential([[1], [1], [0.5]], (3, 200 // lasting))
        jobs = (
            [{"latency_s": e} for e in (shared + own).repeat(lasting)] for own in (ours, theirs)
        )
        row = paired_differences(*jobs)
        ends = [
            (row[f"{n}_difference_low_s"], row[f"{n}_difference_high_s"]) for n in ("mean", "p95")
        ]
        # The p95 of Gamma(2, 1), and of the larger of two exponentials.
        truths = 0.5, 4.744 + np.log(1 - 0.95**0.5)
        covered.append([low < t < high for (low, high), t in zip(ends, truths, strict=True)])
    assert (np.mean(covered, axis=0) >= 0.85).all()


@pytest.mark.parametrize("simulate", [True, pytest.param(False, marks=pytest.mark.long)])
def test_every_kind_gives_the_product_under_losses(simulate):
    settings = {"schemes": list(KEYS), "servers": [4], "stragglers": ["drop:0.2 + speed:0.5"]}
    for row in run_experiment(settings, jobs=3, sizes=[400], simulate=simulate).summary:
        assert row["fallback_share"] == 0, row["scheme"]
        assert simulate or row["worst_error"] < 1e-10


class Alike(Parity):
    def weights(self, index):
        return [[1], [1]], [[1]]


class Restless(Parity):
    def weights(self, index):
        return [[1], [random.random()]], [[1]]


class Unseeded(Model):
    def apply(self, effect, trip):
        effect.service_s += random.random()


class Idle(Model):
    def apply(self, effect, trip):
        return 2


class FirstRoundOnly(skydot.Policy):
    def decide(self, situation):
        return [skydot.Split(0, {"bs1": 4})][situation.round - 1]


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (Alike(), "cannot decode"),
        (Restless(), "other weights each time"),
        (Unseeded(), r"draw from trip\.uniform"),
        (Idle(), "did nothing"),
        (FirstRoundOnly(), "failed under .*slow.*IndexError"),
        (skydot.FixedPolicy([skydot.Split(0, {"bs1": 3})]), "leaves every job to the master"),
        (skydot.FixedPolicy([skydot.Split(0, {"far": 4})]), "unknown station 'far'"),
        (Parity, "calling the class"),
    ],
)
def test_check_names_the_fault(part, message):
    with pytest.raises(InputError, match=message):
        skydot.check(part)


def test_check_measures_sound_parts():
    assert skydot.check(Parity()).facts["any 2 results decode"].startswith("100%")
    assert skydot.check(Uncoded()).facts["results needed"].startswith("all 4")
    assert "caution" not in skydot.check(Parity()).facts
    hopeful = type("Hopeful", (Parity,), {"threshold": 1})()
    assert "threshold of 1 is seldom enough" in str(skydot.check(hopeful))
    assert float(skydot.check(LubyTransform(12)).facts["results needed"].split()[0]) > 12
    assert (
        skydot.check(skydot.SparePolicy(2)).facts["calm"].endswith("6.0 copies a job, 0% fallbacks")
    )
    assert "2 s at p99" in repr(skydot.check(FirstIsSlow()))
