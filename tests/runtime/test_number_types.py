"""Numbers travel and are multiplied in their own type, and products are still right."""

import numpy as np
import pytest
from scipy import sparse
from streams import computed

from skydot import Cluster, Master
from skydot.coding.internal import (
    Area,
    Mixture,
    TiledProduct,
    WrongProduct,
    check_operands,
)

TOLERANCE = 1e-4


@pytest.fixture(scope="module")
def master():
    with Cluster(2) as cluster:
        yield Master(cluster, local=False, memory="8GB")  # With a budget it always streams.


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def widened(matrix):
    return dense(matrix.astype(np.result_type(matrix.dtype, np.float64)))


def norms(a, b):
    """‖row‖·‖column‖ for each entry of the product."""
    rows, columns = np.linalg.norm(widened(a), axis=-1), np.linalg.norm(widened(b), axis=-2)
    return rows[..., np.newaxis] * columns[..., np.newaxis, :]


def assert_within(product, a, b, tolerance=TOLERANCE):
    assert product.dtype == np.result_type(a.dtype, b.dtype)
    assert (np.abs(dense(product) - widened(a) @ widened(b)) <= tolerance * norms(a, b)).all()


def assert_right(result, a, b, tolerance=TOLERANCE):
    """The product is within its own estimate, and the check took the servers' word for it."""
    assert result.report.error_estimate <= tolerance
    assert_within(result.product, a, b, result.report.error_estimate)
    fates = {copy.fate for copy in result.report.copies if copy.station}
    assert "used" in fates
    assert "rejected" not in fates


def normal(rng, shape, dtype="f4"):
    values = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    return (values if np.dtype(dtype).kind == "c" else values.real).astype(dtype)


def bytes_of_one_task(result):
    """Sent and received, for a product of one cell. Spare tasks may have repeated it."""
    copies = result.report.copies
    return max(each.bytes_sent for each in copies), max(each.bytes_received for each in copies)


def assembled(a, b):
    """A product of 2×2 cells, and the results of its one tile, which are not yet placed."""
    product = TiledProduct(check_operands(a, b), None, 1, cells_a_side=2)
    whole = product.grid.whole
    for side in product.banded_operands:
        side.fill(whole, lambda side=side: np.empty(side.shape, side.dtype))
    return product, computed(
        product.method(whole), *(s.sent(whole) for s in product.banded_operands)
    )


def decoded(product, result):
    product.place(product.grid.whole, result, [product.grid.whole])
    return product.decode({}, [], check=True)


@pytest.mark.parametrize(
    ("left", "right", "tolerance", "result_bytes"),
    [
        ("f4", "f4", 1e-4, 4),
        ("c8", "c8", 1e-4, 8),
        ("f4", "c8", 1e-4, 8),
        ("f2", "f2", 1e-3, 4),
        ("i2", "f4", 1e-4, 4),
        ("f4", "f8", 1e-10, 8),
    ],
)
def test_floats_travel_in_their_own_type(master, rng, left, right, tolerance, result_bytes):
    a, b = normal(rng, (120, 700), left), normal(rng, (700, 130), right)
    result = master.run(a, b)
    assert_right(result, a, b, tolerance)
    assert bytes_of_one_task(result) == (a.nbytes + b.nbytes, 120 * 130 * result_bytes)


@pytest.mark.parametrize("inner", [255, 259, 1500])  # Sums of bytes pass 2²⁴ at 259.
@pytest.mark.parametrize("dtype", ["?", "u1", "i1"])
def test_small_integers_travel_as_they_are_and_stay_exact(master, rng, dtype, inner):
    low, high = (0, 1) if dtype == "?" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    a, b = rng.integers(low, high + 1, (2, 100, inner))
    a[0], a[1], b[0], b[1] = high, low, high, low
    result = master.run(a.astype(dtype), b.astype(dtype).T)
    np.testing.assert_array_equal(
        result.product, (a @ b.T).astype("?" if high == 1 else "i8"), strict=True
    )
    assert bytes_of_one_task(result)[0] == a.size + b.size


@pytest.mark.parametrize("dtype", ["i2", "u2", ">i2", "i4"])
def test_integers_that_need_several_digits_stay_exact(master, rng, dtype):
    limits = np.iinfo(dtype)
    a = rng.choice([limits.min, limits.max, 1, 77], (70, 900))
    b = rng.choice([-(2**15), 2**15 - 1, 3], (900, 60))
    product = master.matmul(a.astype(dtype), b.astype("i2"))
    np.testing.assert_array_equal(product, a @ b, strict=True)


@pytest.mark.parametrize("dtype", ["f4", "c8"])
@pytest.mark.parametrize(
    "shape", [(1, 2_000_000, 1), (9, 300_000, 9), (300, 4500, 1), (260, 4100, 260)]
)
def test_long_sums_that_always_round_the_same_way_are_right(master, dtype, shape):
    """One large term and then tiny ones, all of which a plain sum in single precision loses."""
    a = np.full(shape[:2], 2.4e-4, dtype)
    a[:, 0] = 1
    b = np.repeat(a[:1].T, shape[2], axis=1)
    assert_right(master.run(a, b), a, b)
    with master.keep(a) as kept:
        assert_right(kept.run(b), a, b)


def test_a_tight_tolerance_is_kept_with_the_same_bytes(master):
    a = np.full((100, 1500), 0.7, "f4")
    result = Master(master.cluster, local=False, tolerance=1e-6).run(a, a.T)
    assert_right(result, a, a.T, 1e-6)
    assert bytes_of_one_task(result) == (2 * a.nbytes, 4 * 100 * 100)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_lines_of_very_different_sizes_are_right(master, rng, form):
    a, b = normal(rng, (90, 600)), normal(rng, (600, 80))
    a *= np.float32(10) ** rng.integers(-28, 28, (90, 1))
    b *= np.float32(10) ** rng.integers(-6, 6, 80)
    a[5], b[:, 7] = 0, 0
    assert_right(master.run(form(a), b), a, b)
    with master.keep(form(a)) as kept:
        assert_right(kept.run(b), a, b)


@pytest.mark.parametrize("dtype", ["f4", "c8"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_kept_operand_gets_and_gives_single_precision(master, rng, form, dtype):
    a, b = form(normal(rng, (200, 900))), normal(rng, (900, 3), dtype)
    with master.keep(a) as kept:
        result = kept.run(b)
    assert_right(result, a, b)
    assert bytes_of_one_task(result) == (b.nbytes, result.product.nbytes)


@pytest.mark.parametrize(("dtype", "tolerance"), [("f4", 1e-4), ("f8", 1e-10)])
def test_the_check_of_a_very_tall_kept_operand_stays_sharp(master, rng, dtype, tolerance):
    a, b = rng.random((1_000_000, 8), dtype), rng.random((8, 4), dtype)
    with master.keep(a) as kept:
        result = kept.run(b)
    assert_within(result.product, a, b, tolerance)
    assert "rejected" not in {copy.fate for copy in result.report.copies}
    assert result.report.smallest_error_detected <= tolerance


@pytest.mark.parametrize("inner", [300, 30_000])
def test_sparse_pieces_and_stacks_come_back_in_single_precision(master, rng, inner):
    a, b = np.full((2, 20, inner), 0.7, "f4"), np.full((2, inner, 30), 0.9, "f4")
    for left, right in (a, b), (sparse.csr_array(a[0]), b[0]), (a[0], sparse.csc_array(b[0])):
        result = master.run(left, right)
        assert_right(result, left, right)
        assert bytes_of_one_task(result)[1] < 1.5 * result.product.nbytes


def test_an_entry_that_is_stored_in_many_parts_is_right(master):
    parts = np.full(1000, 0.1, "f4"), np.zeros(1000, "i4"), np.array([0, 1000], "i4")
    a, b = sparse.csr_array(parts, (1, 1)), np.ones((1, 2), "f4")
    with master.keep(a) as kept:
        for result in master.run(a, b), kept.run(b):
            assert_right(result, a, b)


@pytest.mark.parametrize(
    ("way", "shape"),
    [
        ("dense", (300, 300, 300)),
        ("dense", (20, 9000, 20)),
        ("bytes", (100, 100, 100)),
        ("sparse", (300, 300, 300)),
        ("kept", (9000, 100, 20)),
    ],
)
def test_a_slightly_wrong_server_is_caught(rng, way, shape):
    a, b = rng.random(shape[:2], "f4"), rng.random(shape[1:], "f4")
    if way == "bytes":
        a, b = (a * 4).astype("u1"), (b * 4).astype("u1")
    with Cluster(1, stragglers="corrupt:1,0.0005") as cluster:
        master = Master(cluster, local=False)
        left = sparse.csr_array(a) if way == "sparse" else a
        result = master.keep(a).run(b) if way == "kept" else master.run(left, b)
    assert "rejected" in {copy.fate for copy in result.report.copies}
    if way == "bytes":
        np.testing.assert_array_equal(result.product, a.astype("i8") @ b)
    else:
        assert_within(result.product, a, b)


@pytest.mark.parametrize("dtype", ["f4", "c8"])
@pytest.mark.parametrize("constant", [False, True])
def test_an_error_of_the_stated_size_is_found_in_its_cell(rng, monkeypatch, dtype, constant):
    a, b = normal(rng, (128, 1100), dtype), normal(rng, (1100, 2048), dtype)
    if constant:  # All entries are rounded alike, which makes the largest residuals.
        a[...], b[...] = 0.7, 0.9
    product, result = assembled(a, b)
    scales = norms(a, b)
    generator = np.random.default_rng
    for seed in range(3):
        # The stated size is for one probe, so both checks get the same.
        monkeypatch.setattr(np.random, "default_rng", lambda seed=seed: generator(seed))
        assert_within(decoded(product, result), a, b)
        stated = product.smallest_error_detected
        assert constant or stated <= TOLERANCE
        wrong, place = result.copy(), tuple(rng.integers(64, size=2))
        wrong[place] += 1.1 * stated * scales[place]
        with pytest.raises(WrongProduct):
            decoded(product, wrong)
        cells = product.grid.whole.cells()
        assert [cell for cell in cells if not product.is_right(Area.of(cell))] == [(0, 0)]


@pytest.mark.parametrize(("dtype", "tolerance"), [("u1", None), ("f4", 1e-2)])
def test_a_mixture_stands_in_for_a_cell_of_a_narrow_type(rng, dtype, tolerance):
    a, b = (rng.integers(0, 2 ** rng.integers(1, 9, (128, 1)), (2, 128, 200))).astype(dtype)
    product = TiledProduct(check_operands(a, b.T), tolerance, 1, cells_a_side=2)
    sides, mixture = product.banded_operands, Mixture(0, (0, 1), (0, 1))
    for tile in map(Area.of, [(0, 0), (0, 1), (1, 0)]):
        product.place(tile, computed(product.method(tile), *(s.own(tile) for s in sides)), [tile])
    halves = [np.empty(s.mixed_shape, s.mixed_dtype, "F" if s.by_columns else "C") for s in sides]
    for side, half in zip(sides, halves, strict=True):
        side.mix([mixture], [half])
    found = product.decode({mixture: computed(product.method(mixture), *halves)}, [(1, 1)], True)
    assert product.most_amplification > 8
    error = np.abs(found - widened(a) @ widened(b.T))
    assert (error <= product.error_estimate * norms(a, b.T)).all()
