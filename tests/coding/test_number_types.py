"""The narrow types and the tensors of machine learning libraries."""

import dask.array
import ml_dtypes
import numpy as np
import pytest
from reference import results_of

from skydot import InputError, PolyDot
from skydot.coding.internal import as_any_operand, check_any_operands
from skydot.runtime._calls.output import check_out

A = np.array([[1, 2], [-3, 4]])


def product(a, b):
    job = PolyDot().encode(a, b)
    return job.decode(results_of(job, range(2, 6)))


@pytest.mark.parametrize(
    ("name", "dtype"),
    [("bfloat16", "f4"), ("float8_e5m2", "f4"), ("float8_e4m3fn", "f4"), ("int4", "i8")],
)
def test_narrow_types_are_widened(tmp_path, name, dtype):
    narrow = A.astype(getattr(ml_dtypes, name))
    narrow.tofile(tmp_path / "raw")
    mapped = np.memmap(tmp_path / "raw", narrow.dtype, "r", shape=A.shape)
    for a in narrow, mapped, dask.array.from_array(narrow):
        np.testing.assert_allclose(product(a, narrow), (A @ A).astype(dtype), 1e-6, strict=True)
    assert as_any_operand("a", mapped).load().tolist() == A.tolist()
    with pytest.raises(InputError, match=f"out has dtype {name}"):
        check_out(narrow, check_any_operands(narrow, narrow))


class Tensor:
    """As much of PyTorch's tensor as is needed, with its refusals."""

    def __init__(self, values, problem=None):
        self.values, self.problem, self.dtype = values, problem, f"torch.{values.dtype}"

    def __array__(self, dtype=None, copy=None):
        return self.numpy()

    def numpy(self, force=False):
        if not force:
            raise RuntimeError("Can't call numpy() on Tensor that requires grad.")
        if self.problem or self.dtype == "torch.bfloat16":
            raise TypeError(self.problem or "Got unsupported ScalarType BFloat16")
        return self.values

    def detach(self):
        return self

    resolve_conj = detach

    def is_complex(self):
        return "complex" in self.dtype

    def is_floating_point(self):
        return "float" in self.dtype

    def element_size(self):
        return self.values.itemsize

    def float(self):
        return Tensor(self.values.astype("f4"))


@pytest.mark.parametrize(
    ("own", "dtype"), [(ml_dtypes.bfloat16, "f4"), ("f2", "f2"), ("f8", "f8"), ("i8", "i8")]
)
def test_a_stand_in_for_tensors(own, dtype):
    whole, rows = Tensor(A.astype(own)), [Tensor(row) for row in A.astype(own)]
    np.testing.assert_allclose(product(whole, rows), (A @ A).astype(dtype), 1e-6, strict=True)


def test_a_tensor_without_values():
    with pytest.raises(InputError, match="b is a tensor that has no NumPy form: it is on meta"):
        product(A, Tensor(A, "it is on meta"))


@pytest.mark.filterwarnings("ignore:ComplexHalf")
def test_real_tensors():
    torch = pytest.importorskip("torch")
    real, turned = torch.tensor(A, dtype=torch.float64), torch.tensor(A * 1j)
    for tensor, values in [
        (real.bfloat16(), A),
        (real.to(torch.float8_e4m3fn), A),
        (torch.nn.Parameter(real), A),
        (list(torch.nn.Parameter(real)), A),
        (turned.conj(), A * -1j),
        (turned.conj().imag, -A),
        (turned.chalf().conj(), A * -1j),
    ]:
        np.testing.assert_allclose(product(tensor, A), values @ A, atol=1e-9)
    for tensor, cause in (real.to("meta"), "meta"), (real.to_sparse(), "to_dense"):
        with pytest.raises(InputError, match=f"a is a tensor .*{cause}"):
            product(tensor, A)
