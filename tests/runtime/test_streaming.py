"""Streamed products on real Ray."""

import json
import os
import signal
import threading
import time
from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np
import pytest
from streams import virtual

from skydot import Cluster, InputError, IntegerOverflowError, Master, SparePolicy
from skydot.runtime import JobLog


@pytest.fixture(scope="module")
def cluster():
    with Cluster(3) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def troubled(cluster):
    trouble = "drop:0.3 + duplicate:0.2 + exp:0,3ms + speed:0.3@bs1/1"
    with Cluster(4, stations=2, stragglers=trouble, seed=1) as troubled:
        yield troubled


@pytest.fixture
def square(rng):
    return rng.normal(size=(2, 900, 900))


def right(result, a, b, tolerance=1e-10):
    """The job's report, once its product is found right and its log replays."""
    want, left, other = a @ b, np.atleast_2d(a), b.reshape(len(b), -1)
    scale = np.outer(np.linalg.norm(left, axis=1), np.linalg.norm(other, axis=0))
    assert (result.product.shape, result.product.dtype) == (want.shape, want.dtype)
    assert (np.abs(result.product - want).reshape(scale.shape) <= tolerance * scale).all()
    assert JobLog.from_dict(json.loads(json.dumps(result.log.to_dict()))).replay()
    return result.report


def cells(report):
    done = Counter()
    for copy in report.copies:
        done[copy.server] += copy.cells * (copy.fate == "used")
    return +done


def test_the_report_accounts_for_each_cell(cluster, square):
    report = right(Master(cluster, coded_ending=False).run(*square), *square)
    assert report.streamed
    assert None not in cells(report)
    assert sum(cells(report).values()) >= report.code.threshold > 4
    assert sum(copy.bytes_received for copy in report.copies) >= 900 * 900 * 8
    assert sum(sum(each.offload.values()) for each in report.rounds) == len(report.copies)
    assert json.loads(json.dumps(report.to_dict(), allow_nan=False)) == report.to_dict()


@pytest.mark.parametrize(
    "shape",
    [(700, 600, 800), (40_000, 200, 3), (2, 200, 40_000), (20, 150_000, 30), (1, 2_000_000, 1)],
    ids=str,
)
def test_every_shape_streams(troubled, rng, shape):
    a, b = rng.normal(size=shape[:2]), rng.normal(size=shape[1:])
    for left, other in (a, b), (np.asfortranarray(a), np.asfortranarray(b)):
        # With the master computing too, the losses cannot make it choose a wave.
        report = right(Master(troubled, local=True).run(left, other), a, b)
        assert report.code.threshold > 1
        right(Master(troubled).run(left, other), a, b)


def test_types_under_losses(troubled, rng):
    master, (a, b) = Master(troubled), rng.normal(size=(2, 600, 600))
    whole = rng.integers(-(2**26), 2**26, (2, 300, 300))  # Beyond what a double holds exactly.
    for _ in range(3):
        right(master.run(a * 1j, b), a * 1j, b)
        right(master.run(a.astype("f4"), b.astype("f4")), a.astype("f4"), b.astype("f4"), 1e-4)
        np.testing.assert_array_equal(master.matmul(*whole), np.matmul(*whole), strict=True)
    a[5, 5], b[7, 7] = np.nan, np.inf
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(master.matmul(a, b), a @ b, atol=1e-9)
    assert master.matmul(a[:0], b).shape == (0, 600)
    with pytest.raises(IntegerOverflowError):
        master.matmul([2**62], [2])


def streaming(cluster):
    """A master with a budget never chooses a wave."""
    return Master(cluster, memory="8GB")


def test_mixtures_replace_dropped_tiles(troubled, rng):
    a, b = rng.normal(size=(2, 600, 600))
    for _ in range(500):
        report = right(streaming(troubled).run(a, b), a, b)
        assert report.error_estimate <= report.tolerance
        if any((copy.cells, copy.fate) == (0, "used") for copy in report.copies):
            return
    pytest.fail("no job used a mixture")


def test_a_trace_has_few_threads_and_none_overlaps():
    report = virtual(4, "speed:0.3@bs1/1 + drop:0.1").run((4000,) * 3, False)
    threads = defaultdict(list)
    for event in report.to_trace()["traceEvents"]:
        if event["name"].startswith("copy"):
            threads[event["pid"], event["tid"]].append((event["ts"], event["ts"] + event["dur"]))
    assert len(threads) < sum(map(len, threads.values()))
    assert all(x[1] <= y[0] + 1e-3 for own in threads.values() for x, y in pairwise(sorted(own)))


@pytest.mark.long
def test_a_slow_server_takes_less(cluster, rng):
    a, b = rng.normal(size=(2, 1200, 1200))
    with Cluster(2, stragglers="speed:0.03@bs1/1 + speed:0.3@bs1/2") as uneven:
        *_, report = (right(Master(uneven).run(a, b), a, b) for _ in range(2))
    assert cells(report)["bs1/2"] > 3 * cells(report)["bs1/1"]


def test_local_true_joins_in_even_on_one_machine(cluster, square):
    assert cells(right(Master(cluster, local=True).run(*square), *square))[None]


@pytest.mark.parametrize("number", [signal.SIGSTOP, signal.SIGKILL], ids=["frozen", "killed"])
@pytest.mark.long
def test_a_server_lost_in_mid_job(cluster, square, number):
    with Cluster(2, stragglers="speed:0.05") as slow:
        victim = slow.process_ids()["bs1/1"]
        future = Master(slow, local=False).submit(*square)
        time.sleep(0.1)
        os.kill(victim, number)
        try:
            report = right(future.result(), *square)
        finally:
            if number == signal.SIGSTOP:
                os.kill(victim, signal.SIGCONT)
    assert None not in cells(report)
    assert {c.fate for c in report.copies if c.server == "bs1/1"} - {"used"}


@pytest.mark.parametrize("trouble", ["drop:1", "crash:1"])
@pytest.mark.long
def test_with_no_server_to_finish_the_master_does(cluster, operands, trouble):
    with Cluster(1, stragglers=trouble) as broken:
        report = right(Master(broken).run(*operands), *operands)
    assert report.rounds[-1].fallback
    assert set(cells(report)) == {None}


def test_a_liar_is_found_and_then_passed_over(cluster, square):
    with Cluster(2, stragglers="corrupt:1@bs1/1") as mixed:
        rejected = set()
        while not mixed.distrusted:
            report = right(Master(mixed).run(*square), *square)
            rejected |= {copy.server for copy in report.copies if copy.fate == "rejected"}
        assert rejected == set(mixed.distrusted) == {"bs1/1"}
        assert set(cells(right(Master(mixed).run(*square), *square))) == {"bs1/2"}


def test_an_operand_that_changes_is_named_and_no_server_blamed(cluster, square):
    with Cluster(2, stragglers="delay:0.5") as tardy:
        threading.Timer(0.25, np.multiply, [square[0], 3, square[0]]).start()
        a = square[0].copy()
        try:
            product = Master(tardy, local=False).matmul(*square)
        except InputError as error:
            product = str(error)
        assert tardy.distrusted == []
    assert (
        "a was changed" in product
        if isinstance(product, str)
        else np.allclose(product, a @ square[1])
    )


@pytest.mark.parametrize("rounds", [False, True], ids=["stream", "rounds"])
def test_cancelled_work_frees_its_server(cluster, square, rounds):
    """At this speed the large job's copies would hold the only server for hours."""
    with Cluster(1, stragglers="speed:1e-5") as slow:
        if rounds:
            Master(slow, policy=SparePolicy(0, rounds=1), deadline=0.3).run(*square)
        else:
            Master(slow, local=True).run(*square)
        time.sleep(0.2)
        (server,) = slow._pool.servers()
        while server.tasks:
            time.sleep(0.01)
        assert not server.dead


def test_streaming_options_do_not_go_with_rounds(cluster):
    with pytest.raises(InputError, match="local and coded_ending are for streaming"):
        Master(cluster, deadline=1, local=False)
    with pytest.raises(InputError, match="local must be"):
        Master(cluster, local="yes")
    assert Master(cluster, deadline=1).run([1.0], [2.0]).log is None
