"""Kept operands as linear operators, on real Ray and simulated."""

import copy
import functools
import gc
import os
import pickle
import signal
import time
import weakref

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from freezing import freeze
from reference import assert_product, shared_file
from scipy import sparse
from scipy.sparse import linalg
from streams import limit_s, speeds, virtual

from skydot import Cluster, InputError, IntegerOverflowError, Master
from skydot._base.collector import collector_paused
from skydot.cluster._hosts.host import OwnHost
from skydot.cluster.internal import dispatcher_of
from skydot.coding.internal import KeptProduct, RowPlacement, check_any_operands
from skydot.runtime import JobLog
from skydot.runtime._strategies.kept import KeptRows


@pytest.fixture(scope="module")
def cluster():
    with Cluster(4, stragglers="drop:0.1 + duplicate:0.1", seed=1) as cluster:
        yield cluster


@pytest.fixture
def master(cluster):
    while len(cluster.process_ids()) < cluster.servers:
        time.sleep(0.05)
    return Master(cluster, local=False)


def plain(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


@pytest.mark.parametrize("kind", ["f8", "c16", "f4", "i8", "sparse", "columns", "rounds"])
def test_both_sides_and_transposes(master, rng, kind):
    a = rng.integers(-9, 9, (31, 22)) * (rng.random((31, 22)) < 0.5)
    a = {"c16": a * (1 + 2j), "f4": a.astype("f4"), "i8": a}.get(kind, a * 1.0)
    given = {"sparse": sparse.csc_array(a), "columns": np.asfortranarray(a)}.get(kind, a)
    master = Master(master.cluster, deadline=0.05) if kind == "rounds" else master
    with master.keep(given) as kept:
        assert (kept.shape, kept.dtype, kept.T.shape) == (a.shape, a.dtype, (22, 31))
        for ours, theirs in (kept, a), (kept.T, a.T), (kept.H, a.conj().T), (kept.H.T, a.conj()):
            rows, columns = theirs.shape
            x, y = rng.integers(-9, 9, (2, columns, 3)), rng.integers(-9, 9, (2, 3, rows))
            for right, left in (x, y), (x[0] * 1j, y[0] / 2), (x[0, :, 0], y[0, 0]):
                np.testing.assert_allclose(ours @ right, theirs @ right, atol=1e-8, strict=True)
                np.testing.assert_allclose(left @ ours, left @ theirs, atol=1e-8, strict=True)
        if kind != "rounds":
            thin = sparse.csr_array(np.eye(31, 22))
            assert sparse.issparse(kept @ thin.T) == (kind == "sparse")
            np.testing.assert_allclose(plain(thin.T @ kept), plain(thin.T) @ a)
    with pytest.raises(InputError, match="closed"):
        kept.T @ np.ones(31)


OPERATOR_ALGEBRA = {
    "scaled": lambda k, op: 2 * k,
    "scaled on the right": lambda k, op: k * np.float32(2),
    "scaled by NumPy": lambda k, op: np.complex128(2j) * k,
    "divided": lambda k, op: -k / 4,
    "difference": lambda k, op: k - op,
    "sum": lambda k, op: op + k + k,
    "gram": lambda k, op: k.T @ k,
    "products": lambda k, op: (op @ k.H).dot(k * op),
    "power": lambda k, op: k**3,
    "adjoint": lambda k, op: (k.adjoint() @ k.transpose()).H,
}


@pytest.mark.parametrize("name", OPERATOR_ALGEBRA)
def test_the_algebra_of_scipys_operators(master, rng, name):
    a, other, x = rng.normal(size=(3, 6, 6)) + 1j * rng.normal(size=(3, 6, 6))
    op = linalg.aslinearoperator(other)
    with master.keep(a) as kept:
        ours, theirs = (OPERATOR_ALGEBRA[name](k, op) for k in (kept, linalg.aslinearoperator(a)))
        for apply in lambda m: m @ x, lambda m: x[0] @ m, lambda m: m.rmatvec(x[0]):
            np.testing.assert_allclose(apply(ours), apply(theirs), atol=1e-7, strict=True)


@pytest.mark.filterwarnings("ignore:The problem size")
def test_scipys_functions_of_operators(master, rng):
    a, x = rng.normal(size=(8, 8)), rng.normal(size=(8, 2))
    with master.keep(a := (a + a.T) / 4) as kept:
        for product in kept(x), kept * x, (x.T * kept).T:
            np.testing.assert_allclose(product, a @ x, atol=1e-9)
        exponential = linalg.expm_multiply(kept, x, traceA=np.trace(a))
        np.testing.assert_allclose(exponential, scipy.linalg.expm(a) @ x, atol=1e-8)
        np.testing.assert_allclose(linalg.lobpcg(kept, x)[0], np.linalg.eigvalsh(a)[:-3:-1])


def test_what_lives_on_the_servers_says_why_it_cannot_be_pickled(master):
    with master.keep(np.eye(2)) as kept:
        for each in kept, 2 * kept, master, master.cluster:
            for clone in pickle.dumps, copy.deepcopy:
                with pytest.raises(TypeError, match=r"cannot be pickled.* this process"):
                    clone(each)
        assert (copy.copy(kept) @ [1, 2]).round(6).tolist() == [1, 2]


@pytest.mark.parametrize("storage", [1, 1.5, 2, 3, 99])
@pytest.mark.parametrize("servers", [1, 5, 8, 19])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_servers_hold_no_more_than_the_storage(rng, storage, servers, form):
    a, names = form(rng.normal(size=(3000, 300))), [f"s/{n}" for n in range(servers)]
    placement = RowPlacement(a, names, storage, 1e-10)
    held = sum(
        np.prod(shape) * dtype.itemsize
        for shape, dtype, *_ in map(placement.part, placement.offsets)
    )
    size = a.data.nbytes + a.indices.nbytes + a.indptr.nbytes if sparse.issparse(a) else a.nbytes
    assert size <= held <= 1.01 * storage * size


@pytest.fixture
def bytes_given(monkeypatch):
    """Gives the bytes of the blocks that the servers' host was given since it was last called."""
    sizes, put = [], OwnHost.put

    def recorded(self, buffer, start, stop, *rest, **options):
        sizes.append(buffer.block(start, stop).of(buffer.array).nbytes)
        put(self, buffer, start, stop, *rest, **options)

    def count():
        total = sum(sizes)
        sizes.clear()
        return total

    monkeypatch.setattr(OwnHost, "put", recorded)
    return count


def test_only_b_travels(master, rng, bytes_given):
    a, b = rng.normal(size=(1501, 900)), rng.normal(size=(900, 300))
    master.matmul(a, b)
    assert bytes_given() >= a.nbytes + b.nbytes
    with master.keep(a, storage=2) as kept:
        assert bytes_given() == pytest.approx(2 * a.nbytes, rel=0.01)
        for _ in range(3):
            report = kept.run(b).report
            assert bytes_given() == pytest.approx(b.nbytes, rel=0.02)
            assert sum(each.bytes_sent for each in report.copies) == b.nbytes


def test_rows_keep_their_own_accuracy(master, rng):
    a = rng.normal(size=(1501, 900)) * 10 ** rng.uniform(-99, 99, (1501, 1))
    a[7], b = 0, rng.normal(size=(900, 300))
    with master.keep(a) as kept:
        for _ in range(4):
            result = kept.run(b)
            assert_product(result.product[:, :5], a, b[:, :5])
            assert JobLog.from_dict(result.log.to_dict()).replay()
    with Master(master.cluster, local=True).keep(a) as kept:
        result = kept.run(b)
        assert_product(result.product[:, :5], a, b[:, :5])
        assert any(each.server is None for each in result.report.copies)


def test_what_cannot_be_coded_is_still_right(master, rng):
    a, odd = rng.normal(size=(2, 12, 12))
    odd[1, 2], odd[3, 4], odd[:, 5] = np.nan, np.inf, 1e-200
    with np.errstate(invalid="ignore"):
        for left, right in (a, odd), (odd, a), (a[0], a), (a[:0], a), (a, a[:, :0]), (a[:1], a):
            np.testing.assert_allclose(master.keep(left) @ right, left @ right, 1e-7, strict=True)
    with pytest.raises(IntegerOverflowError):
        master.keep([[2**62]]) @ [2]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, lambda a: a.astype(int)])
@pytest.mark.long
def test_a_liar_is_found(master, rng, form):
    a, x = form(rng.normal(size=(50, 40)) * 99), rng.integers(-9, 9, 40)
    with Cluster(
        3, stragglers="corrupt:1,1e-6@bs1/1 + delay:20ms@bs1/2 + delay:20ms@bs1/3"
    ) as mixed:
        kept = Master(mixed, local=False).keep(a)
        while not mixed.distrusted:
            np.testing.assert_allclose(kept @ x, a @ x, atol=1e-8)
        assert mixed.distrusted == ["bs1/1"]


def test_a_lost_server_is_refilled_while_products_go_on(master, rng):
    a, x = rng.normal(size=(400, 400)), rng.normal(size=400)
    with master.keep(a, storage=1) as all_needed, master.keep(a) as spare:
        freeze(frozen := master.cluster.process_ids()["bs1/2"])
        for _ in range(3):
            result = spare.run(x)
            assert_product(result.product, a, x)
            assert all(each.server for each in result.report.copies)
        os.kill(frozen, signal.SIGKILL)
        result = all_needed.run(x)
        assert_product(result.product, a, x)
        assert ("bs1/2", "used") in {(each.server, each.fate) for each in result.report.copies}


def test_closing_an_operator_ends_no_server_that_is_late_with_it(master, rng):
    a, processes = rng.normal(size=(400, 400)), master.cluster.process_ids()
    for frozen in processes.values():
        with master.keep(a) as kept:
            kept @ a[0]
            freeze(frozen)
            assert_product(kept @ a[0], a, a[0])
        os.kill(frozen, signal.SIGCONT)
    for _ in range(5):
        master.keep(a).close()  # It waits for every server.
    assert master.cluster.process_ids() == processes


def test_an_operator_that_is_dropped_is_freed(master, rng):
    def shared_files():
        gc.collect()
        master.matmul([1], [1])
        return sum(
            "memfd:skydot" in os.path.realpath(f"/proc/self/fd/{n}")
            for n in os.listdir("/proc/self/fd")
        )

    before, kept = shared_files(), master.keep(rng.normal(size=(299, 299)))
    assert shared_files() > before
    del kept
    assert shared_files() <= before


def test_closing_frees_all_memory_without_the_garbage_collector(master, rng):
    a = rng.normal(size=(400, 400))
    with collector_paused(), master.keep(a) as kept:
        for _ in range(10):
            kept @ a[0]
        (side,) = kept._store._sides.values()
        parts = [
            weakref.ref(each.payload.buffer.lease.segment) for each in side.cache._parts.values()
        ]
        kept.close()
        give_up = time.monotonic() + 20  # Servers may still be answering.
        while any(part() for part in parts) and time.monotonic() < give_up:
            time.sleep(0.01)
        assert [part() for part in parts] == [None] * 4


def test_refusals(master):
    with pytest.raises(InputError, match="a kept vector is not an operator"):
        master.keep(np.eye(2)) @ master.keep(np.ones(2))
    with pytest.raises(InputError, match="storage must be at least 1"):
        master.keep(np.eye(2), 0.5)
    with pytest.raises(InputError, match="storage is for streaming"):
        Master(master.cluster, deadline=1).keep(np.eye(2), 2)
    with pytest.raises(InputError, match="needs at least 24MB"):
        Master(master.cluster, memory="20MB").keep(np.eye(1000))
    with pytest.raises(InputError, match="or fewer columns"):
        Master(master.cluster, memory="1MB").keep(np.eye(2)) @ np.ones((2, 99_999))
    with pytest.raises(InputError, match=r"shapes \(3,\) and \(2, 2\)"):
        np.ones(3) @ master.keep(np.eye(2))


KILLED_IN_PRODUCT = 2


def killing_a_server(kept, cluster):
    """An operator that kills a server in the middle of one of its products; and their reports.

    All servers are frozen before that product, so it cannot end before the kill.
    """
    reports = []

    def multiply(side, x):
        if len(reports) != KILLED_IN_PRODUCT:
            result = side.run(x)
        else:
            servers = dispatcher_of(cluster).pool.servers()
            while any(each.tasks or not each.process_id for each in servers):
                time.sleep(0.01)
            for each in servers:
                freeze(each.process_id)
            running = side.submit(x)
            while not (victim := next((each for each in servers if each.tasks), None)):
                time.sleep(0.001)
            os.kill(victim.process_id, signal.SIGKILL)
            while victim.tasks:
                time.sleep(0.001)
            for each in set(servers) - {victim}:
                os.kill(each.process_id, signal.SIGCONT)
            result = running.result()
        reports.append(result.report)
        return result.product

    kept.H @ np.ones(kept.shape[0])  # So that the servers hold both sides.
    products = functools.partial(multiply, kept), functools.partial(multiply, kept.H)
    return linalg.LinearOperator(kept.shape, *products, dtype=kept.dtype), reports


@pytest.mark.long
@pytest.mark.parametrize("name", ["west0479", "lp_e226", "Ragusa16", "ash219", "young1c"])
@pytest.mark.parametrize("form", [sparse.csr_array, plain], ids=["sparse", "dense"])
def test_solvers_agree_with_scipy_while_a_server_is_killed(master, rng, name, form):
    a = sparse.csr_array(scipy.io.mmread(shared_file(f"matrices/{name}.mtx"))) * 1.0
    a, gram = form(a), form(a.conj().T @ a)
    b, start = rng.normal(size=a.shape[0]), rng.normal(size=min(a.shape))
    damp = (
        linalg.svds(a, 1, return_singular_vectors=False)[0] / 10
    )  # Or lsqr would barely converge.
    solvers = [
        (gram, lambda m: np.sort(linalg.eigsh(m, 2, v0=np.ones(m.shape[0]), tol=1e-9)[0])),
        (a, lambda m: np.sort(linalg.svds(m, 2, v0=start, tol=1e-4)[1])),
        (a, lambda m: linalg.lsqr(m, b, damp, atol=1e-10, btol=1e-10)[0]),
        (
            gram + damp**2 * form(sparse.eye_array(a.shape[1])),
            lambda m: linalg.cg(m, np.ones(m.shape[0]), rtol=1e-9)[0],
        ),
    ]
    for matrix, solve in solvers:
        with master.keep(matrix) as kept:
            operator, reports = killing_a_server(kept, master.cluster)
            ours, theirs = solve(operator), solve(matrix)
        # The server died owing a result, and the solver went on for several more products.
        failed = [
            n for n, r in enumerate(reports) if "ActorDiedError" in {c.error for c in r.copies}
        ]
        assert failed[0] == KILLED_IN_PRODUCT < len(reports) - 2
        assert np.linalg.norm(ours - theirs) < 1e-6 * np.linalg.norm(theirs)


@pytest.mark.parametrize(
    "shares",
    [
        [1] * 8,
        [1] * 6 + [0.1] * 2,
        [1, 0.2, 0.7, 1, 0.4, 0.2, 0.7, 0.4],
        [1] * 7 + [1e-6],
        [1, 0.5] * 10,
    ],
    ids=["even", "two-slow", "uneven", "frozen", "twenty"],
)
def test_simulated_servers_work_in_proportion_to_their_speed(rng, shares):
    a, b = rng.normal(size=(40_000, 64)), np.broadcast_to(1.0, (64, 1 << 17))
    placement = RowPlacement(a, [f"bs1/{n + 1}" for n in range(len(shares))], 2, 1e-10)
    grid = KeptProduct(placement, check_any_operands(a, b), None, None).grid
    cluster = virtual(len(shares), speeds(shares), bytes_per_s=1e14)
    *_, report = (cluster.run(grid, strategy=KeptRows) for _ in range(3))
    assert all(each.server for each in report.copies)
    assert 1 < report.elapsed_s / limit_s(grid.shape, sum(shares)) < 1.2
