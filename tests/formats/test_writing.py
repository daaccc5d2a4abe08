"""Whatever holds a matrix, the file that is written has the same entries."""

import h5py
import numpy as np
import pytest
import scipy.io
import zarr
from scipy import sparse

from skydot import InputError
from skydot.files import write_matrix

SQUARE = np.array([[1.5, 0, -2], [0, 4, 0], [7, 8, 0]])
READERS = {
    "npz": lambda path: sparse.load_npz(path).toarray(),
    "mtx": lambda path: scipy.io.mmread(path).toarray(),
    "npy": np.load,
    "csv": lambda path: np.loadtxt(path, delimiter=","),
    "h5": lambda path: h5py.File(path)["product"][...],
    "zarr": lambda path: zarr.open(path)[...],
}


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia", "dok", "lil"])
@pytest.mark.parametrize("ending", ["npz", "mtx"])
def test_every_sparse_format(tmp_path, form, ending):
    for values, kind in (SQUARE, sparse.coo_array), (SQUARE[:2], sparse.coo_matrix):
        write_matrix(path := tmp_path / f"c.{ending}", kind(values).asformat(form))
        assert READERS[ending](path).tolist() == values.tolist()


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("holder", [np.asmatrix, np.ndarray.tolist, zarr.array, sparse.csc_array])
@pytest.mark.parametrize("ending", ["npy", "csv", "h5", "zarr"])
def test_other_holders(tmp_path, holder, ending):
    write_matrix(path := tmp_path / f"c.{ending}", holder(SQUARE))
    assert READERS[ending](path).tolist() == SQUARE.tolist()


@pytest.mark.parametrize(
    ("matrix", "message"),
    [(np.ones((2, 2, 2)), "a stack of matrices"), (np.ma.masked_equal(SQUARE, 4), "masked")],
)
def test_what_text_cannot_hold(tmp_path, matrix, message):
    with pytest.raises(InputError, match=message):
        write_matrix(tmp_path / "c.csv", matrix)
    assert not list(tmp_path.iterdir())
