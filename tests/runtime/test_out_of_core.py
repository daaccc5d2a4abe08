"""Products within a memory budget, from and to arrays on disk."""

import json
import os
import re
import signal
import sys
import time

import h5py
import numpy as np
import pytest
import scipy.io
import zarr
from scipy import sparse

import skydot
from skydot import Cluster, InputError, IntegerOverflowError, Master
from skydot._base.sizes import parse_bytes
from skydot._formats.arrays.stored import Stored
from skydot._formats.matrices.draft import _is_covered
from skydot.cli import run


@pytest.fixture(scope="module", autouse=True)
def cluster():
    with Cluster(2, stragglers="drop:0.05", seed=1) as cluster:
        yield cluster


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def on_disk(kind, name, values):
    chunks = tuple(min(size, 150) for size in values.shape)
    if kind == "zarr":
        array = zarr.create_array(
            f"{name}.zarr", shape=values.shape, dtype=values.dtype, chunks=chunks
        )
    elif kind == "hdf5":
        array = h5py.File(f"{name}.h5", "w").create_dataset(
            "x", values.shape, values.dtype, chunks=chunks
        )
    elif kind == "map":
        array = np.lib.format.open_memmap(f"{name}.npy", "w+", values.dtype, values.shape)
    else:
        return values.copy()
    array[...] = values
    return array


def tightest(cluster, *arguments, more=0):
    """A master with the least budget that a refusal names."""
    with pytest.raises(InputError, match="too little") as refusal:
        Master(cluster, memory=1000).matmul(*arguments)
    least = re.search(r"at least (\w+)", str(refusal.value))[1]
    return Master(cluster, memory=parse_bytes("", least) + more)


@pytest.mark.parametrize("kind", ["zarr", "hdf5", "map", "memory"])
@pytest.mark.parametrize("overlap", [False, True])
def test_blocks_from_and_to_each_kind(cluster, rng, kind, overlap):
    a, b = rng.normal(size=(2, 500, 500))
    left, right = on_disk(kind, "a", a), on_disk(kind, "b", b)
    out, seen = left if overlap else on_disk(kind, "c", 0 * a), []
    master = tightest(cluster, left, right, out, more=3e6)
    result = master.run(left, right, out, progress=lambda done, total: seen.append(done / total))
    assert result.product is out
    np.testing.assert_allclose(out[...], a @ b, atol=1e-10)
    assert len(result.report.rounds) > 3
    assert seen == sorted(seen)
    assert seen[-1] == 1
    assert not dict(getattr(out, "attrs", {}))
    np.testing.assert_allclose(Master(cluster).matmul(right, b[0]), b @ b[0], atol=1e-10)


@pytest.mark.parametrize(
    ("shapes", "dtype"),
    [
        ([(200, 900), (900, 150)], "f4"),
        ([(200, 900), (900, 150)], "c16"),
        ([(140, 600), (600, 140)], "i8"),
        ([(200, 900), (900, 150)], "?"),
        ([(300_000,), (300_000,)], "f8"),
        ([(600, 800), (800,)], "f8"),
        ([(6, 1, 100, 90), (4, 90, 100)], "f8"),
        ([(2, 300, 300), (300, 300)], "f8"),
    ],
    ids=str,
)
@pytest.mark.long
def test_shapes_and_types(cluster, rng, shapes, dtype):
    a, b = (rng.integers(-(2**17), 2**17, each) for each in shapes)
    a, b = (each > 2**17 * 0.95 if dtype == "?" else each.astype(dtype) for each in (a, b))
    left, right = on_disk("map", "a", a), on_disk("map", "b", b)
    result, want = tightest(cluster, left, right, more=1e6).run(left, right), a @ b
    assert result.log is None
    slack = {"f4": 1e-5, "i8": 0, "?": 0}.get(dtype, 1e-12) * np.abs(want).max()
    np.testing.assert_allclose(result.product, want, 0, slack, strict=True)


@pytest.mark.long
def test_sparse_times_stored(cluster, rng):
    a, b = (
        sparse.random_array((3000, 3000), density=0.002, random_state=rng),
        rng.normal(size=(3000, 200)),
    )
    right, out = on_disk("zarr", "b", b), on_disk("zarr", "c", b)
    tightest(cluster, a, right, out, more=6e6).matmul(a, right, out)
    np.testing.assert_allclose(out[...], a @ b, atol=1e-10)


def test_other_handles_on_one_array_overlap(rng):
    a = rng.normal(size=(4, 4))
    chunked, mapped, other = on_disk("zarr", "a", a), on_disk("map", "a", a), on_disk("map", "b", a)
    wrapped = zarr.open(zarr.storage.WrapperStore(chunked.store))
    for one, same in (chunked, wrapped), (mapped, np.asarray(np.load("a.npy", "r"))[1:]):
        assert Stored(one).may_overlap(Stored(same))
    for apart in other, a, chunked:
        assert not Stored(mapped).may_overlap(Stored(apart))


def test_hdf5_oddities(cluster):
    with h5py.File("x.h5", "w") as file:
        out = file.create_dataset("c", (2, 2), complex)
        assert Master(cluster).matmul(np.eye(2), np.eye(2), out)[1, 1] == 1
        with pytest.raises(InputError, match="File with no shape"):
            Master(cluster).matmul(file, out)
    with pytest.raises(InputError, match="a is closed"):
        Master(cluster).matmul(out, np.eye(2))


def test_a_sum_of_blocks_that_overflows(cluster):
    a = np.zeros(200_000, int)
    a[0] = a[-1] = 2**31
    with pytest.raises(IntegerOverflowError):
        tightest(cluster, a, a, more=2e6).matmul(a, a)


@pytest.mark.parametrize("kind", ["zarr", "hdf5"])
def test_an_unfinished_out_is_refused_as_an_operand(cluster, rng, kind):
    a, out = (on_disk(kind, name, rng.normal(size=(500, 500))) for name in "ac")
    with pytest.raises(ZeroDivisionError):
        tightest(cluster, a, a, out).matmul(a, a, out, progress=lambda done, _: 1 / (not done))
    with pytest.raises(InputError, match="did not finish"):
        Master(cluster).matmul(out, a)


@pytest.mark.parametrize(
    ("size", "number"), [("2GB", 2e9), (" 1.5 GiB", 1.5 * 2**30), ("500m", 5e8), (2e9, 2e9), (7, 7)]
)
def test_sizes(size, number):
    assert parse_bytes("memory", size) == number


@pytest.mark.parametrize("size", ["lots", "0GB", -1, True, "2,5GB", float("nan")])
def test_what_is_no_size(cluster, size):
    with pytest.raises(InputError, match="memory must be a size"):
        Master(cluster, memory=size)


def test_boxes_cover_what_their_cells_do(rng):
    for _ in range(300):
        box, *boxes = (
            tuple(tuple(sorted(rng.choice(6, 2, False))) for _ in "ij") for _ in range(9)
        )
        cells = np.zeros((5, 5), bool)
        for each in boxes:
            cells[slice(*each[0]), slice(*each[1])] = True
        assert _is_covered(box, boxes) == cells[slice(*box[0]), slice(*box[1])].all()


class TestCommand:
    @pytest.mark.parametrize("memory", [[], ["--memory", "52MB"]])
    @pytest.mark.long
    def test_zarr_and_hdf5_in_and_out(self, rng, folder, memory):
        a = rng.normal(size=(500, 500))
        on_disk("zarr", "a", a), on_disk("hdf5", "b", a).file.close()
        for output in "c.zarr", "c.zarr", "c.h5":
            assert run(["multiply", "a.zarr", "b.h5:x", "-o", output, "--servers=1", *memory]) == 0
        for product in zarr.open("c.zarr"), h5py.File("c.h5")["product"]:
            np.testing.assert_allclose(product[...], a @ a, atol=1e-10)
        assert sorted(os.listdir()) == ["a.zarr", "b.h5", "c.h5", "c.zarr"]

    def test_sparse_files_stay_sparse(self, rng, capfd):
        places = rng.integers(0, 500, (2, 2000)) * 2000
        a = sparse.coo_array((rng.normal(size=2000), places), (10**6, 10**6))
        scipy.io.mmwrite("a.mtx", a, precision=17)
        sparse.save_npz("b.npz", a.tocsc())
        for output, read in ("c.npz", sparse.load_npz), ("c.mtx", scipy.io.mmread):
            assert run(["multiply", "a.mtx", "b.npz", "-o", output, "--servers=1"]) == 0
            assert abs(read(output) - a @ a).max() < 1e-12
        assert run(["multiply", "a.mtx", "b.npz", "-o", "c.npy"]) == 2
        assert "write it as .npz or .mtx" in capfd.readouterr().err

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            ("a.npy a.npy -o c.npy --memory 1MB", "needs at least"),
            ("a.npy a.npy -o c.npy --memory much", "--memory must be a size"),
            ("a.npy a.npy -o b.h5", "holds other data"),
            ("a.npy a.npy -o group.h5", "holds other data"),
            ("a.npy a.npy -o mine.zarr", "not a single Zarr array"),
            ("a.npy b.h5:y -o c.npy", "no array called 'y'"),
            ("stack.npy a.npy -o c.csv", "a stack of matrices needs"),
            ("bad.npz a.npy -o c.npy", "sparse matrix is damaged"),
        ],
    )
    def test_refusals(self, capfd, monkeypatch, arguments, message):
        np.save("a.npy", np.eye(2)), np.save("stack.npy", np.ones((2, 2, 2))), os.mkdir("mine.zarr")
        on_disk("hdf5", "b", np.eye(2)).file.close()
        with h5py.File("group.h5", "w") as file:
            file["product/prices"] = [1]
        np.savez("bad.npz", format="csr", shape=(2, 2), data=[1], indices=[5], indptr=[0, 1, 1])
        monkeypatch.setattr(skydot, "Cluster", lambda *_, **__: pytest.fail("Ray started"))
        assert run(["multiply", *arguments.split()]) == 2
        assert message in capfd.readouterr().err
        assert not any(name.startswith("c.") for name in os.listdir())

    @pytest.mark.parametrize(("package", "output"), [("zarr", "c.zarr"), ("h5py", "c.h5")])
    def test_a_missing_extra_says_what_to_install(self, capfd, monkeypatch, package, output):
        monkeypatch.setitem(sys.modules, package, None)
        assert run(["multiply", "a.npy", "a.npy", "-o", output]) == 2
        assert f"pip install {package}" in capfd.readouterr().err

    @pytest.mark.long
    @pytest.mark.parametrize("changed", [False, True])
    def test_a_killed_command_resumes(self, rng, folder, script, capfd, changed):
        np.save("a.npy", a := rng.normal(size=(900, 900)))
        words = ["multiply", "a.npy", "a.npy", "-o", "c.npy", "--servers=1", "--json"]
        slowly = [*words, "--memory=50MB", "--stragglers=delay:0.1"]
        with script.start(f"from skydot.cli import run; run({slowly})") as process:
            journal = folder / "c.npy.unfinished/journal.json"
            while not journal.exists() or len(json.loads(journal.read_text())["done"]) < 3:
                assert process.poll() is None
                time.sleep(0.02)
            process.send_signal(signal.SIGKILL)
        assert not os.path.exists("c.npy")
        with pytest.raises(ValueError, match="pickle"):
            np.load("c.npy.unfinished/blocks")
        if changed:
            np.save("a.npy", a := a + 1)
        assert run([*words, "--memory=50MB"]) == 0
        out, err = capfd.readouterr()
        assert ("Starting again" if changed else "Resuming from") in err
        np.testing.assert_allclose(np.load("c.npy"), a @ a, atol=1e-9)
        assert not os.path.exists("c.npy.unfinished")
        assert run([*words, "--memory=50MB"]) == 0
        resumed, whole = (
            len(json.loads(each)["report"]["rounds"]) for each in (out, capfd.readouterr().out)
        )
        assert changed or resumed < whole
