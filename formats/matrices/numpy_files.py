"""NumPy's own files. Nothing is ever unpickled."""

import math
import tokenize
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from skydot._base.arrays import Array
from skydot._base.errors import InputError
from skydot._formats.unpacking import ARCHIVE_DAMAGE, choose

from .found import Found
from .values import check_dense_size, check_sparse_size, compressed

NPY_MAGIC = b"\x93NUMPY"


def read_npy(path: Path) -> Array:
    with open(path, "rb") as file:
        empty = _check_header(file, path.stat().st_size, mapped=True) == 0
    array: Array = np.load(path, mmap_mode=None if empty else "r", allow_pickle=False)
    return array


def read_npy_from(file: IO[bytes], size_bytes: int) -> Array:
    _check_header(file, size_bytes)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def is_npz(file: Path | IO[bytes]) -> bool:
    try:
        with zipfile.ZipFile(file) as archive:
            return any(each.endswith(".npy") for each in archive.namelist())
    except ARCHIVE_DAMAGE:
        return False


def read_npz(file: Path | IO[bytes], file_name: str, name: str | None) -> Found:
    try:
        with zipfile.ZipFile(file) as archive:
            names = [
                each.removesuffix(".npy") for each in archive.namelist() if each.endswith(".npy")
            ]

            def read(name: str) -> Array:
                member = archive.getinfo(f"{name}.npy")
                with archive.open(member) as inner:
                    return read_npy_from(inner, member.file_size)

            if name is None and {"format", "shape", "data"} <= set(names):
                return Found(_sparse(read), "SciPy's .npz")
            name = choose(file_name, names, name)
            return Found(read(name), f"NumPy's {name!r}")
    except ARCHIVE_DAMAGE as error:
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
        return compressed(form, read("data"), read("indices"), read("indptr"), shape)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"this sparse matrix is damaged: {error}") from None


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
