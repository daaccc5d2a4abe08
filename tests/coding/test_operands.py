import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_product, decode_from, relative_error

from skydot import InputError, IntegerOverflowError, PolyDot

codes = st.builds(PolyDot, st.integers(1, 3), st.integers(1, 3))
generators = st.integers(0, 2**32).map(np.random.default_rng)
first_copies = st.integers(0, 30)
sizes = st.one_of(st.integers(0, 7), st.integers(30, 70))
FLOATS = ["f2", "f4", "f8", "c8", "c16"]
INTEGERS = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"]


def read_only(x):
    x.flags.writeable = False
    return x


def unaligned(x):
    return np.frombuffer(b"\0" + x.tobytes(), x.dtype, offset=1).reshape(x.shape)


layouts = st.sampled_from(
    [
        np.ascontiguousarray,
        np.asfortranarray,
        read_only,
        unaligned,
        lambda x: x.astype(x.dtype.newbyteorder(">")),
        lambda x: x.repeat(2, axis=0)[::2],
        lambda x: x.repeat(2, axis=-1)[..., ::2],
        lambda x: x[::-1],
        lambda x: np.broadcast_to(x[:1], x.shape),
    ]
)


@st.composite
def shapes(draw):
    rows, inner, columns = draw(st.tuples(sizes, sizes, sizes))
    return (
        draw(st.sampled_from([(rows, inner), (rows, inner), (inner,)])),
        draw(st.sampled_from([(inner, columns), (inner, columns), (inner,)])),
    )


def random_array(rng, shape, dtype):
    values = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    if np.dtype(dtype).kind in "iub":
        return rng.integers(0, 3, shape).astype(dtype)
    return (values if np.dtype(dtype).kind == "c" else values.real).astype(dtype)


@given(codes, generators, first_copies, shapes(), st.data())
def test_shapes_types_and_layouts(code, rng, first, shape, data):
    dtypes = [data.draw(st.sampled_from(FLOATS)), data.draw(st.sampled_from([*FLOATS, *"?Bq"]))]
    rng.shuffle(dtypes)
    a, b = (data.draw(layouts)(random_array(rng, *x)) for x in zip(shape, dtypes, strict=True))
    before = a.tobytes(), b.tobytes()
    assert_product(decode_from(code.encode(a, b), first), a, b)
    assert (a.tobytes(), b.tobytes()) == before


@given(codes, generators, first_copies, st.sampled_from([("f8", 150), ("f4", 17), ("c16", 150)]))
def test_small_lines_are_not_drowned_by_large_ones(code, rng, first, kind):
    dtype, digits = kind
    a, b = random_array(rng, (9, 6), dtype), random_array(rng, (6, 8), dtype)
    a *= 10 ** rng.uniform(-digits, digits, (9, 1)) * (rng.random((9, 1)) > 0.2)
    b *= 10 ** rng.uniform(-digits, digits, (1, 8)) * (rng.random((1, 8)) > 0.2)
    assert_product(decode_from(code.encode(a, b), first), a, b)


def test_magnitudes_whose_squares_leave_the_range(operands):
    a, b = operands[0] * 1e-250, operands[1] * 1e250
    assert_product(decode_from(PolyDot().encode(a, b), 5), a, b)


@given(codes, generators, first_copies, shapes(), st.sampled_from(FLOATS), layouts, st.booleans())
def test_nan_and_infinity_land_where_numpy_puts_them(code, rng, first, shape, dtype, layout, huge):
    a, b = (random_array(rng, each, dtype) for each in shape)
    specials = [np.nan, np.inf, -np.inf, 0] + [np.finfo(dtype).max] * 4 * huge
    for matrix in (a, b):
        if matrix.size:
            matrix.flat[rng.integers(matrix.size, size=2)] = rng.choice(specials, 2)
    a, b = layout(a), layout(b)
    product = decode_from(code.encode(a, b), first)
    with np.errstate(all="ignore"):
        expected = a @ b
    for part in (np.real, np.imag):
        for kind in (np.isnan, np.isposinf, np.isneginf):
            np.testing.assert_array_equal(kind(part(product)), kind(part(expected)))
    if not huge:
        finite = np.isfinite(expected)
        np.testing.assert_allclose(product[finite], expected[finite], atol=0.05)


@given(codes, generators, first_copies, shapes(), layouts, st.data())
def test_integers_are_exact_or_refused(code, rng, first, shape, layout, data):
    def draw(size):
        limits = np.iinfo(data.draw(st.sampled_from(INTEGERS)))
        most = 2 ** data.draw(st.integers(0, 64))
        low, high = max(limits.min, -most), min(limits.max, most)
        return layout(rng.integers(low, high, size, limits.dtype, endpoint=True))

    a, b = map(draw, shape)
    expected = np.asarray(np.matmul(a.astype(object), b.astype(object)), object)
    job = code.encode(a, b)
    if all(-(2**63) <= entry < 2**63 for entry in expected.flat):
        product = decode_from(job, first)
        assert product.dtype == np.int64
        assert product.tolist() == expected.tolist()
    else:
        with pytest.raises(IntegerOverflowError, match="int64 cannot hold"):
            decode_from(job, first)


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        ([2**53, 1], [1, 1], 2**53 + 1),
        ([2**62, 2**62 - 1], [1, 1], 2**63 - 1),
        ([-(2**63)], [1], -(2**63)),
        ([2**62, -(2**62), 7], [2**62, 2**62, 3], 21),
        (np.full(300, 255, np.uint8), np.full(300, 255, np.uint8), 300 * 255**2),
    ],
)
def test_integer_edges(a, b, expected):
    assert decode_from(PolyDot(2, 2).encode(a, b), 9) == expected


@pytest.mark.parametrize(("a", "b"), [([2**62, 2**62], [1, 1]), ([-(2**63), -1], [1, 1])])
def test_one_past_int64_is_an_error(a, b):
    with pytest.raises(IntegerOverflowError):
        decode_from(PolyDot().encode(a, b), 9)


@given(codes, generators, first_copies, shapes())
def test_booleans(code, rng, first, shape):
    a, b = (rng.random(each) < 0.2 for each in shape)
    np.testing.assert_array_equal(decode_from(code.encode(a, b), first), a @ b, strict=True)


@pytest.mark.parametrize(
    "a",
    [
        [[2**53 + 1, 1], [3, 0]],
        pd.DataFrame({"x": [2**53 + 1, 3], "y": [1, 0]}, index=["p", "q"]),
        pd.DataFrame({"x": [2**53 + 1, 3], "y": [True, False]}),
        pd.DataFrame({"x": [2**53 + 1, 3], "y": [1, 0]}, dtype="Int64"),
    ],
    ids=["list", "frame", "mixed", "nullable"],
)
def test_nested_lists_and_data_frames(a):
    assert decode_from(PolyDot().encode(a, pd.Series([1, 10])), 3).tolist() == [2**53 + 11, 3]


@pytest.mark.parametrize(("column", "shown"), [(["a", "b"], "'a'"), (pd.array([None, 1]), "<NA>")])
def test_a_data_frames_text_and_gaps_are_named(column, shown):
    with pytest.raises(InputError, match=rf"a must hold numbers, but entry \(0, 1\) is {shown}"):
        PolyDot().encode(pd.DataFrame({"x": [1, 2], "y": column}), [1, 2])


def test_memory_mapped_operands_are_read_in_place(rng, tmp_path):
    np.save(tmp_path / "a.npy", rng.normal(size=(20, 2000)))
    a = np.load(tmp_path / "a.npy", mmap_mode="r")
    job = PolyDot().encode(a, a.T)
    assert all(np.shares_memory(half, a) for half in job.copy(0))
    assert_product(decode_from(job, 2), a, a.T)


def test_float32_travels_as_float32_only_under_a_loose_tolerance(rng):
    a, b = rng.random((2, 200, 200), np.float32)
    assert PolyDot().encode(a, b).copy(5)[0].dtype == np.float64
    job = PolyDot().encode(a, b, tolerance=1e-2)
    assert job.copy(5)[0].dtype == np.float32
    assert relative_error(decode_from(job, 3), a, b) <= 1e-2


@pytest.mark.parametrize(
    ("a", "message"),
    [
        (np.ones((2, 3)), r"shapes \(2, 3\) and \(2, 2\)"),
        (np.ones((2, 2, 2)), "one or two dimensions"),
        (3.0, "one or two dimensions"),
        ([[1, 2], [3]], "not a rectangular array"),
        ([["1", "2"]], "got dtype <U1"),
        ([[2**70, 1]], "got dtype object"),
        ([[2**63 + 1, 1]], "beyond int64"),
        (scipy.sparse.eye_array(2).tocsr(), r"sparse csr_array.*toarray"),
        (np.ma.masked_equal([[1, 2]], 2), "masked entries"),
    ],
)
def test_bad_operands(a, message):
    with pytest.raises(InputError, match=message):
        PolyDot().encode(a, np.ones((2, 2)))
