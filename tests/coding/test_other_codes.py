import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_product, decode_from, relative_error, results_of

from skydot import Code, InputError, PolyDot, ShortfallError
from skydot.coding import EntangledPolynomial, Stripes, Uncoded, VandermondePolyDot


@dataclass(frozen=True)
class RandomRows(Code):
    """A user's code: random sums of three row blocks."""

    grid = (3, 1, 1)
    threshold = 3

    def weights(self, index):
        return np.random.default_rng(index).normal(size=(3, 1)), [[2]]


def test_entangled_needs_nine_where_polydot_needs_twelve(operands):
    job = EntangledPolynomial(2, 2, 2).encode(*operands)
    results = results_of(job, range(12))
    assert (job.code.threshold, PolyDot(2, 2).threshold) == (9, 12)
    for subset in combinations(results, 9):
        assert_product(job.decode({index: results[index] for index in subset}), *operands)


codes = st.one_of(
    st.builds(EntangledPolynomial, *[st.integers(1, 3)] * 3),
    st.sampled_from([VandermondePolyDot(1, 2), VandermondePolyDot(2, 1), RandomRows()]),
    st.builds(Stripes, st.integers(1, 5), st.integers(1, 3)),
)


@given(
    codes,
    st.tuples(*[st.integers(0, 20)] * 3),
    st.sampled_from(["f4", "f8", "c16", "i4"]),
    st.integers(0, 20),
)
def test_types_and_shapes(code, shape, dtype, first):
    rng = np.random.default_rng(first)
    a, b = (
        rng.normal(size=each) * 10 ** rng.uniform(0, 5, (each[0], 1))
        for each in (shape[:2], shape[1:])
    )
    a, b = (a * (1 + 2j) if dtype == "c16" else a).astype(dtype), np.asfortranarray(b.astype(dtype))
    product = decode_from(code.encode(a, b), first)
    if dtype == "i4":
        np.testing.assert_array_equal(product, a.astype("i8") @ b, strict=True)
    else:
        assert_product(product, a, b)


def test_the_textbook_code_is_refused_where_it_fails_unless_its_error_is_wanted(operands):
    code, results = VandermondePolyDot(4, 4), range(112)
    with pytest.raises(ShortfallError, match="too alike"):
        code.encode(*operands).decode(results_of(code.encode(*operands), results))
    unguarded = code.encode(*operands, tolerance=math.inf)
    error = relative_error(unguarded.decode(results_of(unguarded, results)), *operands)
    assert 1e-6 < error <= unguarded.error_estimate(results)


def test_uncoded_copies_are_the_blocks(operands):
    job = Uncoded(2, 2).encode(*operands)
    assert job.shortfall(range(7)) == 1
    assert_product(job.decode(results_of(job, range(8))), *operands)
    with pytest.raises(InputError, match="only the copies 0 to 7"):
        job.copy(8)


def test_a_code_that_claims_too_much_gives_no_product(operands):
    class Boastful(RandomRows):
        threshold = 2

    job = Boastful().encode(*operands)
    with pytest.raises(ShortfallError):
        job.decode(results_of(job, range(2)))
    assert_product(job.decode(results_of(job, range(3))), *operands)


def test_misshapen_weights(operands):
    class Misshapen(RandomRows):
        grid = (2, 1, 1)

    with pytest.raises(InputError, match=r"of shapes \(2, 1\) and \(1, 1\), but gave"):
        Misshapen().encode(*operands)


@pytest.mark.parametrize("parent", [PolyDot, EntangledPolynomial, Stripes, VandermondePolyDot])
def test_a_subclass_with_other_weights_is_decoded_by_them(operands, parent):
    class Louder(parent):
        def weights(self, index):
            left, right = super().weights(index)
            return 2 * left, right

    assert_product(decode_from(Louder().encode(*operands), 5), *operands)
