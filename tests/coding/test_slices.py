import ctypes
import types

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skydot.coding._arithmetic import blas, gemm

LAYOUTS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "window": lambda x: np.pad(x, 2)[2:-2, 2:-2],
    "strided": lambda x: x.repeat(2, 0).repeat(2, 1)[::2, ::2],
    "reversed": lambda x: x[::-1].copy()[::-1],
}


@pytest.fixture(scope="class", params=["NumPy's wheel", "another build"])
def build(request):
    """Another build's plain names do not say how wide their integers are, so none may be called."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "another build":
            names = (n for x in "sdcz" for n in (f"cblas_{x}gemm", f"{x}gemm_"))
            unknown = dict.fromkeys(names, lambda *_: pytest.fail("called with guessed types"))
            stand_in = vars(ctypes) | {"CDLL": lambda _: types.SimpleNamespace(**unknown)}
            patch.setattr(gemm, "ctypes", types.SimpleNamespace(**stand_in))
        gemm._routine.cache_clear()
        assert gemm._routine("d")
        yield
    gemm._routine.cache_clear()


@pytest.mark.usefixtures("build")
@given(
    st.tuples(*[st.integers(0, 5)] * 3),
    st.tuples(*[st.sampled_from(sorted(LAYOUTS))] * 3),
    st.sampled_from(["ff", "dd", "FF", "DD", "dD"]),
)
def test_a_product_is_added_in_any_layout(shape, layouts, types):
    rng, (m, n, p) = np.random.default_rng(0), shape

    def matrix(size, layout, kind):
        values = rng.integers(-9, 9, size) + 1j * rng.integers(-9, 9, size)
        return LAYOUTS[layout]((values if kind.isupper() else values.real).astype(kind))

    left, right, out = map(matrix, [(m, n), (n, p), (m, p)], layouts, types + types[1])
    expected = out + left @ right
    gemm.add_product(left, right, out)
    np.testing.assert_array_equal(out, expected)


@pytest.mark.parametrize("with_blas", [True, False])
@pytest.mark.parametrize("shape", [(70, 1000, 50), (900, 3, 400), (1, 9000, 1), (3, 0, 2)])
def test_slices_add_up(monkeypatch, rng, shape, with_blas):
    monkeypatch.setattr(blas, "core_flops", lambda: 1e5)
    if not with_blas:
        monkeypatch.setattr(gemm, "_routine", lambda _: None)
    left, right = rng.normal(size=shape[:2]), rng.normal(size=shape[1:])
    out = np.full(shape[::2], np.nan)
    shares = list(blas.multiply_in_slices(left, right, out, 1))
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert len(shares) >= np.prod(shape) / 2500
    np.testing.assert_allclose(out, left @ right, atol=1e-11)
