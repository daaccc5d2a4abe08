"""NumPy's own files. Nothing is ever unpickled."""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from skydot._base.arrays import Array
from skydot._base.checks import suggestion
from skydot._base.errors import InputError

from ._numbers import check_dense_size, check_sparse_size

NPY_MAGIC, NPZ_MAGIC = b"\x93NUMPY", b"PK"


def read_npy(path: Path) -> Array:
    with open(path, "rb") as file:
        empty = _check_header(file, path.stat().st_size, mapped=True) == 0
    array: Array = np.load(path, mmap_mode=None if empty else "r", allow_pickle=False)
    return array


def read_npz(path: Path, name: str | None) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            names = [
                each.removesuffix(".npy") for each in archive.namelist() if each.endswith(".npy")
            ]

            def read(name: str) -> Array:
                member = archive.getinfo(f"{name}.npy")
                with archive.open(member) as file:
                    _check_header(file, member.file_size)
                    file.seek(0)
                    return npy.read_array(file, allow_pickle=False)

            if name is None and {"format", "shape", "data"} <= set(names):
                return _sparse(read)
            return read(choose(path, names, name))
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"the archive cannot be read: {error}") from None


def _sparse(read: Callable[[str], Array]) -> Any:
    """As ``scipy.sparse.save_npz`` writes it. SciPy would crash on indices out of range."""
    from scipy import sparse

    try:
        form, shape = read("format").astype(str).item(), tuple(read("shape").tolist())
        check_sparse_size(shape)
        if form == "coo":
            try:
                return sparse.coo_array((read("data"), (read("row"), read("col"))), shape)
            except KeyError:
                return sparse.coo_array((read("data"), tuple(read("coords"))), shape)
        if form == "dia":
            return sparse.dia_array((read("data"), read("offsets")), shape)
        kind = {"csr": sparse.csr_array, "csc": sparse.csc_array, "bsr": sparse.bsr_array}[form]
        matrix = kind((read("data"), read("indices"), read("indptr")), shape)
        matrix.check_format()
        return matrix
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"this sparse matrix is damaged: {error}") from None


def choose(path: Path, names: list[str], name: str | None) -> str:
    if not names:
        raise InputError("this file holds no arrays; save a spreadsheet as CSV")
    if name is None and len(names) > 1:
        raise InputError(f"holds {', '.join(names)}; choose one, as in {path.name}:{names[0]}")
    if name is not None and name not in names:
        raise InputError(f"holds no array called {name!r}; {suggestion(name, names)}")
    return name or names[0]


def _check_header(file: IO[bytes], file_bytes: int, mapped: bool = False) -> int:
    """The bytes of data, once it is clear that the file has them and they are numbers."""
    try:
        first_version = npy.read_magic(file) == (1, 0)
        read = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, _, dtype = read(file)
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError):
        raise InputError("the .npy header is damaged") from None
    if dtype.hasobject:
        raise InputError("holds pickled Python objects, which Skydot never loads; save numbers")
    if min(shape, default=0) < 0:
        raise InputError("the .npy header is damaged")
    size = math.prod(shape) * dtype.itemsize
    if not mapped or not size or file.tell() + size > file_bytes:
        check_dense_size(shape, dtype)
    if file.tell() + size > file_bytes:
        raise InputError(f"the file is cut short: shape {shape} needs {size:,} bytes of data")
    return size
