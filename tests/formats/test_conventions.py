"""Files that xarray wrote are read as xarray reads them."""

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr

from skydot import InputError
from skydot._formats.arrays.stored import Stored
from skydot.coding.internal import as_any_operand
from skydot.files import open_matrix, read_matrix

pytestmark = pytest.mark.filterwarnings("ignore:.*(Consolidated|fill value|_FillValue)")

KELVIN = np.array([[280.5, 281.25, np.nan], [279, 0.25 * 1130, 280]])
COUNTS = np.array([[0, 200, np.nan], [1, 129, 254]])
PACKED = {"dtype": "i2", "scale_factor": 0.25, "add_offset": 280.0, "_FillValue": -32767}
SINGLE = {"scale_factor": np.float32(0.01), "add_offset": np.float32(280)}
CASES = {
    "packed": (KELVIN, PACKED),
    "single": (KELVIN, PACKED | SINGLE),
    "single-int32": (KELVIN, PACKED | SINGLE | {"dtype": "i4"}),
    "scale-only": (KELVIN[1:], {"dtype": "i2", "scale_factor": np.float32(0.01)}),
    "offset-only": (KELVIN[1:], {"dtype": "i2", "add_offset": np.float32(280)}),
    "missing-value": (COUNTS, {"dtype": "i2", "missing_value": -9}),
    "int32-gaps": (COUNTS, {"dtype": "i4", "_FillValue": 1}),
    "float-gaps": (KELVIN, {"dtype": "f4", "_FillValue": -9999.9}),
    "unsigned": (COUNTS, {"dtype": "i1", "_Unsigned": "true", "_FillValue": -1}),
    "signed": (COUNTS - 128, {"dtype": "u1", "_Unsigned": "false", "_FillValue": 127}),
    "booleans": (COUNTS > 100, {}),
    "integers": (np.array([[0, 2**60 + 1]]), {}),
    "floats": (KELVIN, {}),
}


@pytest.fixture(params=["netcdf", 2, 3])
def written(request, tmp_path):
    """Writes a variable with xarray, and gives the path and what xarray reads from it."""

    def write(values, encoding, attributes=None):
        data = xr.Dataset({"t": (("y", "x"), values, attributes)})
        if request.param == "netcdf":
            data.to_netcdf(path := tmp_path / "d.nc", engine="h5netcdf", encoding={"t": encoding})
            return path, xr.load_dataset(path, engine="h5netcdf")["t"].values
        plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in encoding.items()}
        data.to_zarr(path := tmp_path / "d.zarr", zarr_format=request.param, encoding={"t": plain})
        return path, xr.load_dataset(path, engine="zarr")["t"].values

    return write


@pytest.mark.parametrize("case", CASES)
def test_values_and_types_are_xarrays(written, case):
    path, expected = written(*CASES[case])
    np.testing.assert_array_equal(read_matrix(f"{path}:t"), expected, strict=True)


def test_unsigned_without_gaps_stays_exact(written):
    path, expected = written(np.array([[-1, 5]], "i1"), {}, {"_Unsigned": "true"})
    assert expected.tolist() == [[255, 5]]
    np.testing.assert_array_equal(read_matrix(path), expected, strict=True)


def test_several_missing_values(written):
    path, expected = written(np.array([[1, 2, 3]], "i2"), {}, {"missing_value": [1, 3]})
    np.testing.assert_array_equal(read_matrix(path), expected, strict=True)


def test_the_decoding_is_told(written):
    open_matrix(written(KELVIN, PACKED)[0], note=(heard := []).append)
    assert heard[0].startswith("2×3 float64, from ")
    assert heard[0].endswith("; decoded with scale_factor 0.25, add_offset 280.0, -32767 as NaN")


def test_only_the_block_that_is_asked_for_is_read(written, monkeypatch):
    path, expected = written(KELVIN, PACKED)
    sizes = []
    for kind in h5py.Dataset, zarr.Array:

        def counted(self, index, read=kind.__getitem__):
            sizes.append((block := read(self, index)).size)
            return block

        monkeypatch.setattr(kind, "__getitem__", counted)
    operand = as_any_operand("a", open_matrix(path))
    assert isinstance(operand, Stored)
    block = operand.read((slice(0, 1), slice(1, 3)), np.empty((1, 2)))
    np.testing.assert_array_equal(block, expected[:1, 1:])
    assert sizes == [2]


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_plain_zarrs_fill_value_is_no_gap(tmp_path, zarr_format):
    path = tmp_path / "a.zarr"
    zarr.create_array(
        path, shape=(2, 2), chunks=(1, 2), dtype="i4", fill_value=7, zarr_format=zarr_format
    )[0] = 1
    np.testing.assert_array_equal(read_matrix(path), np.int32([[1, 1], [7, 7]]), strict=True)


@pytest.mark.parametrize(
    ("key", "value"), [("scale_factor", "a half"), ("add_offset", [1, 2]), ("missing_value", "NA")]
)
def test_an_attribute_that_is_no_number(tmp_path, key, value):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", data=np.eye(2)).attrs[key] = value
    with pytest.raises(InputError, match=f"{key} must be a number"):
        read_matrix(path)
