from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pytest
from reference import assert_product, decode_from, relative_error, results_of

from skydot import InputError, PolyDot, ShortfallError


@pytest.mark.parametrize(
    ("s", "t", "k"), [(1, 1, 1), (1, 3, 9), (5, 1, 9), (2, 2, 12), (4, 4, 112)]
)
def test_threshold(s, t, k):
    assert PolyDot(s=s, t=t).threshold == k


@pytest.mark.parametrize(
    ("s", "t", "copies"), [(1, 1, 4), (1, 2, 12), (2, 1, 10), (3, 1, 10), (1, 3, 13), (2, 2, 16)]
)
def test_every_subset_of_threshold_size_decodes(rng, s, t, copies):
    a, b = rng.normal(size=(7, 8)), rng.normal(size=(8, 5))
    job = PolyDot(s, t).encode(a, b)
    results = results_of(job, range(copies))
    for subset in combinations(results, job.code.threshold):
        assert_product(job.decode({index: results[index] for index in subset}), a, b)


@pytest.mark.parametrize(("s", "t"), [(4, 2), (4, 4)])
@pytest.mark.long
def test_large_codes_stay_accurate(rng, s, t):
    a, b = rng.normal(size=(24, 32)), rng.normal(size=(32, 24))
    job = PolyDot(s, t).encode(a, b)
    k = job.code.threshold
    results = results_of(job, range(3 * k // 2))
    errors = []
    for _ in range(1000):
        subset = rng.choice(len(results), k, replace=False)
        if not job.shortfall(subset):
            errors.append(relative_error(job.decode({i: results[i] for i in subset}), a, b))
    assert len(errors) >= 970
    assert np.median(errors) <= 1e-13
    assert max(errors) <= 1e-10


@pytest.mark.parametrize(("s", "t"), [(1, 2), (2, 2), (8, 1)])
@pytest.mark.parametrize("inner", [3, 256, 3000])
def test_estimate_covers_constant_matrices_whose_rounding_errors_add_up(rng, s, t, inner):
    for _ in range(40):
        a, b = np.full((4, inner), rng.uniform(1, 2)), np.full((inner, 4), rng.uniform(1, 2))
        job = PolyDot(s, t).encode(a, b, tolerance=1e-3)
        subset = rng.choice(3 * job.code.threshold, job.code.threshold, replace=False)
        error = relative_error(job.decode(results_of(job, subset)), a, b)
        assert error <= job.error_estimate(subset)


def test_an_unlucky_set_is_refused_and_more_copies_mend_it(operands):
    job = PolyDot(s=4, t=1).encode(*operands)
    # Golden-ratio steps put indices that differ by a Fibonacci number at almost the same angle.
    alike = [10 + 987 * n for n in range(7)]
    with pytest.raises(ShortfallError, match="too alike") as refusal:
        job.decode(results_of(job, alike))
    assert refusal.value.shortfall == job.shortfall(alike) == 1
    assert job.error_estimate(alike) > 1e-10
    assert_product(job.decode(results_of(job, [*alike, *range(11, 17)])), *operands)


def test_too_few_results_say_how_many_are_missing(operands):
    job = PolyDot(2, 2).encode(*operands)
    with pytest.raises(ShortfallError, match="needs 12 results, got 9; add 3 more"):
        job.decode(results_of(job, range(3, 12)))


def test_plain_copies_are_views_and_suffice(rng):
    a, b = rng.choice([-3.0, 3.0], (2, 40, 40))
    job = PolyDot(2, 2).encode(a, b)
    left, right = job.copy(1)
    assert np.shares_memory(left, a)
    assert not left.flags.writeable
    np.testing.assert_array_equal(right, b[20:, :20])
    np.testing.assert_array_equal(job.decode(results_of(job, range(8))), a @ b)


def test_a_copy_follows_the_documented_formula(rng):
    a = rng.choice([-1.0, 1.0], (1, 3))
    left, _ = PolyDot(s=3, t=1).encode(a, a.T).copy(4)
    theta = 2 * np.pi * 2 * (5**0.5 - 1) / 2
    psi = [np.cos(np.arange(-1, 2) * (theta - 2 * np.pi * j / 3)).mean() for j in range(3)]
    assert abs(left[0, 0]) == pytest.approx(abs(a[0] @ psi))


def test_any_index_makes_a_copy(operands):
    assert_product(decode_from(PolyDot(2, 2).encode(*operands), 10**30), *operands)


def test_buffers_are_reused(operands):
    job = PolyDot(2, 2).encode(*operands)
    buffers = [job.empty_copy(), job.empty_copy()]
    for index, copy, buffer in zip([20, 21], job.copies([20, 21], buffers), buffers, strict=True):
        assert copy[0] is buffer[0]
        np.testing.assert_array_equal(copy[1], job.copy(index)[1])
    with pytest.raises(InputError, match="empty_copy"):
        job.copies([20], [(np.empty((2, 2)), np.empty((2, 2)))])


def test_large_products_from_several_threads(rng):
    def multiply(shape):
        a, b = rng.normal(size=shape[:2]), rng.normal(size=shape[1:])
        np.testing.assert_allclose(decode_from(PolyDot().encode(a, b), 3), a @ b, atol=1e-9)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(multiply, [(1200, 1024, 1280), (1201, 700, 1033)] * 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PolyDot(t=0), "t must be at least 1, got 0"),
        (lambda: PolyDot(s=1.5), "s must be a whole number, got 1.5"),
        (lambda: PolyDot().encode([1.0], [1.0]).copy(-1), "index must be at least 0"),
        (lambda: PolyDot().encode([1.0], [1.0], tolerance=0), "tolerance must be above 0"),
        (lambda: PolyDot().encode([1.0], [1.0], tolerance=1e-17), "tolerance must be at least"),
        (lambda: PolyDot().encode([1.0], [1.0]).decode([1, 2]), "must map copy indices"),
        (lambda: PolyDot(1, 1).encode([1.0], [1.0]).decode({0: [1.0]}), r"of shape \(1, 1\)"),
        (lambda: PolyDot(1, 1).encode([1.0], [1.0]).decode({0: np.ones((1, 1), "f4")}), "float64"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["f8", "f2", "i8"])
def test_decoding_into_a_given_array(rng, order, dtype):
    a, b = rng.integers(0, 5, (2, 9, 9)).astype(dtype)
    job, out = PolyDot().encode(a, b), np.empty((9, 9), dtype, order)
    assert job.decode(results_of(job, range(2, 7)), out=out) is out
    np.testing.assert_allclose(out, a @ b, atol=1e-9)
    with pytest.raises(InputError, match=r"array of shape \(9, 9\)"):
        job.decode(results_of(job, range(4)), out=out[1:])


def test_a_product_is_never_overwritten_by_a_later_one():
    def corner_of(value):
        job = PolyDot().encode(np.full((1100, 1), value), np.ones((1, 1100)))
        return job.decode(results_of(job, range(4)))[-2:, :1].T

    corners = [corner_of(float(value)) for value in range(1, 6)]
    assert [each[0, 0] for each in corners] == [1, 2, 3, 4, 5]
