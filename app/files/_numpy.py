"""NumPy's own files. Nothing is ever unpickled."""

import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from skydot._base.arrays import Array
from skydot._base.checks import suggestion
from skydot._base.errors import InputError

from ._numbers import check_dense_size

NPY_MAGIC, NPZ_MAGIC = b"\x93NUMPY", b"PK"


def read_npy(path: Path) -> Array:
    with open(path, "rb") as file:
        empty = _check_header(file, path.stat().st_size) == 0
    array: Array = np.load(path, mmap_mode=None if empty else "r", allow_pickle=False)
    return array


def read_npz(path: Path, name: str | None) -> Array:
    try:
        with zipfile.ZipFile(path) as archive:
            names = [
                each.removesuffix(".npy") for each in archive.namelist() if each.endswith(".npy")
            ]
            member = archive.getinfo(f"{_choose(path, names, name)}.npy")
            with archive.open(member) as file:
                _check_header(file, member.file_size)
                file.seek(0)
                return npy.read_array(file, allow_pickle=False)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"the archive cannot be read: {error}") from None


def _choose(path: Path, names: list[str], name: str | None) -> str:
    if not names:
        raise InputError("this archive holds no NumPy arrays; save a spreadsheet as CSV")
    if name is None and {"format", "shape", "data"} <= set(names):
        raise InputError("this is a SciPy sparse matrix; save its .toarray(), or use Matrix Market")
    if name is None and len(names) > 1:
        raise InputError(f"holds {', '.join(names)}; choose one, as in {path.name}:{names[0]}")
    if name is not None and name not in names:
        raise InputError(f"holds no array called {name!r}; {suggestion(name, names)}")
    return name or names[0]


def _check_header(file: IO[bytes], file_bytes: int) -> int:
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
    check_dense_size(shape, dtype)
    size = int(np.prod(shape)) * dtype.itemsize
    if file.tell() + size > file_bytes:
        raise InputError(f"the file is cut short: shape {shape} needs {size:,} bytes of data")
    return size
