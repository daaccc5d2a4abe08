"""Matrices and tables in other programs' formats, written by those programs' libraries."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

from skydot import InputError
from skydot.files import open_matrix, read_matrix
from skydot.fit import fit_latency, fit_wind

M = np.array([[1.5, 0, -2], [0, 4, 0]])
SYMMETRIC = """\
A title                                                                 KEY
             4             1             1             2             0
{}                        3             3             4             0
(4I1)           (4I1)           (1P,2D11.4)
1345
1323
 1.5000D+00-2.0000D+00
 4.0000D+00     2.5000
"""


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def save(tmp_path):
    def save(content, name="m"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def written(write, *arguments, **options):
    write(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def tarred(files, link=None):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as tar:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
        if link:
            member = tarfile.TarInfo("link.mtx")
            member.type, member.linkname = tarfile.SYMTYPE, link
            tar.addfile(member)
    return file.getvalue()


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}], ids=str)
@pytest.mark.parametrize("matrix", [M, M + 1j, sparse.csc_matrix(M), sparse.csc_matrix(M * 1j)])
def test_matlab(save, options, matrix):
    found = open_matrix(save(written(scipy.io.savemat, {"A": matrix, "n": 3}, **options)))
    assert sparse.issparse(found) == sparse.issparse(matrix)
    assert (found.shape, abs(found - matrix).sum()) == ((2, 3), 0)


def test_the_collections_problem(save):
    problem = {"A": sparse.csc_matrix(M), "b": [[1.0], [2]], "title": "x", "aux": {"c": M.T}}
    path = save(written(scipy.io.savemat, {"Problem": problem}))
    assert read_matrix(path).tolist() == M.tolist()
    assert read_matrix(f"{path}:b").tolist() == [[1], [2]]
    assert read_matrix(f"{path}:Problem.aux.c").tolist() == M.T.tolist()
    with pytest.raises(InputError, match="holds A, B; choose one, as in m:A"):
        read_matrix(save(written(scipy.io.savemat, {"A": M, "B": M})))


def test_matlab_7_3(tmp_path):
    by_columns = sparse.csc_array(M)
    pairs = np.rec.fromarrays([M.T, 2 * M.T], names="real,imag")
    with h5py.File("m.mat", "w", userblock_size=512) as file:
        file["D"], file["Z"], file["Problem/name"] = M.T, pairs, np.uint16([[65], [66]])
        for name, values in {"data": by_columns.data, "ir": by_columns.indices}.items():
            file[f"Problem/A/{name}"] = values
        file["Problem/A/jc"] = by_columns.indptr.astype(np.uint64)
        file["Problem/A"].attrs["MATLAB_sparse"] = np.uint64(2)
        for name in ("D", "Z", "Problem/A", "Problem/name"):
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if "name" in name else "double")
    with open("m.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    for source, expected in {"m.mat": M, "m.mat:D": M, "m.mat:Z": M + 2j * M}.items():
        np.testing.assert_array_equal(read_matrix(source), expected, strict=True)


def test_sparse_groups_in_hdf5():
    with h5py.File("m.h5", "w") as file:
        for name in ("data", "indices", "indptr"):
            file[f"X/{name}"] = getattr(sparse.csr_array(M), name)
        file["X"].attrs.update({"encoding-type": "csr_matrix", "shape": M.shape})
    assert read_matrix("m.h5").tolist() == M.tolist()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize(
    "content",
    [written(np.save, M), written(np.savetxt, M), written(scipy.io.mmwrite, M)],
    ids=["npy", "text", "mtx"],
)
def test_compression(save, pack, content):
    assert read_matrix(save(pack(content))).tolist() == M.tolist()
    with pytest.raises(InputError, match="cut short or damaged"):
        read_matrix(save(pack(content)[:-9]))


def test_archives_are_read_in_memory(save, tmp_path):
    files = {"m/m.mtx": M, "m/m_b.mtx": M[:, :1], "../escape.mtx": M.T}
    files = {name: written(scipy.io.mmwrite, each) for name, each in files.items()}
    path = save(tarred(files, link=str(tmp_path / "secret")), "m.tar.gz")
    assert read_matrix(path).tolist() == M.tolist()
    assert read_matrix(f"{path}:m_b").shape == (2, 1)
    assert read_matrix(f"{path}:escape.mtx").shape == (3, 2)
    with pytest.raises(InputError, match="no file called 'link'"):
        read_matrix(f"{path}:link")
    assert [each.name for each in tmp_path.iterdir()] == ["m.tar.gz"]
    assert not (tmp_path.parent / "escape.mtx").exists()
    with zipfile.ZipFile("w.zip", "w") as archive:
        archive.writestr("README.txt", "Speeds")
        archive.writestr("w.csv", "wind\n3\n12")
    assert fit_wind("w.zip").facts["strong"] == 1


def far_apart_cells():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    return written(book.save)


@pytest.mark.parametrize(
    "content",
    [
        bz2.compress(b"0" * (3 << 20)),
        lzma.compress(b"0" * (3 << 20)),
        tarred({"m": b"0" * (3 << 20)}),
        written(scipy.io.savemat, {"s": {"A": np.zeros((600, 600))}}, do_compression=True),
        written(pd.DataFrame({"a": np.zeros(400_000)}).to_parquet),
        far_apart_cells(),
    ],
    ids=["bz2", "xz", "tar", "mat", "parquet", "xlsx"],
)
def test_sizes_are_limited_after_unpacking(save, monkeypatch, content):
    monkeypatch.setattr("skydot._formats.unpacking.memory_bytes", lambda: 4 << 20)
    with pytest.raises(InputError, match="too large"):
        read_matrix(save(content))


def test_harwell_boeing(save, rng):
    matrix = sparse.csc_matrix(rng.random((9, 9)) * (rng.random((9, 9)) < 0.4))
    scipy.io.hb_write("m.rua", matrix)
    np.testing.assert_array_equal(read_matrix("m.rua"), matrix.toarray())
    lower = np.array([[1.5, 0, 0], [0, 4, 0], [-2, 0, 0.25]])
    below = np.tril(lower, -1)
    assert read_matrix(save(SYMMETRIC.format("RSA"))).tolist() == (lower + below.T).tolist()
    assert read_matrix(save(SYMMETRIC.format("psa"))).tolist() == (lower + below.T != 0).tolist()
    with pytest.raises(InputError, match="cut short"):
        read_matrix(save(SYMMETRIC.format("RSA")[:-24]))
    fixed = SYMMETRIC.format("RSA").partition("(1P")[0] + "(4F4.1)\n1345\n1323\n  15 -20  40 .25"
    assert read_matrix(save(fixed)).tolist() == (lower + below.T).tolist()
    with pytest.raises(InputError, match="finite elements"):
        read_matrix(save(SYMMETRIC.format("RSE")))


def test_octave(save):
    variables = {
        "D": ("matrix|rows: 2|columns: 2", " 1 2\n 3 4.5", [[1, 2], [3, 4.5]]),
        "Z": ("complex matrix|rows: 1|columns: 2", " (1,2) (3,-4)", [[1 + 2j, 3 - 4j]]),
        "I": ("int32 matrix|ndims: 2", " 2 2\n 1\n 3\n 2\n 4", [[1, 2], [3, 4]]),
        "E": ("diagonal matrix|rows: 2|columns: 3", "5\n6", [[5, 0, 0], [0, 6, 0]]),
        "S": ("sparse complex matrix|nnz: 1|rows: 1|columns: 2", "1 2 (0,1)", [[0, 1j]]),
        "x": ("scalar", "7", [[7]]),
    }
    text = "# Created by Octave\n# name: t\n# type: string\n# elements: 1\n# length: 2\nhi\n\n\n"
    for name, (facts, body, _) in variables.items():
        text += f"# name: {name}\n# type: " + facts.replace("|", "\n# ") + f"\n{body}\n\n\n"
    for name, (*_, expected) in variables.items():
        assert read_matrix(f"{save(text)}:{name}").tolist() == expected
    with pytest.raises(InputError, match="holds D, Z, I, E, S; choose one"):
        read_matrix(save(text))


@pytest.mark.parametrize("index", [None, ["x", "y"], pd.Index([7, 3], name="id")], ids=str)
def test_frames(index):
    frame = pd.DataFrame(M, index, ["a", "b", "c"])
    frame.to_parquet("m.parquet")
    frame.rename_axis(None).to_excel("m.xlsx", startrow=2, startcol=1)
    assert read_matrix("m.parquet").tolist() == read_matrix("m.xlsx").tolist() == M.tolist()
    frame.mask(frame == 4).to_parquet("m.parquet")
    with pytest.raises(InputError, match="row 2: a value of 'b' is missing"):
        read_matrix("m.parquet")


@pytest.mark.parametrize(("cell", "shown"), [("#REF!", "#ERROR!"), ("=A1+B1", "never calculated")])
def test_a_column_with_no_values_is_no_margin(save, cell, shown):
    book = openpyxl.Workbook()
    for row in [1, 2, cell], [3, 4, cell]:
        book.active.append(row)
    with pytest.raises(InputError, match=f"{shown}' is not a number"):
        read_matrix(save(written(book.save)))


def test_measurements_in_sheets_and_parquet():
    hours = pd.date_range("2021-03-04 02:00", periods=4, freq="6h")
    wind = pd.DataFrame({"when": hours, "Wind (km/h)": [10, 20, 50, 60.5]})
    calls = pd.DataFrame({"took": pd.to_timedelta([400, 500, 9], "ms"), "ok": [True, True, False]})
    with pd.ExcelWriter("t.xlsx") as book:
        pd.DataFrame({"About": ["Two sheets of 2021"]}).to_excel(book, sheet_name="About")
        wind.to_excel(book, sheet_name="March", index=False)
        wind[:2].to_excel(book, sheet_name="April", index=False)
    wind.to_parquet("w.parquet")
    calls.to_parquet("c.parquet")
    for source in "t.xlsx:March", "w.parquet":
        assert fit_wind(source, slots=2).facts["by_slot"] == [0, 1]
    with pytest.raises(InputError, match=r"'March'.* or .*'April'.*FILE:NAME"):
        fit_wind("t.xlsx")
    assert fit_latency("c.parquet").sections["latency"] == {
        "loss_probability": 1 / 3,
        "samples_s": [0.4, 0.5],
    }
