"""Checking the other files that an HDF5 data set takes its entries from.

Where such a source is missing or too short, HDF5 gives zeros and reports no error.
"""

import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from skydot._base.errors import InputError
from skydot._formats.extras import library

_DEEPEST_NESTING = 16


def check_sources(
    name: str, data_set: Any, check_each: Callable[[str, Any], None], depth: int = 0
) -> None:
    """Raise `InputError` unless all sources can be read. ``check_each`` may refuse one too."""
    check_each(name, data_set)
    _check_raw_files(name, data_set)
    if not data_set.is_virtual:
        return
    if depth > _DEEPEST_NESTING:
        raise InputError(f"{name} is a virtual data set whose sources lead round in a circle")
    for file_name, path, selection in _mappings(data_set):
        what = f"{name} is a virtual data set, and its source {file_name}:{path}"
        file = data_set.file if file_name == "." else _open_source(what, data_set, file_name)
        try:
            if not hasattr(source := file.get(path), "dtype"):
                raise InputError(f"{what} is missing: the file has no such data set")
            if not _holds(source, selection):
                raise InputError(f"{what} has shape {source.shape}, which is too small")
            inner = name if source.is_virtual else f"{what}, which"
            check_sources(inner, source, check_each, depth + 1)
        finally:
            if file_name != ".":
                file.close()


def _mappings(data_set: Any) -> Iterator[tuple[str, str, Any]]:
    """Each source's file, its path in that file, and the selection that is read from it."""
    unlimited = library("h5py").h5s.UNLIMITED
    for target, file_name, path, selection in data_set.virtual_sources():
        blocks = 1
        if "%b" in (file_name + path).replace("%%", ""):  # This stands for a block's number.
            starts, strides, counts, _ = target.get_regular_hyperslab()
            axis = counts.index(unlimited)
            blocks = len(range(starts[axis], data_set.shape[axis], strides[axis]))
        for block in range(blocks):
            yield _numbered(file_name, block), _numbered(path, block), selection


def _numbered(pattern: str, block: int) -> str:
    return re.sub("%[%b]", lambda found: "%" if found[0] == "%%" else str(block), pattern)


def _holds(source: Any, selection: Any) -> bool:
    """HDF5 itself checks a selection of everything, and an unlimited one grows with its source."""
    h5s = library("h5py").h5s
    if selection.get_select_type() != h5s.SEL_HYPERSLABS:
        return True
    if selection.is_regular_hyperslab() and any(
        h5s.UNLIMITED in each for each in selection.get_regular_hyperslab()
    ):
        return True
    _, last = selection.get_select_bounds() or ((), ())
    return all(index < size for index, size in zip(last, source.shape or (), strict=False))


def _open_source(what: str, data_set: Any, file_name: str) -> Any:
    """Look where HDF5 looks and in the same order, and open the file in the mode that it uses."""
    if data_set.file.driver == "fileobj":
        raise InputError(f"{what} cannot be reached from an archive or a stream; unpack the file")
    own, wanted = Path(data_set.file.filename), Path(file_name)
    prefixes = [
        *os.environ.get("HDF5_VDS_PREFIX", "").split(os.pathsep),
        os.fsdecode(data_set.id.get_access_plist().get_virtual_prefix()),
    ]
    folders = [*map(Path, filter(None, prefixes)), own.parent, Path(), own.resolve().parent]
    places = [folder / (wanted.name if wanted.is_absolute() else wanted) for folder in folders]
    problem = "is missing: there is no such file"
    for place in filter(Path.exists, [wanted] * wanted.is_absolute() + places):
        try:
            return library("h5py").File(place, data_set.file.mode)
        except OSError as error:
            problem = f"cannot be opened: {error}"
    raise InputError(f"{what} {problem}")


def _check_raw_files(name: str, data_set: Any) -> None:
    """With external storage, the bytes of a data set are in plain files, one after another."""
    if not data_set.external:
        return
    folder = Path(os.fsdecode(data_set.id.get_access_plist().get_efile_prefix()))
    left_bytes = data_set.size * data_set.dtype.itemsize
    for file_name, offset, room_bytes in data_set.external:
        place, used_bytes = folder / file_name, min(left_bytes, room_bytes)
        if used_bytes and not (place.exists() and place.stat().st_size >= offset + used_bytes):
            raise InputError(f"{name} keeps its entries in {place}, which is missing or cut short")
        left_bytes -= used_bytes
