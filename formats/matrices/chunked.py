"""Writing Zarr arrays and HDF5 data sets, whose libraries are optional."""

import os
import shutil
from pathlib import Path

from skydot._base.errors import InputError
from skydot._formats import atomic
from skydot._formats.arrays.stored import Stored
from skydot._formats.extras import library

from .hdf5 import data_set_names
from .zarr_stores import is_zarr

_CHUNK_EDGE = 724  # About 4 MB of doubles.
_NAME = "product"


def check_replaceable(path: Path, as_zarr: bool) -> None:
    """Replacing it must lose nothing but an earlier product."""
    opener = library("zarr" if as_zarr else "h5py")
    target = atomic.resolved(path)
    if as_zarr and path.exists():
        if not is_zarr(path) or not isinstance(opener.open(str(target), mode="r"), opener.Array):
            raise InputError("exists, and is not a single Zarr array; name another output")
        return atomic.check_writable(target.with_name(".skydot"))
    atomic.check_writable(path)
    if path.exists() and opener.is_hdf5(path):
        with opener.File(path, "r") as file:
            if set(file) - {_NAME} or file.attrs or data_set_names(file) not in ([], [_NAME]):
                raise InputError("holds other data, which would be lost; name another output")


def write_zarr(path: Path, product: Stored) -> None:
    target = atomic.resolved(path)
    draft, old = atomic.name_beside(target, "part"), atomic.name_beside(target, "old")
    edge = _CHUNK_EDGE ** (3 - min(2, product.ndim))
    chunks = tuple(
        max(1, min(size, edge if n >= product.ndim - 2 else 1))
        for n, size in enumerate(product.shape)
    )
    try:
        draft.mkdir(0o700 if target.exists() else 0o777)  # The old array may be private.
        array = library("zarr").create_array(
            str(draft), shape=product.shape, dtype=product.dtype, chunks=chunks
        )
        product.copy_to(Stored(array))
        if target.exists():
            atomic.copy_access(target, draft)
            os.rename(target, old)
        os.rename(draft, target)
    finally:
        if old.exists() and not target.exists():
            os.rename(old, target)
        for folder in draft, old:
            shutil.rmtree(folder, ignore_errors=True)


def write_hdf5(path: Path, product: Stored) -> None:
    with atomic.replacing(path) as draft, library("h5py").File(draft.name, "w") as file:
        product.copy_to(Stored(file.create_dataset(_NAME, product.shape, product.dtype)))
