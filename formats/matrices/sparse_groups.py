"""Sparse matrices stored as a Zarr or HDF5 group of SciPy's three arrays, as by AnnData."""

from collections.abc import Sequence
from typing import Any

from skydot._base.errors import InputError
from skydot._formats.arrays.stored import check_complete

from .values import check_dense_size, compressed

_PARTS = "data", "indices", "indptr"


def sparse_form(node: Any) -> str:
    """Either "csr" or "csc" for a group that holds a sparse matrix, and otherwise nothing."""
    if node is None or hasattr(node, "dtype"):
        return ""
    said = str(node.attrs.get("encoding-type", node.attrs.get("h5sparse_format", "")))
    form = next((form for form in ("csr", "csc") if form in said), "")
    return form if form and all(part in node for part in _PARTS) else ""


def is_matrix(node: Any) -> bool:
    return hasattr(node, "dtype") or bool(sparse_form(node))


def matrices_among(root: Any, names: Sequence[str]) -> list[str]:
    """The names of arrays, with the parts of each sparse matrix replaced by their group."""
    groups = [name.rpartition("/")[0] for name in names if name.endswith("/indptr")]
    groups = [name for name in groups if sparse_form(root[name])]
    return groups + [name for name in names if name.rpartition("/")[0] not in groups]


def read_sparse(group: Any) -> Any:
    try:
        rows, columns = map(int, group.attrs.get("shape", group.attrs.get("h5sparse_shape")))
    except (TypeError, ValueError):
        raise InputError("this sparse matrix is damaged: it has no shape of two numbers") from None
    values, indices, starts = (whole(group[part]) for part in _PARTS)
    return compressed(sparse_form(group), values, indices, starts, (rows, columns))


def whole(array: Any) -> Any:
    """All of a Zarr array or an HDF5 data set, if it is complete and fits in memory."""
    check_complete(repr(array.name), array)
    check_dense_size(array.shape, array.dtype)
    return array[()]
