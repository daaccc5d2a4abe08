"""Choosing a matrix file's format: by content for reading, by extension for writing."""

import gzip
import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, BinaryIO, cast

import numpy as np
from numpy.typing import DTypeLike

from skydot._base import atomic
from skydot._base.arrays import Array
from skydot._base.errors import InputError
from skydot._base.pieces import is_sparse
from skydot._base.stored import Stored
from skydot._base.text import about_file, read_text

from . import _chunked
from ._csv import read_csv, write_csv
from ._market import BANNER, read_market, write_market
from ._numbers import check_dense_size
from ._numpy import NPY_MAGIC, NPZ_MAGIC, read_npy, read_npz

_OUTPUTS = (".npy", ".npz", ".mtx", ".csv", ".mtx.gz", ".csv.gz", ".zarr", ".h5", ".hdf5")
_MOST_BYTES_ALSO_DENSE = 64 << 20


def read_matrix(
    source: str, header: bool | None = None, note: Callable[[str], None] = lambda _: None
) -> Array:
    """As a dense array."""
    matrix = open_matrix(source, header, note)
    with about_file(source):
        return dense(matrix)


def dense(matrix: Any) -> Array:
    check_dense_size(matrix.shape, matrix.dtype)
    array: Array = np.asanyarray(matrix.toarray() if is_sparse(matrix) else matrix)
    return array


def open_matrix(
    source: str, header: bool | None = None, note: Callable[[str], None] = lambda _: None
) -> Any:
    """Sparse stays sparse, and what can stay on disk does. ``FILE:NAME`` picks one of several."""
    with about_file(source):
        path, name = split_source(source)
        magic = b""
        if path.is_file():  # Peeking would eat the start of a pipe.
            with open(path, "rb") as file:
                magic = file.read(len(NPY_MAGIC))
        if path.is_dir() and _chunked.is_zarr(path):
            return _chunked.open_zarr(path, name)
        if magic == _chunked.HDF5_MAGIC:
            return _chunked.open_hdf5(path, name)
        if magic == NPY_MAGIC:
            return read_npy(path)
        if magic.startswith(NPZ_MAGIC) and not magic[2:4].isalpha():
            return read_npz(path, name)
        if path.suffix.lower() in (".npy", ".npz") and path.is_file():
            raise InputError("this is not a NumPy file")
        text = read_text(path)
        if text[:200].lstrip().lower().startswith(BANNER) or _format(path).startswith(".mtx"):
            return read_market(text)
        return read_csv(text, header, note)


def split_source(source: str) -> tuple[Path, str | None]:
    """The file, and the name of an array in it if one is given."""
    named = re.fullmatch(r"(.*\.(?:npz|zarr|h5|hdf5|hdf)):(.+)", source, re.IGNORECASE)
    if named and not os.path.exists(source):
        return Path(named[1]), named[2]
    return Path(source), None


def check_output(path: Path) -> None:
    if not _format(path):
        raise InputError(f"{path}: the output's name must end in {', '.join(_OUTPUTS)}")
    if (kind := _format(path)) not in (".zarr", ".h5", ".hdf5"):
        return atomic.check_writable(path)
    with about_file(path):
        _chunked.check_replaceable(path, kind == ".zarr")


def check_product(path: Path, shape: tuple[int, ...], dtype: DTypeLike, sparse: bool) -> None:
    """Whether the output's format can hold it."""
    kind = _format(path)
    if len(shape) > 2 and kind.startswith((".csv", ".mtx")):
        raise InputError(f"{path}: a stack of matrices needs .npy, .npz, .zarr or .h5")
    if sparse and not kind.startswith((".npz", ".mtx")):
        try:
            check_dense_size(shape, dtype, "product")
        except InputError as error:
            raise InputError(f"{error}; write it as .npz or .mtx, which keep it sparse") from None


def write_matrix(path: Path, product: Any) -> None:
    """Write whole or not at all. In text, a vector is one column and booleans are 0 and 1."""
    check_output(path)
    kind = _format(path)
    if is_sparse(product) and (product.ndim == 1 or not kind.startswith((".npz", ".mtx"))):
        product = dense(product)
    if kind in (".zarr", ".h5", ".hdf5"):
        with about_file(path):
            write_chunks = _chunked.write_zarr if kind == ".zarr" else _chunked.write_hdf5
            return write_chunks(path, Stored(product))
    with atomic.replacing(path) as file:
        if kind == ".npy":
            # Given the file itself, NumPy would not say why a write fell short.
            np.save(SimpleNamespace(write=file.write), product, allow_pickle=False)
        elif kind == ".npz":
            np.savez(file, **_members(product))
        else:
            matrix = product if product.ndim == 2 else product.reshape(-1, 1)
            matrix = matrix.astype(np.uint8) if matrix.dtype == bool else matrix
            write = write_market if kind.startswith(".mtx") else write_csv
            if kind.endswith(".gz"):
                with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file) as zipped:
                    write(cast(BinaryIO, zipped), matrix)
            else:
                write(file, matrix)


def _members(product: Any) -> dict[str, Any]:
    """A sparse one as SciPy saves it; if small, also where programs expect a dense one."""
    if not is_sparse(product):
        return {"product": product}
    members = {name: getattr(product, name) for name in ("data", "indices", "indptr", "shape")}
    small = math.prod(product.shape) * product.dtype.itemsize <= _MOST_BYTES_ALSO_DENSE
    return (
        members
        | {"format": b"csr", "_is_array": True}
        | ({"product": dense(product)} if small else {})
    )


def _format(path: Path) -> str:
    return next((ending for ending in _OUTPUTS if path.name.lower().endswith(ending)), "")
