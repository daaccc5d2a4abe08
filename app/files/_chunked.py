"""Zarr arrays and HDF5 data sets, whose libraries are optional."""

import os
import secrets
import shutil
from importlib import import_module
from pathlib import Path
from typing import Any

from skydot._base import atomic
from skydot._base.errors import InputError
from skydot._base.stored import Stored

from ._numpy import choose

HDF5_MAGIC = b"\x89HDF\r\n"
_ZARR_MARKS = "zarr.json", ".zarray", ".zgroup"
_CHUNK_EDGE = 724  # About 4 MB of doubles.
_NAME = "product"


def library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        kind, extra = {"zarr": ("Zarr", "zarr"), "h5py": ("HDF5", "hdf5")}[name]
        raise InputError(
            f"{kind} needs the package {name}: pip install {name}, or Skydot's extra [{extra}]"
        ) from None


def is_zarr(path: Path) -> bool:
    return any((path / mark).is_file() for mark in _ZARR_MARKS)


def open_zarr(path: Path, name: str | None) -> Any:
    zarr = library("zarr")
    try:
        found = zarr.open(str(path.resolve()), mode="r")
        if isinstance(found, zarr.Array) and name is None:
            return found
        members = {} if isinstance(found, zarr.Array) else dict(found.members(max_depth=None))
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"this Zarr store cannot be read: {error}") from None
    names = sorted(key for key, each in members.items() if isinstance(each, zarr.Array))
    return members[choose(path, names, name and name.lstrip("/"))]


def open_hdf5(path: Path, name: str | None) -> Any:
    file = library("h5py").File(path, "r")
    return file[choose(path, _data_sets(file), name and name.lstrip("/"))]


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
