"""Arrays on disk: memory maps, Zarr arrays and HDF5 data sets, read and written in regions."""

import contextlib
import itertools
import math
import mmap
import os
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from skydot._base.arrays import Array
from skydot._base.errors import InputError

from .hdf5_sources import check_sources
from .views import View, chunks_of

Region = tuple[slice, ...]

_UNFINISHED = "skydot_unfinished"
_MAPPED_AT_ONCE_BYTES = 4 << 20


def is_stored(array: object) -> bool:
    on_disk = _mapping(array) is not None or library_of(array) in ("zarr", "h5py")
    return on_disk or isinstance(array, View)


def check_is_array(name: str, array: Any) -> None:
    if isinstance(array, View) and array.stored is not None:
        array = array.stored
    if library_of(array) == "h5py" and not array:
        raise InputError(f"{name} is closed")
    if getattr(array, "shape", None) is None:
        raise InputError(
            f"{name} is a {type(array).__name__} with no shape; pass one of its arrays"
        )


def draws_on_other_files(array: Any) -> bool:
    if isinstance(array, View):
        return array.stored is None or draws_on_other_files(array.stored)
    return library_of(array) == "h5py" and bool(array.is_virtual or array.external)


def check_complete(name: str, array: Any) -> None:
    """Refuse an array that would give zeros in place of entries that are missing."""
    array = _behind_view(array)
    if library_of(array) == "h5py" and hasattr(array, "is_virtual"):
        check_is_array(name, array)
        check_sources(name, array, _check_finished)
    elif library_of(array) == "zarr":
        _check_finished(name, _opened_again(name, array))


def _check_finished(name: str, array: Any) -> None:
    if _UNFINISHED in array.attrs:
        raise InputError(
            f"{name} is the output of a product that did not finish; run that again, or delete "
            f"its attribute {_UNFINISHED!r}"
        )


def _opened_again(name: str, array: Any) -> Any:
    """A Zarr array with the attributes that it has now.

    A handle keeps those that it was opened with, and these may come from a group's consolidated
    metadata, which is older still.
    """
    if not hasattr(array, "store_path"):  # Version 2 of the package.
        array.attrs.refresh()
        return array
    try:
        return sys.modules["zarr"].open_array(
            array.store_path, zarr_format=array.metadata.zarr_format
        )
    except FileNotFoundError:
        raise InputError(f"{name} is no longer in its Zarr store") from None


class Stored:
    """Any array, which `reshape` can give more axes of length 1."""

    def __init__(self, source: Any, shape: tuple[int, ...] | None = None) -> None:
        self.source, self.dtype = source, np.dtype(source.dtype)
        self.shape: tuple[int, ...] = tuple(source.shape) if shape is None else shape
        self.ndim, self.nbytes = len(self.shape), math.prod(self.shape) * self.dtype.itemsize
        self.mapped = isinstance(source, np.ndarray)
        lengths = iter(chunks_of(source) or ())
        own = [(size, next(lengths, 1)) for size in source.shape]
        steps = iter(step for size, step in own if size != 1)
        self.chunks = tuple(1 if size == 1 else next(steps) for size in self.shape)

    @property
    def chunk_bytes(self) -> int:
        return max(_MAPPED_AT_ONCE_BYTES, math.prod(self.chunks) * self.dtype.itemsize)

    @property
    def whole(self) -> Region:
        return tuple(slice(0, size) for size in self.shape)

    @property
    def writable(self) -> bool:
        source = self.source
        if self.mapped:
            return bool(source.flags.writeable)
        if hasattr(source, "file"):
            return bool(source.file.mode != "r")
        return not getattr(source, "read_only", True)

    def reshape(self, shape: tuple[int, ...]) -> "Stored":
        return Stored(self.source, shape)

    def load(self) -> Array:
        """A memory map is used in place."""
        if self.mapped or (isinstance(self.source, View) and self.source.whole_at_once):
            return np.asarray(self.source).reshape(self.shape)
        return self.read(self.whole, np.empty(self.shape, self.dtype))

    def read(self, region: Region, into: Array) -> Array:
        for own, inside in self.steps(region):
            room = into[inside]
            if (buffers := _zarr_buffers(self.source)) and self.shape == self.source.shape:
                self.source.get_basic_selection(own, out=buffers.from_numpy_array(room))
            else:
                room[...] = np.reshape(self.source[own], room.shape)
            self._unmap()
        return into

    def write(self, region: Region, values: Array) -> None:
        for own, inside in self.steps(region):
            part = values[inside].astype(self.dtype, copy=False)
            self.source[own] = part.reshape([cut.stop - cut.start for cut in own])
            self._unmap()

    def copy_to(self, other: "Stored") -> None:
        for _, region in other.steps(other.whole):
            room = np.empty([cut.stop - cut.start for cut in region], self.dtype)
            other.write(region, self.read(region, room))

    def flush(self) -> None:
        if flush := getattr(self.source, "flush", None):
            flush()

    @contextlib.contextmanager
    def marked_unfinished(self) -> Iterator[None]:
        """Where the format has attributes. The mark stays if this is left by an error."""
        attributes = getattr(self.source, "attrs", {})
        attributes[_UNFINISHED] = True
        self.flush()
        yield
        self.flush()
        del attributes[_UNFINISHED]
        self.flush()

    def may_overlap(self, other: "Stored") -> bool:
        """True unless they can be shown to be apart."""
        ours, theirs = _behind_view(self.source), _behind_view(other.source)
        if ours is None or theirs is None:
            return True
        in_memory = isinstance(ours, np.ndarray) and isinstance(theirs, np.ndarray)
        if in_memory and np.may_share_memory(ours, theirs):
            return True
        (kind, place), (other_kind, other_place) = _place(ours), _place(theirs)
        return (
            bool(kind)
            and kind == other_kind
            and (None in (place, other_place) or place == other_place)
        )

    def steps(self, region: Region) -> Iterator[tuple[Region, Region]]:
        """A few chunks at a time, since the libraries copy all that they are asked for at once."""
        steps = list(self.chunks)
        by_columns = self.mapped and self.source.ndim > 1 and self.source.flags.f_contiguous
        for axis in range(self.ndim) if by_columns else reversed(range(self.ndim)):
            room = max(1, self.chunk_bytes // (math.prod(steps) * self.dtype.itemsize))
            steps[axis] *= min(room, max(1, -(-self.shape[axis] // steps[axis])))
        cuts = (
            itertools.pairwise([s.start, *range((s.start // n + 1) * n, s.stop, n), s.stop])
            for s, n in zip(region, steps, strict=True)
        )
        for box in itertools.product(*cuts):
            long = iter(
                slice(*ends) for ends, size in zip(box, self.shape, strict=True) if size != 1
            )
            own = tuple(slice(0, 1) if size == 1 else next(long) for size in self.source.shape)
            offsets = zip(box, region, strict=True)
            yield own, tuple(slice(low - s.start, high - s.start) for (low, high), s in offsets)

    def _unmap(self) -> None:
        """The pages stay in the system's cache, but no longer count as this process's."""
        source = _behind_view(self.source)
        if (mapping := _mapping(source)) is not None and source.mode != "c":
            with contextlib.suppress(AttributeError, OSError):
                mapping.madvise(mmap.MADV_DONTNEED)


def _behind_view(array: Any) -> Any:
    """The array that a view reads, which is None if that is unknown. Any other array is itself."""
    return array.stored if isinstance(array, View) else array


def _mapping(array: object) -> mmap.mmap | None:
    return getattr(array, "_mmap", None) if isinstance(array, np.memmap) else None


def _zarr_buffers(source: object) -> Any:
    """Zarr's wrapper for an array to read into, which saves it making and filling one."""
    module = sys.modules.get("zarr.core.buffer.cpu")
    return getattr(module, "NDBuffer", None) if hasattr(source, "get_basic_selection") else None


def library_of(array: object) -> str:
    """The name of the package that defines the array's type."""
    return type(array).__module__.partition(".")[0]


def _place(source: Any) -> tuple[str, object]:
    """The kind of storage, if any; and if known, what is the same for all handles on the array."""
    if library_of(source) == "zarr":
        root = getattr(source.store, "root", None)
        return "zarr", os.path.realpath(os.path.join(root, source.path)) if root else None
    if library_of(source) == "h5py":
        return "h5py", None if draws_on_other_files(source) else source.id
    name = None
    while source is not None and not isinstance(source, mmap.mmap):
        name = name or getattr(source, "filename", None)
        source = source.obj if isinstance(source, memoryview) else getattr(source, "base", None)
    if source is None:
        return "", None
    with contextlib.suppress(OSError):
        return "map", name and os.stat(name)[1:3]
    return "map", None
