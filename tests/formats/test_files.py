import gzip
import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from reference import shared_file

from skydot import InputError
from skydot._formats import atomic
from skydot.files import read_matrix, write_matrix

MATRIX = [[1.5, -2.0], [3000.25, 4.0]]
COORDINATE = "%%MatrixMarket matrix coordinate real general\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="m.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_matrix(str(tmp_path / name), **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n3000.25,4",
        "1.5, -2\r\n\r\n3000.25, 4\r\n",
        "1,5;-2\n3.000,25;4\n",
        "1,5 -2\n3000,25 4\n",
        "1,5\t-2\n3000,25\t4\n",
        "  1.5   −2\n  3.00025D+03  +4 \n",
        '"1.5","-2"\n"3,000.25","4"\n',
        "# made by savetxt\n1.5 -2\n3000.25 4\n",
        "größe,b\n1.5,-2\n3000.25,4\n",
        ",0,1\n0,1.5,-2\n1,3000.25,4\n",
        "id,a,b\n1,1.5,-2\n2,3000.25,4\n",
        '"a" "b"\n"1" 1.5 -2\n"2" 3000.25 4\n',
        "Results 2024;;\n;;\n;a;b\nx;1,5;-2\ny;3000,25;4\n",
        "Results\n1.5,-2,\n3000.25,4,\n",
        "sep=;\n1.5;-2\n3000.25;4\n",
    ],
)
def test_csv_as_people_save_it(read, text):
    assert read(text).tolist() == MATRIX


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    assert read("é,b\n1.5,-2\n3000.25,4\n".encode(encoding), "M.CSV").tolist() == MATRIX


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2,3\n", [[1, 2, 3]]),
        ("1\n2\n3\n", [[1], [2], [3]]),
        ("0,1,2\n3,4,5\n", [[0, 1, 2], [3, 4, 5]]),
        ("9007199254740993\n", [[9007199254740993]]),
        ("(1+2j),3-4i\n", [[1 + 2j, 3 - 4j]]),
        ("nan,inf\n1,-inf\n", [[np.nan, np.inf], [1, -np.inf]]),
    ],
)
def test_csv_keeps_shape_and_type(read, text, expected):
    np.testing.assert_array_equal(read(text), np.array(expected), strict=True)


@pytest.mark.parametrize("kind", [int, float])
@pytest.mark.parametrize(
    "style",
    [
        {},
        {"index": False, "header": ["a", "b", "c"]},
        {"index": False, "header": False, "sep": " "},
        {"index": False, "header": False, "sep": "\t"},
        {"sep": ";", "decimal": ","},
    ],
)
def test_long_files_as_pandas_saves_them(read, rng, kind, style):
    matrix = (2**60 * rng.random((40, 3))).astype(int) if kind is int else rng.normal(size=(40, 3))
    np.testing.assert_array_equal(read(pd.DataFrame(matrix).to_csv(**style)), matrix, strict=True)


def test_a_long_file_is_not_judged_by_its_start(read):
    start = "1,2\n" * 20
    assert read(start + "3.5,4\n")[-1].tolist() == [3.5, 4]
    assert read("1.000;2\n" * 20 + "3,5;4\n")[0].tolist() == [1000, 2]
    for last, cause in ("3", "1 value"), ("1,1e400", "beyond float64"):
        with pytest.raises(InputError, match=f"line 21.*{cause}"):
            read("1,2.5\n" * 20 + last)


@pytest.mark.parametrize(
    ("content", "message"),
    [(gzip.compress(b"1,2\n" * 300_000), "too large"), ("1D1;2\n" * 20_000, "too many.*npy")],
    ids=["gzip", "words"],
)
def test_text_that_would_not_fit_in_memory(read, monkeypatch, content, message):
    for module in ("_formats.unpacking", "_formats.matrices.values"):
        monkeypatch.setattr(f"skydot.{module}.memory_bytes", lambda: 4 << 20)
    with pytest.raises(InputError, match=message):
        read(content)


def test_one_column_with_decimal_commas(read):
    notes = []
    assert read("1,5\n" * 20 + "2,05\n3\n")[-3:].tolist() == [[1.5], [2.05], [3]]
    assert read("x\n1,5\n-0,25\n").tolist() == [[1.5], [-0.25]]
    assert read("1,5\n2,25\n3,1\n", note=notes.append).tolist() == [[1, 5], [2, 25], [3, 1]]
    assert notes[0].endswith("two columns; if these are decimal commas, end each line with ;")
    assert read("1,5;\n2,25;\n").tolist() == [[1.5], [2.25]]


def test_rows_of_empty_cells_are_skipped_with_a_note(read):
    notes = []
    assert read("1.5,-2\n,\n3000.25,4\n,\n", note=notes.append).tolist() == MATRIX
    assert notes == [
        "2×2 float64, from lines 1 to 3",
        "warning: skipped 1 row of empty cells, from line 2; write nan for values that are missing",
    ]


def test_a_counting_first_row_is_not_guessed_at(read):
    text = "0,1\n1.5,-2.0\n3000.25,4.0\n"
    with pytest.raises(InputError, match=r"line 1 \(0, 1\) could be labels or data.*--header"):
        read(text)
    assert read(text, header=True).tolist() == MATRIX
    assert read(text, header=False).tolist() == [[0, 1], *MATRIX]


@pytest.mark.parametrize(
    ("field", "symmetry", "sparse"),
    list(
        itertools.product(
            [int, float, complex],
            ["general", "symmetric", "skew-symmetric", "hermitian"],
            [False, True],
        )
    ),
)
def test_matrix_market_as_scipy_writes_it(tmp_path, rng, field, symmetry, sparse):
    m = rng.integers(-3, 4, (4, 4)) + (
        1j * rng.integers(-3, 4, (4, 4)) if field is complex else field(0)
    )
    m = {
        "general": m[:3],
        "symmetric": m + m.T,
        "skew-symmetric": m - m.T,
        "hermitian": m + m.conj().T,
    }[symmetry]
    scipy.io.mmwrite(
        tmp_path / "m.mtx", scipy.sparse.coo_array(m) if sparse else m, symmetry=symmetry
    )
    np.testing.assert_array_equal(read_matrix(str(tmp_path / "m.mtx")), m, strict=True)


def test_matrix_market_oddities(read):
    text = COORDINATE + "% note\n\n1 2 3\n1 1 1.5D+02\n1 2 +1.5\n1 2 1 "
    assert read(gzip.compress(text.encode()), "m.MTX.GZ").tolist() == [[150, 2.5]]
    assert read("%%MatrixMarket matrix array real general\n0 3\n", "m.mtx").shape == (0, 3)


@pytest.mark.parametrize("name", ["west0479", "lp_e226", "Ragusa16", "ash219", "young1c"])
def test_real_matrices(name):
    path = shared_file(f"matrices/{name}.mtx")
    np.testing.assert_array_equal(read_matrix(str(path)), scipy.io.mmread(path).toarray())


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("", "m.csv", "no data"),
        ("1,2\n3\n", "m.csv", "line 2 has 1 value, but line 1 has 2"),
        ("1,2\n3,x\n", "m.csv", "line 2: 'x' is not a number"),
        ("1,x\n3,4\n", "m.csv", "line 1: 'x' is not a number"),
        ("x,2\n3,4\n", "m.csv", "line 1: 'x' is not a number"),
        ("1,,2\n3,4,5\n", "m.csv", "line 1: a value is missing"),
        ("year,2020,2021\na,5,6\n", "m.csv", "could be labels or data"),
        ("0\n1.5\n", "m.csv", "could be labels or data"),
        ("10%,2\n30%,4\n", "m.csv", "line 1: '10%' is not a number"),
        (",1,2\n3,4,5\n", "m.csv", "line 1: a value is missing"),
        ("1e400\n", "m.csv", "beyond float64"),
        ("1,234\t5\n", "m.csv", "decimals or thousands"),
        ("251;7\n0;1.280\n", "m.csv", "line 2: the point in '1.280' could mark decimals or"),
        ("1,5;2.5\n", "m.csv", "one decimal mark"),
        (str(2**64), "m.csv", "does not fit in 64 bits"),
        (bytes(range(256)), "m.csv", "not a text file"),
        ("1 2\n", "m.mtx", "first line must be"),
        (COORDINATE + "2 2 2\n1 1 1\n", "m.mtx", "cut short"),
        (COORDINATE + "2 2 1\n1 1\n", "m.mtx", "line 3 has 2 values"),
        (COORDINATE + "2 2 1\n0 1 1\n", "m.mtx", "line 3: row 0 is not in 1 to 2"),
        (COORDINATE + "2 2 1\n1 1 1,5\n", "m.mtx", "line 3: '1,5' is not a number"),
        (COORDINATE + "9999999 9999999 1\n1 1 1\n", "m.mtx", "GiB"),
        (
            COORDINATE.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n",
            "m.mtx",
            "one triangle",
        ),
        (gzip.compress(b"1,2\n", mtime=0)[:-5], "m.csv.gz", "cut short"),
        ("1,2\n", "m.npy", "not a NumPy file"),
        (b"\x93NUMPY\x01\x00", "m.npy", "header is damaged"),
        (b"PK\x03\x04", "m.npz", "archive cannot be read"),
    ],
)
def test_bad_files_name_the_cause(read, content, name, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read(content, name)


def test_numpy_files(tmp_path, read):
    np.savez(tmp_path / "two.npz", a=MATRIX, b=[1, 2])
    assert read_matrix(f"{tmp_path}/two.npz:b").tolist() == [1, 2]
    with pytest.raises(InputError, match=r"choose one, as in two\.npz:a"):
        read_matrix(f"{tmp_path}/two.npz")
    np.save(tmp_path / "objects.npy", np.array([{}]))
    with pytest.raises(InputError, match="pickled"):
        read_matrix(f"{tmp_path}/objects.npy")
    np.save(tmp_path / "whole.npy", MATRIX)
    with pytest.raises(InputError, match="cut short"):
        read((tmp_path / "whole.npy").read_bytes()[:-1], "part.npy")


@pytest.mark.parametrize("ending", [".npy", ".NPY", ".npz", ".mtx", ".csv", ".mtx.gz", ".csv.gz"])
def test_what_is_written_reads_back_exactly(tmp_path, rng, ending):
    real = rng.normal(size=(3, 2))
    for matrix in (real, real + 1j / 3, real[:, :1], np.array([[2**63 - 1, -1]])):
        write_matrix(tmp_path / f"c{ending}", matrix)
        np.testing.assert_array_equal(read_matrix(f"{tmp_path}/c{ending}"), matrix)


def test_an_interrupted_write_changes_nothing(tmp_path):
    def interrupted():
        with atomic.replacing(tmp_path / "c.csv") as file:
            file.write(b"new")
            raise KeyboardInterrupt

    (tmp_path / "c.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("c.csv", "old")]
