"""Choosing a schedule from measurements, without Ray."""

import json
import math

import numpy as np
import pytest
import scipy.stats
from streams import speeds, virtual

from skydot import PolyDot, SparePolicy
from skydot.cluster.internal import Draws, Network
from skydot.cluster.stragglers import parse
from skydot.coding.internal import Area, Grid, Mixture
from skydot.runtime import JobLog
from skydot.runtime._core.call_history import CallSample
from skydot.runtime._core.estimates import Knowledge, KnownServer, MasterCosts
from skydot.runtime._core.sizes import TileSizes
from skydot.runtime._schedules.call_model import CallModel
from skydot.runtime._schedules.conditions import Conditions
from skydot.runtime._schedules.wave_times import WaveTimes
from skydot.runtime.internal import Hardware, simulate_rounds

SHAPE, SERVERS = (800,) * 3, [f"bs1/{n}" for n in range(1, 9)]


def calls(delays_s, compute_s=0.001, moved_bytes=1000, cancelled_s=np.inf, a_job=8):
    """Samples of consecutive jobs, whose calls go to the servers in turn."""
    rows = zip(*np.broadcast_arrays(delays_s, compute_s, moved_bytes, cancelled_s), strict=True)
    return [
        CallSample(n // a_job, n // a_job, SERVERS[n % 8], own_s, size, min(s, at_s), s < at_s, 1.0)
        for n, (s, own_s, size, at_s) in enumerate(rows)
    ]


class TestCallModel:
    def test_cancelled_calls_do_not_make_delays_look_short(self, rng):
        delays_s, cancelled_s = rng.exponential(0.1, 2000), rng.exponential(0.2, 2000)
        model = CallModel(calls(delays_s, cancelled_s=cancelled_s, a_job=2000))
        returned = delays_s < cancelled_s
        assert np.median(delays_s[returned]) < 0.75 * 0.1 * math.log(2)
        for share in 0.25, 0.5, 0.8:
            expected_s = scipy.stats.expon.ppf(share, scale=0.1)
            assert model.base_s(share) == pytest.approx(expected_s, rel=0.15)

    def test_calls_that_never_return_are_lost(self, rng):
        delays_s = np.where(rng.random(2000) < 0.2, np.inf, 0.1)
        model = CallModel(calls(delays_s, cancelled_s=0.5, a_job=2000))
        assert model.loss() == pytest.approx(0.2, abs=0.03)
        assert model.base_s(0.99) == pytest.approx(0.1, abs=0.002)

    @pytest.mark.parametrize(("s_per_byte", "overlaps"), [(0, False), (0, True), (8e-9, False)])
    def test_the_law_of_the_delays_is_found(self, rng, s_per_byte, overlaps):
        compute_s, moved_bytes = rng.uniform(0.005, 0.05, 100), rng.uniform(1e6, 1e7, 100)
        delays_s = rng.normal(0.1, 0.002, 100) + s_per_byte * moved_bytes - overlaps * compute_s
        model = CallModel(calls(delays_s, compute_s, moved_bytes))
        assert model.law == (pytest.approx(s_per_byte, rel=0.1), overlaps)
        assert model.base_s(0.5) == pytest.approx(0.1, rel=0.05)

    def test_a_change_is_noticed_within_three_jobs_and_noise_is_not(self, rng):
        for _ in range(20):
            assert CallModel(calls(0.05 + rng.exponential(0.1, 256))).calls == 256
        model = CallModel(calls(np.append(rng.normal(0.2, 0.01, 232), [0.1] * 24)))
        assert model.calls == 24
        assert model.base_s(0.9) == pytest.approx(0.1, abs=0.002)

    def test_trouble_that_stays_with_a_server_is_drawn_for_it_alone(self):
        model = CallModel(calls([0.3, *[0.02] * 7] * 20))
        late = model.delays_s(SERVERS[:2], [0, 0], 300) > 0.1
        assert late.mean(axis=0) == pytest.approx([1, 0], abs=0.02)

    @pytest.mark.parametrize("shared", [False, True])
    def test_trouble_that_strikes_a_whole_host_is_drawn_together(self, rng, shared):
        struck = np.repeat(rng.random(32), 8) if shared else rng.random(256)
        model = CallModel(calls(np.where(struck < 0.3, 0.3, 0.02)))
        late = model.delays_s(SERVERS[:2], [0, 0], 2000) > 0.1
        assert np.corrcoef(late.T)[0, 1] == pytest.approx(float(shared), abs=0.1)


@pytest.mark.parametrize(("needed", "tasks", "coded"), [(1, 3, False), (4, 8, True), (4, 4, False)])
def test_a_waves_median_is_that_of_its_order_statistic(needed, tasks, coded):
    delays_s = scipy.stats.expon.ppf((np.arange(4000) * 0.618034) % 1, scale=0.1)
    servers = [KnownServer(name, name, name, False, False, 0, 1e15, 1, 1) for name in SERVERS]
    known = Knowledge(servers, Network(), MasterCosts(1e15, 1e15, 1e15, 0))
    conditions = Conditions(known, CallModel(calls(delays_s, 0, a_job=4000)))
    grid = Grid(SHAPE, 1, needed)
    cells = [*map(Area.of, grid.whole.cells())]
    works = cells + [Mixture(n, (), ()) for n in range(4)] if coded else cells * tasks
    wave = WaveTimes(conditions, TileSizes(grid), works[:tasks], needed, coded)
    wave.deadline_s = 1e6
    share = scipy.stats.beta.median(needed, tasks - needed + 1)
    expected_s = scipy.stats.expon.ppf(share, scale=0.1)
    assert np.median(wave.times_s(tasks)) == pytest.approx(expected_s, rel=0.12)


def times_s(master, jobs, world=None, first=1):
    draws = (world and Draws(parse(world), 1, job) for job in range(first, first + jobs))
    return [master.run(SHAPE, draws=each).elapsed_s for each in draws]


def fixed_code_s(world):
    """The best median and the best p90 among three fixed codes."""

    def job_s(t, spare, job):
        rounds = PolyDot(1, t), SparePolicy(spare), 0.6, SHAPE, {"bs1": 8}, Hardware()
        return simulate_rounds(*rounds, Draws(parse(world), 1, job)).elapsed_s

    runs_s = [[job_s(*code, job) for job in range(40)] for code in ((1, 2), (2, 4), (3, 7))]
    return np.quantile(runs_s, [0.5, 0.9], axis=1).min(axis=1)


def test_the_default_keeps_up_with_the_best_fixed_code_as_the_world_changes():
    master, slow = virtual(8), speeds([0.1, 0.1, 0.08, 0.08, 0.05, 0.05, 0.03, 0.03])
    worlds = "exp:50ms,100ms", slow, "delay:200ms+slow:10,0.1", "delay:100ms+drop:0.2"
    for number, world in enumerate(worlds):
        ours_s = np.quantile(times_s(master, 40, world, 100 * number)[10:], [0.5, 0.9])
        assert (ours_s / fixed_code_s(world) < [1.1, 1.2]).all(), world
        assert bool(master.last_schedule.wave) != (world == slow)


def test_spare_copies_are_sent_only_as_far_as_they_pay():
    def spare_work(world):
        times_s(master := virtual(8, world), 30)
        return master.last_schedule.spare_work

    assert spare_work("") == 0
    assert spare_work("delay:200ms") <= 0.5 < spare_work("delay:200ms+drop:0.3")


def test_a_server_whose_calls_are_always_late_is_left_out_of_a_wave():
    times_s(master := virtual(8, "exp:20ms,5ms + delay:300ms@bs1/2"), 20)
    servers = {task.server for task in master.last_schedule.wave}
    assert servers
    assert "bs1/2" not in servers


def test_a_waves_log_replays():
    times_s(master := virtual(8, "delay:100ms+drop:0.3"), 8)
    document = json.loads(json.dumps(master.last_log().to_dict(), allow_nan=False))
    assert len(document["setup"]["wave"]) == len(master.last_schedule.wave) > 1
    assert JobLog.from_dict(document).replay() > len(master.last_schedule.wave)


@pytest.mark.parametrize(
    ("world", "hardware", "limit"),
    [
        ("speed:0.05", {}, "servers"),
        ("stationlink:100Mbps", {}, "links"),
        ("link:50Mbps", {}, "links"),
        ("exp:100ms,50ms", {}, "delays"),
        ("", {"call_s": 0.05}, "master"),
    ],
)
def test_a_report_names_what_was_made_slow(world, hardware, limit):
    master = virtual(4, world, **hardware)
    rounds = PolyDot(1, 2), SparePolicy(1), 60, SHAPE, {"bs1": 4}, Hardware(**hardware)
    reports = [master.run(SHAPE) for _ in range(3)]
    reports.append(simulate_rounds(*rounds, Draws(parse(world), 1, 1)))
    assert [report.limited_by for report in reports] == [limit] * 4
