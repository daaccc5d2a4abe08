"""Sparse operands, on real Ray."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from skydot import Cluster, InputError, IntegerOverflowError, Master
from skydot.coding._arithmetic import pieces
from skydot.coding.internal import Area, PiecedProduct, check_any_operands
from skydot.runtime import JobLog


@pytest.fixture(scope="module")
def master():
    with Cluster(3, stragglers="drop:0.15 + duplicate:0.1", seed=1) as cluster:
        yield Master(cluster)


def random(rng, shape, entries, dtype="f8"):
    values = rng.integers(1, 100, entries) * (1 + 1j if dtype == "c16" else 1)
    places = [rng.integers(0, size, entries) for size in shape]
    return sparse.coo_array((values.astype(dtype), places), shape).tocsr()


def plain(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dia", "bsr", "dok"])
@pytest.mark.parametrize("flavour", ["array", "matrix"])
def test_every_format_on_either_side(master, rng, form, flavour):
    a = getattr(sparse, f"{form}_{flavour}")(random(rng, (30, 20), 60))
    block, vector = rng.normal(size=(20, 20)), rng.normal(size=20)
    for left, right in (a, a.T), (a, block), (a, vector), (block, a.T), (vector, a.T):
        product = master.matmul(left, right)
        assert sparse.issparse(product) == sparse.issparse(left @ right)
        assert sparse.isspmatrix(product) == sparse.isspmatrix(left @ right)
        np.testing.assert_allclose(
            plain(product), plain(left) @ plain(right), atol=1e-9, strict=True
        )


@pytest.mark.parametrize("types", ["f4 f4", "c16 f8", "u1 u1", "? ?", "i4 f4"])
def test_types(master, rng, types):
    a, b = (random(rng, (40, 40), 300, each) for each in types.split())
    wide = "i8" if types == "u1 u1" else np.result_type(a.dtype, b.dtype)
    want = plain(a).astype(wide) @ plain(b).astype(wide)
    for left, right in (a, b), (plain(a), b), (a, plain(b)):
        np.testing.assert_array_equal(plain(master.matmul(left, right)), want, strict=True)


def test_a_huge_shape_is_never_dense_and_has_no_dust(master, rng):
    a = random(rng, (400_000, 400_000), 1_000_000) / 7
    result, want = master.run(a, a), a @ a
    assert result.report.code.threshold > 1
    assert result.product.nnz == want.nnz
    assert abs(result.product - want).max() < 1e-10
    assert JobLog.from_dict(result.log.to_dict()).replay()
    block = rng.normal(size=(400_000, 4))
    np.testing.assert_allclose(master.matmul(block.T, a), block.T @ a, atol=1e-10)


def test_cells_are_cut_by_work(rng):
    lengths = np.minimum(rng.zipf(1.7, 100_000), 20_000)
    lengths[::-1].sort()  # So equal runs of rows would be far from equal.
    starts = np.append(0, lengths.cumsum())
    a = sparse.csr_array((np.ones(starts[-1]), rng.integers(0, 30_000, starts[-1]), starts))
    product = PiecedProduct(check_any_operands(a, np.ones((a.shape[1], 64))), None, 8)
    sizes = [each.nnz + each.shape[0] for each in product.bands[0]]
    assert len(sizes) > 20
    assert max(sizes) < 2 * np.mean(sizes)


def test_edges(master):
    empty, one = sparse.csr_array((5, 4)), sparse.csr_array([[1.0, 0, 2]])
    assert master.matmul(empty, empty.T).nnz == 0
    assert master.matmul(empty[:0], np.ones((4, 2))).shape == (0, 2)
    assert master.matmul(empty[:, :0], empty[:0]).shape == (5, 4)
    assert master.matmul(one, sparse.csr_array([[2.0], [5], [-1]])).nnz == 0
    assert master.matmul(one, [1, np.nan, 1]).tolist() == [3]  # As in SciPy.
    assert np.isnan(master.matmul(one, [np.inf, 1, -np.inf])).all()
    assert master.matmul(one * 1e-200, [1e-50, 1, 1e-50]) == pytest.approx([3e-250], abs=0)
    vector = sparse.coo_array(np.array([1.0, 0, 2]))
    assert master.matmul(vector, vector) == 5
    assert plain(master.matmul(one, vector)).tolist() == [5]
    assert master.cluster.distrusted == []


@pytest.mark.parametrize("dtype", ["i1", "f4", "?"])
def test_repeated_entries_add_up_as_in_scipy(master, rng, dtype):
    places = rng.integers(0, 9, 500), rng.integers(0, 3000, 500) // 100
    a = sparse.coo_array((np.full(500, 100, dtype), places), (3000, 3000))
    b = rng.normal(size=(3000, 400))
    in_blocks = Master(master.cluster, memory="50MB")
    with master.keep(a) as kept:
        assert kept.dtype == dtype
        for product in master.matmul(a, b), kept @ b, in_blocks.matmul(a, b):
            np.testing.assert_allclose(product, a @ b, atol=1e-8, strict=True)


def test_integers_are_exact_or_refused(master):
    a = sparse.csr_array([[2**62, 0, 1 - 2**62]])
    assert master.matmul(a, [3, 9, 3]).tolist() == [3]
    for right in [2, 0, 0], sparse.csr_array([[2], [0], [0]]):
        with pytest.raises(IntegerOverflowError):
            master.matmul(a, right)


@pytest.mark.parametrize("trouble", ["corrupt:1,1e-6@bs1/1", "crash:1@bs1/1"])
@pytest.mark.long
def test_wrong_and_dead_servers(master, rng, trouble):
    a, fates = random(rng, (20_000, 20_000), 200_000), set()
    with Cluster(2, stragglers=trouble) as cluster:
        for left, right in itertools.product(
            [a, a.astype(int)], [a.astype(int), np.ones((20_000, 9), int)]
        ):
            result = Master(cluster).run(left, right)
            assert abs(result.product - left @ right).max() == 0
            fates |= {(copy.server, copy.fate) for copy in result.report.copies}
        assert "bs1/2" not in cluster.distrusted
    assert ("bs1/1", "rejected" if "corrupt" in trouble else "failed") in fates


def test_results_that_would_crash_scipy_are_refused(rng):
    a = random(rng, (9, 9), 30)
    product, tile = PiecedProduct(check_any_operands(a, a), None, 1), Area(0, 1, 0, 1)
    packed = np.zeros((1, product.method(tile).most_bytes), np.uint8)
    pieces.pack(a @ a, packed[0])
    (result,) = product.unpack_results(tile, packed)
    result.indices[0] = 9
    assert product.unpack_results(tile, packed) is None
    for _ in range(300):
        spoilt = packed.copy()
        spoilt[0, rng.integers(56)] = rng.integers(256)
        assert product.unpack_results(tile, spoilt) is None


def test_refusals(master, rng):
    a = random(rng, (4, 4), 5)
    with pytest.raises(InputError, match="coded copies are dense"):
        Master(master.cluster, deadline=1).matmul(a, a)
    with pytest.raises(InputError, match="takes no out"):
        master.matmul(a, a, np.empty((4, 4)))
    with pytest.raises(InputError, match="does not go with a stack"):
        master.matmul(a, np.ones((2, 4, 4)))
    with pytest.raises(InputError, match="tolerance must be at least"):
        Master(master.cluster, tolerance=1e-17).matmul(a, a)
