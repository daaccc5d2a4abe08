"""Dask arrays and lazy xarray operands are read block by block."""

import threading

import dask.array
import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from scipy import sparse

from skydot import Cluster, InputError, Master
from skydot.files import open_matrix

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

A = np.random.default_rng(0).integers(-999, 999, (1500, 1500)) / 4  # 18 MB.
B = np.random.default_rng(1).normal(size=(1500, 3))


@pytest.fixture(scope="module")
def master():
    with Cluster(1) as cluster:
        yield Master(cluster, memory="45MB")


@pytest.fixture
def computed(monkeypatch):
    """The bytes of each piece that Dask or xarray is asked for."""
    sizes = []
    for kind in dask.array.Array, xr.Variable, xr.DataArray:

        def counted(self, compute=kind.compute, **options):
            sizes.append(self.nbytes)
            return compute(self, **options)

        monkeypatch.setattr(kind, "compute", counted)
    return sizes


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lazy")
    data = xr.Dataset({"a": (("i", "k"), A)}, {"k": np.arange(1500)})
    packed = {"dtype": "i2", "scale_factor": 0.25, "_FillValue": -32767}
    data.to_zarr(folder / "a.zarr", encoding={"a": {"chunks": (250, 250), **packed}})
    data.to_netcdf(folder / "a.nc", engine="h5netcdf", encoding={"a": packed})
    return folder


LAZY = {
    "dask": lambda _: dask.array.from_array(A / 2, chunks=((100, 400, 500, 500), 300)) * 2,
    "xarray-dask": lambda folder: xr.open_zarr(folder / "a.zarr")["a"],
    "xarray-zarr": lambda folder: xr.open_zarr(folder / "a.zarr", chunks=None)["a"],
    "xarray-netcdf": lambda folder: xr.open_dataset(folder / "a.nc", engine="h5netcdf")["a"],
}


@pytest.mark.parametrize("kind", LAZY)
def test_only_a_few_chunks_are_read_at_once(master, folder, computed, kind):
    np.testing.assert_allclose(master.matmul(LAZY[kind](folder), B), A @ B, atol=1e-7)
    assert 0 < max(computed) < A.nbytes / 4


def test_one_thread_does_all_the_reading(master):
    """Dask would start a pool of threads for each, and each of those holds on to freed memory."""
    threads = set()

    def noted(block):
        threads.add(threading.current_thread())
        return block

    a = dask.array.from_array(A, chunks=250).map_blocks(noted, meta=A)
    with dask.config.set(scheduler="synchronous"):
        assert len(master.run(a, B).report.rounds) > 2
    assert len(threads) == 1


@pytest.mark.parametrize("name", ["a.nc:a", "a.zarr:a"])
def test_a_packed_file_in_blocks(master, folder, name):
    result = master.run(open_matrix(folder / name), B)
    np.testing.assert_allclose(result.product, A @ B, atol=1e-7)
    assert len(result.report.rounds) > 1


@pytest.mark.parametrize("kind", ["dask", "xarray-zarr"])
def test_keeping(master, folder, computed, kind):
    with pytest.raises(InputError, match="too little to keep"):
        master.keep(a := LAZY[kind](folder))
    assert not computed
    with Master(master.cluster).keep(a) as kept:
        np.testing.assert_allclose(kept @ B, A @ B, atol=1e-7)


def test_labels_are_checked_before_reading(master, folder, computed):
    b = xr.DataArray(B, {"k": np.arange(1500)[::-1]}, ("k", "j"))
    with pytest.raises(InputError, match="labels of a's columns"):
        master.matmul(LAZY["xarray-zarr"](folder), b)
    assert not computed


@pytest.mark.parametrize("kind", ["zarr", "hdf5", "memory"])
def test_out_may_be_the_source(master, tmp_path, kind):
    if kind == "zarr":
        out = zarr.create_array(tmp_path / "a", data=A[:900, :900], chunks=(300, 300))
    elif kind == "hdf5":
        out = h5py.File(tmp_path / "a", "w").create_dataset("a", data=A[:900, :900])
    else:
        out = A[:900, :900].copy()
    hidden = dask.array.zeros(out.shape, chunks=300).map_blocks(
        lambda _, block_info: out[tuple(slice(*e) for e in block_info[0]["array-location"])].copy(),
        meta=A,
    )
    result = Master(master.cluster, memory="56MB").run(hidden, hidden, out)
    np.testing.assert_allclose(out[...], A[:900, :900] @ A[:900, :900], atol=1e-5)
    assert len(result.report.rounds) > 1


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda a: dask.array.ma.masked_equal(a, A[-1, -1]), "a has masked entries"),
        (lambda a: a.map_blocks(np.negative, dtype=int), "promises int64 .* computes float64"),
        (lambda a: a.rechunk(-1), "smaller chunks would need less"),
    ],
    ids=["mask", "dtype", "one-chunk"],
)
def test_refusals(master, spoil, message):
    with pytest.raises(InputError, match=message):
        master.matmul(spoil(dask.array.from_array(A, chunks=500)), B)


def test_what_has_no_dense_blocks_of_known_shape_is_computed_whole(master):
    a, master = dask.array.from_array(A, chunks=500), Master(master.cluster)
    np.testing.assert_allclose(master.matmul(a[a[:, 0] > 0], B), A[A[:, 0] > 0] @ B, atol=1e-7)
    np.testing.assert_allclose(master.matmul(a.map_blocks(sparse.csr_matrix), B), A @ B, atol=1e-7)
