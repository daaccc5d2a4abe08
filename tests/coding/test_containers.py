"""Operands from other libraries give the product that they stand for, or are refused."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from reference import results_of

from skydot import InputError, PolyDot

MASKED = np.ma.masked_equal([[1.0, 2], [3, 4]], 2)
A, B = np.array([[1, 2], [3, 4]]), np.array([[5, 6], [7, 8]])


def product(a, b):
    job = PolyDot().encode(a, b)
    return job.decode(results_of(job, range(2, 6)))


class Variable:
    def __array__(self, dtype=None, copy=None):
        return MASKED


@pytest.mark.parametrize(
    "masked",
    [
        list(MASKED),
        [[1.0, np.ma.masked], [3, 4]],
        dask.array.from_array(MASKED, chunks=1),
        list(dask.array.from_array(MASKED, chunks=1)),
        Variable(),
    ],
    ids=["rows", "entries", "dask", "dask-rows", "variable"],
)
def test_masks_are_never_dropped(masked):
    with pytest.raises(InputError, match="b has masked entries"):
        product(A, masked)


def test_nothing_masked_is_no_obstacle():
    unmasked = np.ma.array(A, mask=False)
    for a in (list(unmasked), dask.array.from_array(unmasked, chunks=1)):
        assert product(a, B).tolist() == (A @ B).tolist()


@pytest.mark.parametrize(
    "mixed",
    [
        pd.DataFrame({"x": np.array([-1], "i8"), "y": np.array([2**60 + 1], "u8")}),
        pd.DataFrame({"x": pd.array([-1], "Int64"), "y": pd.array([2**60 + 1], "UInt64")}),
        [[np.int64(-1), np.uint64(2**60 + 1)]],
    ],
    ids=["frame", "nullable", "list"],
)
def test_signed_and_unsigned_integers_stay_exact(mixed):
    assert product(mixed, [3, 1]).tolist() == [2**60 - 2]


def test_signed_and_unsigned_integers_that_share_no_type():
    frame = pd.DataFrame({"x": np.array([-1], "i8"), "y": np.array([2**63], "u8")})
    with pytest.raises(InputError, match="beyond int64"):
        product(frame, [1, 0])


def test_labels_that_agree_with_the_positions():
    a, b = xr.DataArray(A, dims=("i", "k")), xr.DataArray(B, dims=("k", "j"))
    assert product(a, b).tolist() == (a @ b).values.tolist()
    assert product(a, B).tolist() == product(pd.DataFrame(A), b).tolist() == (A @ B).tolist()


@pytest.mark.parametrize(
    ("a", "b"),
    [
        (xr.DataArray(A, dims=("i", "k")), xr.DataArray(B, dims=("j", "k"))),
        (xr.DataArray(A), xr.DataArray(B)),
        (xr.DataArray(A[0], {"k": [1, 2]}), xr.DataArray(B[0], {"k": [2, 1]})),
        (pd.DataFrame(A, columns=["x", "y"]), pd.Series(B[0], ["y", "x"])),
    ],
    ids=["transposed", "both-shared", "coordinates", "pandas"],
)
def test_labels_that_pair_entries_otherwise(a, b):
    assert np.asarray(a @ b).tolist() != (a.values @ b.values).tolist()
    with pytest.raises(InputError, match=r"pass \.values to multiply by position"):
        product(a, b)
