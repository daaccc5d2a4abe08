"""Operands that hold no entries until they are read: Dask's, xarray's, and views from h5py."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from skydot._base.arrays import Array
from skydot._base.errors import InputError
from skydot._formats.arrays.stored import check_complete, check_is_array, is_stored, library_of
from skydot._formats.arrays.views import View

from .number_types import numpy_type

_MOST_BYTES_COMPUTED_WHOLE = 4 << 20


def as_view(name: str, operand: Any, as_array: Callable[[str, Any], Array]) -> Any:
    """Wrap a large lazy array in a `View`, which computes only the blocks that are read.

    Any other operand is returned unchanged. ``as_array`` converts and checks each block, as it
    would an operand in memory.
    """
    if library_of(operand) == "h5py" and hasattr(operand, "_dset"):
        return _hdf5_view(name, operand)
    lazy = getattr(operand, "variable", operand) if library_of(operand) == "xarray" else operand
    if getattr(lazy, "chunks", None) and library_of(lazy) == "xarray":
        lazy = getattr(lazy, "data", lazy)  # The Dask array inside.
    is_dask = hasattr(lazy, "__dask_graph__") and hasattr(lazy, "chunksize")
    if not is_dask and (library_of(lazy) != "xarray" or getattr(lazy, "_in_memory", True)):
        return operand
    for stored in _stored_arrays(lazy):
        check_complete(f"an array that {name} is read from", stored)
    dtype = numpy_type(lazy.dtype)
    size_bytes = math.prod(lazy.shape) * dtype.itemsize  # NaN if Dask does not know the shape.
    dense = isinstance(getattr(lazy, "_meta", np.empty(0)), np.ndarray)
    if not (dense and dtype.kind in "biufc" and size_bytes > _MOST_BYTES_COMPUTED_WHOLE):
        return operand

    def read(index: Any) -> Array:
        part = lazy[index]
        block = as_array(name, part.compute())
        if block.shape != part.shape or not np.can_cast(block.dtype, dtype):
            raise InputError(
                f"{name} promises {dtype} of shape {part.shape} but computes {block.dtype} of "
                f"shape {block.shape}; correct its dtype and chunks, or pass {name}.compute()"
            )
        return block.astype(dtype, copy=False)

    if is_dask:  # Dask computes a whole array in parallel, and shared steps only once.
        return View(lazy.shape, dtype, read, lazy.chunksize, whole_at_once=True)
    on_disk = lazy.encoding.get("preferred_chunks", {})
    chunks = tuple(int(np.max(on_disk.get(dimension, 1))) for dimension in lazy.dims)
    return View(lazy.shape, dtype, read, tuple(map(min, chunks, lazy.shape)))


def _hdf5_view(name: str, view: Any) -> View:
    """Wrap the object that ``astype`` or ``fields`` of an HDF5 data set returns.

    In older versions of h5py it has no shape or dtype, so one entry is read to find the type.
    """
    data_set = vars(view)["_dset"]
    check_is_array(name, data_set)
    try:
        sample = np.asarray(view[(slice(0, 1),) * data_set.ndim])
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"{name} cannot be converted by HDF5: {error}") from None
    if sample.ndim != data_set.ndim:
        raise InputError(f"{name} has an array in each entry; pass {name}[...] to read it whole")
    return View(data_set.shape, sample.dtype, view.__getitem__, data_set.chunks, data_set)


def _stored_arrays(node: Any) -> Iterator[Any]:
    """The Zarr arrays and HDF5 data sets that can be found behind Dask's and xarray's wrappers."""
    if is_stored(node):
        yield node
    elif library_of(node) == "xarray" and hasattr(node, "get_array"):
        yield from _stored_arrays(node.get_array())
    elif library_of(node) in ("xarray", "h5netcdf"):
        for attribute in "_data", "array", "_h5ds":
            yield from _stored_arrays(getattr(node, attribute, None))
    elif hasattr(node, "__dask_graph__"):
        graph = node.__dask_graph__()
        for layer in getattr(graph, "layers", {"": graph}).values():
            # Dask keeps each array that it was given in a small layer that it has already built.
            if getattr(layer, "is_materialized", lambda: True)():
                for task in layer.values():
                    yield from _stored_arrays(getattr(task, "value", task))
