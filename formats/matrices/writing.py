"""Writing a matrix, in the format that the file's name ends in."""

import gzip
import math
from pathlib import Path
from types import SimpleNamespace
from typing import Any, BinaryIO, cast

import numpy as np
from numpy.typing import DTypeLike

from skydot._base.arrays import Array
from skydot._base.errors import InputError
from skydot._base.sparse import is_sparse
from skydot._formats import atomic
from skydot._formats.arrays.stored import Stored, check_complete, is_stored
from skydot._formats.text import PathLike, about_file

from . import chunked as _chunked
from .market import write_market
from .opening import dense
from .values import check_dense_size

_CHUNKED = (".zarr", ".h5", ".hdf5")
_OUTPUTS = (".npy", ".npz", ".mtx", ".csv", ".mtx.gz", ".csv.gz", *_CHUNKED)
_MOST_BYTES_ALSO_DENSE = 64 << 20


def check_output(path: Path) -> None:
    if not _format(path):
        raise InputError(f"{path}: the output's name must end in {', '.join(_OUTPUTS)}")
    if (kind := _format(path)) not in _CHUNKED:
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


def write_matrix(path: PathLike, product: Any) -> None:
    """Write whole or not at all. In text, a vector is one column and booleans are 0 and 1."""
    check_output(path := Path(path))
    kind = _format(path)
    product = _in_plain_form(product, kind)
    check_product(path, product.shape, product.dtype, sparse=False)
    if kind in _CHUNKED:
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
            write = write_market if kind.startswith(".mtx") else _write_csv
            if kind.endswith(".gz"):
                with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file) as zipped:
                    write(cast(BinaryIO, zipped), matrix)
            else:
                write(file, matrix)


def _in_plain_form(product: Any, kind: str) -> Any:
    """The writers take CSR matrices and plain arrays; Zarr's and HDF5's also those on disk."""
    if is_sparse(product):
        stays_sparse = product.ndim == 2 and kind.startswith((".npz", ".mtx"))
        return product.tocsr() if stays_sparse else dense(product)
    check_complete("the matrix", product)
    if is_stored(product) and kind in _CHUNKED:
        return product
    if np.ma.is_masked(array := np.asanyarray(product)):
        raise InputError("the matrix has masked entries; say what they are with .filled(value)")
    return np.asarray(array)


def _write_csv(file: BinaryIO, matrix: Array) -> None:
    for row in matrix:
        file.write(",".join(map(repr, row.tolist())).encode() + b"\n")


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
