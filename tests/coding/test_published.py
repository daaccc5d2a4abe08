"""The baselines, against the thresholds and overheads that their papers prove."""

import itertools
import math

import numpy as np
import pytest

from skydot import ShortfallError
from skydot.coding import KhatriRao, LubyTransform, OrthoPoly, ProductCode


def determines(code, copies):
    """By ranks alone: each block of the product is in the span of the results."""
    rows, inner, columns = code.grid
    results = [np.kron(*map(np.ravel, code.weights(index))) for index in copies]
    pairs = np.einsum("ia,jb,lc->ilajbc", np.eye(rows), np.eye(inner), np.eye(columns))
    wanted = pairs.reshape(rows * columns, -1)
    return np.linalg.matrix_rank([*results, *wanted]) == np.linalg.matrix_rank(results)


def multiplied(code, copies, rng):
    a, b = rng.normal(size=(2, 24, 24))
    job = code.encode(a, b, tolerance=1e-7)
    return job.decode({index: np.matmul(*job.copy(index)) for index in copies}), a @ b


@pytest.mark.parametrize(
    ("code", "published"),
    [
        (KhatriRao(2), 4),
        (KhatriRao(4), 16),
        (OrthoPoly(1, 2, nodes=7), 4),
        (OrthoPoly(1, 3), 9),
        (OrthoPoly(3, 1, nodes=8), 2 * 3 - 1),  # OrthoMatDot
        # 4m₁m₂m₃ − 2(m₁m₂ + m₂m₃ + m₃m₁) + m₁ + 2m₂ + m₃ − 1
        (OrthoPoly(2, 2, nodes=18), 32 - 2 * 12 + 2 + 4 + 2 - 1),
    ],
    ids=str,
)
def test_any_threshold_of_results_give_the_product(code, published, rng):
    assert code.threshold == published
    for _ in range(20):
        copies = rng.permutation(published + 3)[:published].tolist()
        np.testing.assert_allclose(*multiplied(code, copies, rng), atol=1e-6)
    assert not determines(code, rng.permutation(published + 3)[: published - 2].tolist())


@pytest.mark.parametrize(("t", "n"), [(2, 3), (2, 4), (3, 4)])
def test_a_product_codes_worst_case(t, n, rng):
    code, published = ProductCode(t), 2 * (t - 1) * n - (t - 1) ** 2 + 1
    sets = list(itertools.combinations(range(n * n), published))
    assert all(determines(code, sets[each]) for each in rng.permutation(len(sets))[:600])
    fewer = itertools.combinations(range(n * n), published - 1)
    stuck = next(copies for copies in fewer if not determines(code, copies))
    with pytest.raises(ShortfallError):
        multiplied(code, stuck, rng)
    np.testing.assert_allclose(*multiplied(code, sets[-1], rng), atol=1e-6)


def peels(code, copies):
    sums, known = [set(np.flatnonzero(code.weights(index)[0])) for index in copies], set()
    while ripple := {min(each - known) for each in sums if len(each - known) == 1}:
        known |= ripple
    return len(known) == code.blocks


def test_lt_keeps_to_lubys_degrees_and_overhead(rng):
    k, c, delta = 100, 0.1, 0.5
    ripple = c * math.log(k / delta) * math.sqrt(k)
    spike = round(k / ripple)
    weights = np.array([1 / k] + [1 / (d * (d - 1)) for d in range(2, k + 1)])
    weights[: spike - 1] += ripple / (k * np.arange(1, spike))
    weights[spike - 1] += ripple * math.log(ripple / delta) / k
    code = LubyTransform(k, c, delta)
    degrees = [int(code.weights(index)[0].sum()) for index in range(5000)]
    shares = np.bincount(degrees, minlength=k + 1)[1:] / 5000
    np.testing.assert_allclose(shares, weights / weights.sum(), atol=0.02)

    enough = math.ceil(k * weights.sum())  # Luby's kβ, with which peeling fails at most δ of times.
    sets = [range(start, start + enough) for start in range(0, 40 * enough, enough)]
    peeled = [copies for copies in sets if peels(code, copies)]
    assert len(peeled) >= (1 - delta) * len(sets)
    assert not any(peels(code, copies[:k]) for copies in sets)
    for copies in peeled[:5]:
        np.testing.assert_allclose(*multiplied(code, copies, rng), atol=1e-6)
