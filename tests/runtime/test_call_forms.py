"""Stacks, ``out``, progress and cancelling, on real Ray."""

import threading
import time
from concurrent.futures import CancelledError, wait

import numpy as np
import pytest

from skydot import Cluster, InputError, IntegerOverflowError, Master


@pytest.fixture(scope="module")
def cluster():
    with Cluster(2, stragglers="drop:0.1", seed=1) as cluster:
        yield cluster


@pytest.fixture(params=[{}, {"deadline": 0.1}], ids=["stream", "rounds"])
def master(request, cluster):
    return Master(cluster, **request.param)


@pytest.mark.parametrize(
    "shapes",
    [
        [(3, 4, 5), (5, 6)],
        [(4, 5), (2, 3, 5, 6)],
        [(2, 1, 4, 5), (3, 5, 6)],
        [(5,), (3, 5, 6)],
        [(3, 4, 5), (5,)],
        [(1, 4, 5), (1, 1, 5, 6)],
        [(0, 4, 5), (0, 5, 6)],
        [(2, 4, 0), (2, 0, 6)],
    ],
    ids=str,
)
def test_stacks_broadcast(master, rng, shapes):
    a, b = (rng.integers(-99, 99, each) for each in shapes)
    for left, right in (a, b), (a / 4, b * 1j), (a > 80, b > 0), (a.astype("f4"), b.astype("f4")):
        np.testing.assert_allclose(master.matmul(left, right), left @ right, atol=1e-7, strict=True)


def test_many_small_matrices_are_one_job_and_large_ones_each_their_own(cluster, rng):
    a, b = rng.normal(size=(2, 50_000, 4, 4))
    result = Master(cluster).run(a, b)
    np.testing.assert_allclose(result.product, a @ b, atol=1e-12)
    assert len(result.report.copies) < 100
    a, b = rng.normal(size=(2, 2, 700, 700))
    result = Master(cluster).run(a, b)
    np.testing.assert_allclose(result.product, a @ b, atol=1e-10)
    assert [copy.index for copy in result.report.copies] == list(range(len(result.report.copies)))
    assert max(copy.finished_s or 0 for copy in result.report.copies) < result.report.elapsed_s


def test_a_wrong_result_in_a_stack(cluster, rng):
    a, b = rng.normal(size=(2, 300, 5, 5))
    with Cluster(1, stragglers="corrupt:1,1e-7") as liar:
        np.testing.assert_allclose(Master(liar).matmul(a, b), a @ b, atol=1e-12)


def test_out(master, rng):
    a, b = rng.normal(size=(2, 30, 30))
    want, strided = a @ b, np.zeros((60, 30), complex)[::2]
    assert master.matmul(a, b, strided) is strided
    np.testing.assert_allclose(strided, want, atol=1e-12)
    np.testing.assert_allclose(master.matmul(a[0], b[:, 0], np.empty(())), want[0, 0])
    np.testing.assert_allclose(master.matmul(a, b, out=a), want, atol=1e-12)
    small = np.zeros(1, np.uint8)
    assert master.matmul([[15]], [17], small).tolist() == [255]
    with pytest.raises(IntegerOverflowError, match="256, which out's uint8"):
        master.matmul([[16]], [16], small)
    assert small == 255


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((2, 3, 3)), np.ones((4, 3, 3))), "do not broadcast"),
        ((1.0, np.eye(2)), "at least one dimension"),
        ((np.eye(2), np.eye(2), np.empty((2, 3))), r"out must have shape \(2, 2\)"),
        ((np.eye(2), np.eye(2), np.empty((2, 2), int)), "cannot hold a float64 product"),
        ((np.eye(2), np.eye(2), np.broadcast_to(0.0, (2, 2))), "must be writable"),
        ((np.eye(2), np.eye(2), [[0, 0], [0, 0]]), "out must be a NumPy array"),
        (([[np.ma.array([1.0], mask=True)]], [1.0]), "masked"),
    ],
)
def test_refusals(cluster, arguments, message):
    with pytest.raises(InputError, match=message):
        Master(cluster).matmul(*arguments)


@pytest.mark.parametrize("options", [{}, {"deadline": 30}], ids=["stream", "rounds"])
def test_progress_rises_to_the_total(cluster, options, rng):
    a, seen = rng.normal(size=(900, 900)), []
    # A cluster that has seen losses may send the product as one tile, with no steps to report.
    with Cluster(2, stragglers="speed:0.05") as slow:
        Master(slow, **options).matmul(a, a, progress=lambda done, total: seen.append(done / total))
    assert seen == sorted(set(seen))
    assert (seen[0], seen[-1]) == (0, 1)
    assert len(seen) > 2


@pytest.mark.parametrize(
    "options", [{"local": False}, {"deadline": 3600}], ids=["stream", "rounds"]
)
def test_cancelling_a_running_future_stops_its_servers(cluster, rng, options):
    a = rng.normal(size=(900, 900))
    with Cluster(2, stragglers="speed:1e-5") as slow:
        future = Master(slow, **options).submit(a, a)
        servers = slow._pool.servers()
        while not any(server.tasks for server in servers):
            time.sleep(0.01)
        assert future.running()
        assert future.cancel()
        assert wait([future]).done == {future}
        with pytest.raises(CancelledError):
            future.result()
        while any(server.tasks for server in servers):  # Otherwise for hours.
            time.sleep(0.01)


def test_a_future_may_be_cancelled_from_its_own_callback_but_not_when_done(cluster):
    made, master = threading.Event(), Master(cluster)
    future = master.submit(
        np.eye(9), np.eye(9), progress=lambda *_: made.wait() and future.cancel()
    )
    made.set()
    wait([future])
    assert future.cancelled()
    done = master.submit([1], [2])
    assert (done.result().product, done.cancel()) == (2, False)
