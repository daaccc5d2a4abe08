"""Real products on real Ray."""

import json
import os
import signal
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from freezing import freeze
from reference import assert_product

from skydot import (
    Cluster,
    ClusterError,
    FixedPolicy,
    InputError,
    IntegerOverflowError,
    Master,
    PolyDot,
    SparePolicy,
    Split,
)

NEVER_S = 3600  # A test that waited this out would be stopped by its time-out.
TROUBLE = {
    "lossy": "drop:1",
    "stuck": f"delay:{NEVER_S}",
    "tardy": "delay:0.5",
    "twice": "duplicate:1",
    "frail": "crash:1",
}


@pytest.fixture(scope="module")
def cluster():
    stragglers = "+".join(f"{model}@{station}" for station, model in TROUBLE.items())
    stations = {"good": 2} | dict.fromkeys(TROUBLE, 1)
    with Cluster(stations=stations, stragglers=stragglers, seed=1) as cluster:
        yield cluster


@pytest.fixture
def run(cluster, operands):
    """Runs a job with the given rounds, then checks its product and that of the next job."""

    def run(*splits, deadline=NEVER_S):
        result = Master(cluster, policy=FixedPolicy(splits), deadline=deadline).run(*operands)
        assert_product(result.product, *operands)
        a, b = operands[0] + 1, operands[1] * 2
        policy = FixedPolicy([Split(offload={"good": 2, "twice": 2})] * 2)
        following = Master(cluster, policy=policy, deadline=NEVER_S).run(a, b)
        assert_product(following.product, a, b)
        assert all(copy.station for copy in following.report.copies)
        return result.report

    return run


def fates(report):
    return Counter((copy.station, copy.fate) for copy in report.copies)


def test_report_accounts_for_each_copy(run):
    report = run(Split(1, {"good": 3}))
    assert fates(report) == {(None, "used"): 1, ("good", "used"): 3}
    assert {copy.server for copy in report.copies} == {None, "good/1", "good/2"}
    for copy in report.copies:
        assert 0 < copy.started_s < copy.finished_s < report.elapsed_s
        assert copy.bytes_sent == (8 * 40 * (31 + 27) if copy.station else 0)
        assert copy.bytes_received == (8 * 31 * 27 if copy.station else 0)
    assert 0 < report.error_estimate <= report.tolerance == 1e-10
    document = json.loads(json.dumps(report.to_dict()))
    assert document == report.to_dict()
    assert document["code"] == {"name": "PolyDot", "s": 1, "t": 2, "threshold": 4}


def test_every_result_dropped(run):
    report = run(*[Split(offload={"lossy": 4})] * 2, deadline=0.1)
    assert fates(report) == {("lossy", "dropped"): 8, (None, "used"): 4}
    assert [(each.cause, each.shortfall, each.fallback) for each in report.rounds] == [
        ("start", 4, False),
        ("deadline", 4, False),
        ("deadline", 4, True),
    ]


def test_stragglers_are_not_waited_for(run):
    report = run(Split(offload={"stuck": 2, "good": 4}))
    assert fates(report) == {("stuck", "cancelled"): 2, ("good", "used"): 4}


def test_late_results_count(run):
    report = run(Split(offload={"tardy": 4}, deadline_s=0.01), Split(offload={"lossy": 4}))
    assert fates(report) == {("tardy", "used"): 4, ("lossy", "dropped"): 4}
    assert all(copy.late for copy in report.copies[:4])


def test_results_that_come_twice_count_once(run):
    report = run(Split(offload={"twice": 3, "tardy": 1}))
    assert fates(report) == {("twice", "used"): 3, ("tardy", "used"): 1}
    assert report.copies[0].bytes_received == 2 * 8 * 31 * 27


def test_results_of_an_earlier_job_never_enter_a_later_one(cluster, rng):
    policy = FixedPolicy([Split(offload={"tardy": 2, "twice": 3, "good": 3})])
    for _ in range(30):
        a, b = rng.normal(size=(2, 240, 240))  # Large enough to share memory.
        product = Master(cluster, policy=policy, check=False).matmul(a, b)
        np.testing.assert_allclose(product, a @ b, atol=1e-9)


def test_a_crash_ends_the_round_at_once_and_the_server_is_replaced(run):
    for _ in range(2):
        report = run(Split(offload={"frail": 1, "good": 3}), Split(offload={"good": 1}))
        assert fates(report) == {("frail", "failed"): 1, ("good", "used"): 4}
        assert report.rounds[1].cause == "failure"
        assert "Actor" in report.copies[0].error


def test_every_actor_killed_in_mid_job(cluster, run):
    while len(cluster.process_ids()) < cluster.servers:
        time.sleep(0.05)
    victims = cluster.process_ids().values()
    threading.Timer(0.5, lambda: [os.kill(pid, signal.SIGKILL) for pid in victims]).start()
    report = Master(
        cluster, policy=FixedPolicy([Split(offload={"stuck": 4})]), deadline=NEVER_S
    ).run(np.eye(3), np.ones((3, 3)))
    assert_product(report.product, np.eye(3), np.ones((3, 3)))
    assert fates(report.report) == {("stuck", "failed"): 4, (None, "used"): 4}

    # The others died idle, which the next job finds out; the one after has them back.
    policy = FixedPolicy([Split(offload=cluster.stations)])
    assert_product(Master(cluster, policy=policy, deadline=1).matmul([1.0], [2.0]), [1.0], [2.0])
    run(Split(offload={"good": 4}), Split(offload={"good": 4}))
    assert not {cluster.process_ids()[name] for name in ("good/1", "good/2")} & set(victims)


def test_a_frozen_server(cluster, run, operands):
    frozen = cluster.process_ids()["good/1"]
    freeze(frozen)
    try:
        policy = FixedPolicy([Split(offload={"good": 4})])
        result = Master(cluster, policy=policy, deadline=0.3).run(*operands)
    finally:
        os.kill(frozen, signal.SIGCONT)
    assert_product(result.product, *operands)
    assert {copy.fate for copy in result.report.copies if copy.server == "good/1"} == {"timed_out"}
    run(Split(offload={"good": 4}))


def test_a_delayed_server_does_not_hold_up_the_next_job(cluster, operands):
    # The link is so slow that the large job's results would take hours, and the tiny one's not.
    large = np.ones((600, 600))
    with Cluster(1, stragglers="link:1000") as slow:
        Master(slow, policy=SparePolicy(rounds=1), deadline=0.2).matmul(large, large)
        report = Master(slow, deadline=NEVER_S).run([1.0], [2.0]).report
    assert fates(report)["bs1", "used"] == 4


def test_a_tight_tolerance_makes_the_master_get_more_copies(cluster, operands):
    policy = FixedPolicy([Split(offload={"lossy": 6, "good": 11}, deadline_s=0.5)])
    result = Master(cluster, PolyDot(6, 1), policy=policy, tolerance=1e-14).run(*operands)
    assert_product(result.product, *operands)
    assert result.report.rounds[1].cause == "accuracy"
    assert result.report.error_estimate <= 1e-14


def test_jobs_from_several_threads(cluster, rng):
    master = Master(cluster, policy=FixedPolicy([Split(1, {"good": 3, "twice": 1, "stuck": 1})]))
    pairs = rng.normal(size=(12, 2, 150, 150))
    with ThreadPoolExecutor(4) as pool:
        for (a, b), product in zip(
            pairs, pool.map(lambda pair: master.matmul(*pair), pairs), strict=True
        ):
            np.testing.assert_allclose(product, a @ b, atol=1e-9)


def test_types_and_layouts_survive_the_trip(cluster, rng):
    master = Master(cluster, policy=FixedPolicy([Split(offload={"lossy": 2, "good": 5})]))
    a, b = rng.normal(size=(2, 300, 300))
    for left, right in [
        (a.T, b),
        (a * 1j, b[0]),
        (a[0], b[0]),
        (a.astype("f4"), b.T.astype("f4")),
        (a[:0], b),
    ]:
        assert_product(master.matmul(left, right), left, right)
    assert master.matmul([[2**31, 1]], [[2**31], [1]]).tolist() == [[2**62 + 1]]
    with pytest.raises(IntegerOverflowError):
        master.matmul([2**62], [2])


def test_the_same_seed_gives_the_same_trouble(cluster, operands):
    def dropped(seed):
        with Cluster(1, stragglers="drop:0.5", seed=seed) as lossy:
            master = Master(lossy, policy=FixedPolicy([Split(offload={"bs1": 3})]), deadline=0.05)
            reports = [master.run(*operands).report for _ in range(6)]
        return [copy.fate == "dropped" for report in reports for copy in report.copies[:3]]

    assert dropped(5) == dropped(5) != dropped(6)


def test_misuse(cluster, operands):
    with pytest.raises(InputError, match="deadline must be above 0, got -1"):
        Master(cluster, deadline=-1)
    with pytest.raises(InputError, match=r"code must be a PolyDot or another Code, got \(1, 2\)"):
        Master(cluster, code=(1, 2))
    with pytest.raises(InputError, match="already runs a private Ray"):
        Cluster(address="127.0.0.1:6379")
    with Cluster(1) as brief:
        master = Master(brief)
    with pytest.raises(ClusterError, match="closed"):
        master.matmul(*operands)
