"""Zarr stores and HDF5 files give the entries that they hold, or an error that says why not."""

import gzip
import os
import shutil
import tarfile
from pathlib import Path

import dask.array
import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from scipy import sparse

from skydot import InputError, PolyDot
from skydot._formats.arrays.stored import Stored, draws_on_other_files
from skydot.coding.internal import as_any_operand
from skydot.files import open_matrix, read_matrix, write_matrix

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

M = np.array([[1.5, 0, -2], [0, 4, 0]])


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def entries(operand):
    held = as_any_operand("a", operand)
    return (held.load() if isinstance(held, Stored) else held).tolist()


def save(path, values=M, name="x", **options):
    with h5py.File(path, "w") as file:
        file.create_dataset(name, data=values, **options)


def save_virtual(path, source, name="x"):
    layout = h5py.VirtualLayout(M.shape, M.dtype)
    layout[:] = h5py.VirtualSource(source, name, M.shape)[:]
    with h5py.File(path, "a") as file:
        file.create_virtual_dataset("v", layout)


def zipped(path):
    Path(f"{path}.gz").write_bytes(gzip.compress(Path(path).read_bytes()))
    return f"{path}.gz"


class TestVirtual:
    @pytest.mark.parametrize(
        ("damage", "message"),
        [
            (lambda: os.remove("s.h5"), "s.h5:x is missing: there is no such file"),
            (lambda: save("s.h5", name="y"), "s.h5:x is missing: the file has no such data set"),
            (lambda: save("s.h5", M[:1], chunks=(1, 3)), r"has shape \(1, 3\), which is too small"),
            (lambda: Path("s.h5").write_text("text"), "s.h5:x cannot be opened"),
        ],
        ids=["file", "data-set", "rows", "not-hdf5"],
    )
    @pytest.mark.parametrize("path", ["v.h5", "outer.h5"])
    def test_a_missing_source(self, damage, message, path):
        save("s.h5"), save_virtual("v.h5", "s.h5"), save_virtual("outer.h5", "v.h5", "v")
        assert read_matrix(path).tolist() == M.tolist()
        damage()
        with pytest.raises(InputError, match=message):
            read_matrix(path)
        with h5py.File(path) as file:
            lazy = dask.array.from_array(file["v"], meta=M) + 1
            for operand in file["v"], file["v"].astype("f4"), lazy:
                with pytest.raises(InputError):
                    entries(operand)
            with pytest.raises(InputError, match=message):
                PolyDot().encode(file["v"], M.T)

    @pytest.mark.parametrize("source", ["s.h5", "/moved/away/s.h5", ".", "100%%.h5"])
    def test_sources_are_found_where_hdf5_finds_them(self, source):
        os.mkdir("data")
        for name in "s.h5", "v.h5", "100%.h5":
            save(f"data/{name}")
        save_virtual("data/v.h5", source)
        assert read_matrix("data/v.h5:v").tolist() == M.tolist()

    def test_numbered_sources(self):
        rows, plist = h5py.h5s.create_simple((0, 3), (h5py.h5s.UNLIMITED, 3)), h5py.h5p
        rows.select_hyperslab((0, 0), (h5py.h5s.UNLIMITED, 1), (2, 1), (2, 3))
        options = plist.create(plist.DATASET_CREATE)
        options.set_virtual(rows, b"part%b.h5", b"x", h5py.h5s.create_simple(M.shape))
        save("part0.h5"), save("part1.h5")
        with h5py.File("v.h5", "w") as file:
            h5py.h5d.create(file.id, b"v", h5py.h5t.NATIVE_DOUBLE, rows, dcpl=options)
        assert read_matrix("v.h5").tolist() == 2 * M.tolist()

    def test_raw_storage_that_is_cut_short(self):
        save("a.h5", external=[("raw.bin", 0, h5py.h5f.UNLIMITED)])
        assert read_matrix("a.h5").tolist() == M.tolist()
        os.truncate("raw.bin", 24)
        with pytest.raises(InputError, match=r"raw\.bin, which is missing or cut short"):
            read_matrix("a.h5")


class TestLinks:
    @pytest.fixture(autouse=True)
    def linked(self, in_scratch_folder):
        save("other.h5", 2 * M), save("a.h5", name="g/x")
        with h5py.File("a.h5", "a") as file:
            file["hard"], file["soft"] = file["g/x"], h5py.SoftLink("/g/x")
            file["folder"], file["g/near"] = h5py.SoftLink("g"), h5py.SoftLink("x")
            file["far"], file["via"] = h5py.ExternalLink("other.h5", "x"), h5py.SoftLink("far")
            file["lost"], file["gone"] = h5py.SoftLink("/no"), h5py.ExternalLink("no.h5", "x")
            file["loop"] = h5py.SoftLink("loop")

    @pytest.mark.parametrize("name", ["", ":hard", ":soft", ":/folder/x", ":g/near"])
    def test_within_the_file(self, name):
        for path in "a.h5", zipped("a.h5"):
            assert read_matrix(path + name).tolist() == M.tolist()

    @pytest.mark.parametrize("name", ["far", "via"])
    def test_to_another_file(self, name):
        assert entries(matrix := open_matrix(f"a.h5:{name}")) == (2 * M).tolist()
        assert draws_on_other_files(matrix)  # Or a resumed command would miss a change there.
        with pytest.raises(InputError, match="unpack the file"):
            read_matrix(f"{zipped('a.h5')}:{name}")

    def test_the_only_matrix_is_a_link(self):
        with h5py.File("b.h5", "w") as file:
            file["far"] = h5py.ExternalLink("other.h5", "x")
        assert read_matrix("b.h5").tolist() == (2 * M).tolist()

    @pytest.mark.parametrize(
        ("name", "message"),
        [
            ("lost", "link to /no, which cannot be found"),
            ("gone", "link to no.h5:x, which cannot be found"),
            ("loop", "link to loop, which cannot be found"),
            ("sofft", "no array called 'sofft'.*soft"),
            ("g/x/y", "no array called"),
        ],
    )
    def test_names_that_lead_nowhere(self, name, message):
        with pytest.raises(InputError, match=message):
            read_matrix(f"a.h5:{name}")


@pytest.mark.parametrize("size", [512, 1024, 1 << 16])
def test_user_blocks(size):
    with h5py.File("a.h5", "w", userblock_size=size) as file:
        file["x"] = M
    assert read_matrix("a.h5").tolist() == read_matrix(zipped("a.h5")).tolist() == M.tolist()


def test_an_archive_is_no_user_block():
    save("b.h5"), Path("a.csv").write_text("1,2\n" * 200)
    with tarfile.open("both.tar", "w", format=tarfile.USTAR_FORMAT) as archive:
        archive.add("a.csv"), archive.add("b.h5")
    assert Path("both.tar").read_bytes().index(b"\x89HDF") == 2048
    assert read_matrix("both.tar:a.csv").tolist() == [[1, 2]] * 200


def test_views_of_a_data_set():
    save("a.h5"), save("b.h5", np.rec.fromarrays([M, 2 * M], names="p,q"))
    with h5py.File("a.h5") as file, h5py.File("b.h5") as records:
        view = file["x"].astype("i2")
        assert entries(view) == M.astype("i2").tolist()
        assert entries(records["x"].fields("q")) == (2 * M).tolist()
        assert as_any_operand("a", view).may_overlap(Stored(file["x"]))
    with pytest.raises(InputError, match="a is closed"):
        entries(view)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("form", ["csr", "csc"])
def test_sparse_groups_in_zarr(zarr_format, form):
    matrix, root = (
        sparse.coo_array(M).asformat(form),
        zarr.open_group("d.zarr", zarr_format=zarr_format),
    )
    group = root.create_group("X", attributes={"encoding-type": f"{form}_matrix", "shape": M.shape})
    for part in "data", "indices", "indptr":
        group[part] = getattr(matrix, part)
    for source in "d.zarr", "d.zarr:X", "d.zarr/X":
        assert open_matrix(source).toarray().tolist() == M.tolist()
    group["indices"][0] = 9
    with pytest.raises(InputError, match="sparse matrix is damaged"):
        open_matrix("d.zarr:X")


@pytest.mark.parametrize("zarr_format", [2, 3])
class TestUnfinished:
    @pytest.fixture
    def out(self, zarr_format):
        xr.Dataset({"c": (("y", "x"), M)}).to_zarr("g.zarr", zarr_format=zarr_format)
        return zarr.open_array("g.zarr/c", mode="r+")

    @staticmethod
    def handles():
        array = zarr.open_consolidated("g.zarr")["c"]
        lazy = (xr.open_zarr("g.zarr", chunks=chunks)["c"] for chunks in (None, {}))
        return [array, dask.array.from_zarr(array).T.T, *lazy]

    def test_a_mark_that_is_newer_than_the_consolidated_metadata(self, out):
        earlier = zarr.open_array("g.zarr/c")
        with Stored(out).marked_unfinished():
            for source in "g.zarr:c", "g.zarr":
                with pytest.raises(InputError, match="did not finish"):
                    read_matrix(source)
            for operand in earlier, *self.handles():
                with pytest.raises(InputError, match="did not finish"):
                    entries(operand)
            with pytest.raises(InputError, match="did not finish"):
                PolyDot().encode(earlier, M.T)

    def test_a_mark_that_is_only_in_the_consolidated_metadata(self, out):
        with Stored(out).marked_unfinished():
            zarr.consolidate_metadata("g.zarr")
        for operand in open_matrix("g.zarr:c"), *self.handles():
            assert entries(operand) == M.tolist()

    def test_an_array_that_is_only_in_the_consolidated_metadata(self, out):
        shutil.rmtree("g.zarr/c")
        with pytest.raises(InputError, match="holds no arrays"):
            read_matrix("g.zarr:c")
        with pytest.raises(InputError, match="no longer in its Zarr store"):
            entries(zarr.open_consolidated("g.zarr")["c"])
        assert not os.path.exists("g.zarr/c")


def test_zarr_2_is_too_old(monkeypatch):
    write_matrix("a.zarr", M)
    monkeypatch.setattr(zarr, "__version__", "2.18.7")
    for action in lambda: read_matrix("a.zarr"), lambda: write_matrix("b.zarr", M):
        with pytest.raises(InputError, match=r"needs zarr 3 or later, but 2\.18\.7 is installed"):
            action()
