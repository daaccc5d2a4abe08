"""Zarr arrays and HDF5 data sets, whose libraries are optional."""

import os
import secrets
import shutil
from pathlib import Path
from typing import Any

from skydot._base import atomic
from skydot._base.errors import InputError
from skydot._base.extras import library
from skydot._base.stored import Stored
from skydot._base.unpacking import choose

from ._found import Found
from ._numbers import check_dense_size, compressed

_HDF5_MAGIC = b"\x89HDF\r\n"
_ZARR_MARKS = "zarr.json", ".zarray", ".zgroup"
_CHUNK_EDGE = 724  # About 4 MB of doubles.
_NAME = "product"


def is_zarr(path: Path) -> bool:
    return any((path / mark).is_file() for mark in _ZARR_MARKS)


def open_zarr(path: Path, name: str | None) -> Found:
    zarr = library("zarr")
    try:
        found = zarr.open(str(path.resolve()), mode="r")
        if isinstance(found, zarr.Array) and name is None:
            return Found(found, "Zarr")
        members = {} if isinstance(found, zarr.Array) else dict(found.members(max_depth=None))
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"this Zarr store cannot be read: {error}") from None
    names = sorted(key for key, each in members.items() if isinstance(each, zarr.Array))
    name = choose(path.name, names, name and name.lstrip("/"))
    return Found(members[name], f"Zarr's {name!r}")


def is_hdf5(head: bytes) -> bool:
    """A block of the writer's own may come first, as MATLAB's does."""
    return head.startswith(_HDF5_MAGIC) or head.startswith(_HDF5_MAGIC, 512)


def open_hdf5(source: Any, file_name: str, name: str | None) -> Found:
    """A group with SciPy's three arrays and a shape, as AnnData writes it, is a sparse matrix."""
    file = library("h5py").File(source, "r")
    sets = _data_sets(file)
    groups = [each.rpartition("/")[0] for each in sets if each.endswith("/indptr")]
    groups = [each for each in groups if _sparse_form(file[each])]
    if name is None or name.lstrip("/") not in sets:
        sets = groups + [each for each in sets if each.rpartition("/")[0] not in groups]
    name = choose(file_name, sets, name and name.lstrip("/"))
    found = file[name]
    if name in groups:
        values, indices, starts = (whole(found[each]) for each in ("data", "indices", "indptr"))
        shape = found.attrs.get("shape", found.attrs.get("h5sparse_shape"))
        found = compressed(_sparse_form(found), values, indices, starts, list(map(int, shape)))
    return Found(found, f"HDF5's {name!r}")


def whole(data_set: Any) -> Any:
    check_dense_size(data_set.shape, data_set.dtype)
    return data_set[()]


def _sparse_form(group: Any) -> str:
    said = str(group.attrs.get("encoding-type", group.attrs.get("h5sparse_format", "")))
    complete = {"data", "indices"} <= set(group) and {"shape", "h5sparse_shape"} & set(group.attrs)
    return next((form for form in ("csr", "csc") if form in said and complete), "")


def check_replaceable(path: Path, as_zarr: bool) -> None:
    """Replacing it must lose nothing but an earlier product."""
    opener = library("zarr" if as_zarr else "h5py")
    if as_zarr and path.exists():
        if not is_zarr(path) or not isinstance(
            opener.open(str(path.resolve()), mode="r"), opener.Array
        ):
            raise InputError("exists, and is not a single Zarr array; name another output")
        return atomic.check_writable(path.resolve().with_name(".skydot"))
    atomic.check_writable(path)
    if path.exists() and opener.is_hdf5(path):
        with opener.File(path, "r") as file:
            if set(file) - {_NAME} or file.attrs or _data_sets(file) not in ([], [_NAME]):
                raise InputError("holds other data, which would be lost; name another output")


def write_zarr(path: Path, product: Stored) -> None:
    target = path.resolve()
    draft, old = (
        target.with_name(f".skydot-{secrets.token_hex(6)}.{end}") for end in ("part", "old")
    )
    edge = _CHUNK_EDGE ** (3 - min(2, product.ndim))
    chunks = tuple(
        max(1, min(size, edge if n >= product.ndim - 2 else 1))
        for n, size in enumerate(product.shape)
    )
    try:
        array = library("zarr").create_array(
            str(draft), shape=product.shape, dtype=product.dtype, chunks=chunks
        )
        product.copy_to(Stored(array))
        if target.exists():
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


def _data_sets(file: Any) -> list[str]:
    names: list[str] = []
    file.visititems(lambda name, each: names.append(name) if hasattr(each, "dtype") else None)
    return names
