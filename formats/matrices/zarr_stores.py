"""Finding a matrix in a Zarr store."""

from pathlib import Path
from typing import Any

from skydot._base.errors import InputError
from skydot._formats.arrays.stored import check_complete
from skydot._formats.extras import library
from skydot._formats.unpacking import check_no_part, choose

from .conventions import decoded, zarr_attributes
from .found import Found
from .sparse_groups import is_matrix, matrices_among, read_sparse, sparse_form

_MARKS = "zarr.json", ".zarray", ".zgroup"


def is_zarr(path: Path) -> bool:
    return any((path / mark).is_file() for mark in _MARKS)


def open_zarr(path: Path, name: str | None) -> Found:
    library("zarr")
    try:
        node, source = _open(path), "Zarr"
        if hasattr(node, "dtype") or (name is None and sparse_form(node)):
            check_no_part(name)
        else:
            name = name and name.strip("/")
            if not (name and _has_matrix(path, name)):
                name = choose(path.name, matrices_among(node, _array_names(path)), name)
            node, source = _open(path / name), f"Zarr's {name!r}"
        if sparse_form(node):
            return Found(read_sparse(node), source)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"this Zarr store cannot be read: {error}") from None
    check_complete("this array", node)
    matrix, notes = decoded(node, zarr_attributes(node))
    return Found(matrix, source, notes)


def _open(folder: Path) -> Any:
    """A group's consolidated metadata is never used, since it is a copy that may be out of date."""
    zarr = library("zarr")
    found = zarr.open(str(folder.resolve()), mode="r")
    if isinstance(found, zarr.Array):
        return found
    return zarr.open_group(str(folder.resolve()), mode="r", use_consolidated=False)


def _has_matrix(store: Path, name: str) -> bool:
    return ".." not in name.split("/") and is_zarr(store / name) and is_matrix(_open(store / name))


def _array_names(folder: Path) -> list[str]:
    names = []
    for member in sorted(filter(is_zarr, folder.iterdir())):
        if hasattr(_open(member), "dtype"):
            names.append(member.name)
        else:
            names += [f"{member.name}/{inner}" for inner in _array_names(member)]
    return names
