"""Opening a matrix file, whose format is told by its content."""

import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from skydot._base.arrays import Array
from skydot._base.collector import collector_paused
from skydot._base.errors import InputError
from skydot._base.sparse import is_sparse
from skydot._base.words import counted
from skydot._formats.tables.sheets import is_parquet, is_workbook
from skydot._formats.tables.sources import tables_of
from skydot._formats.text import PathLike, about_file, decoded, say_how_read
from skydot._formats.unpacking import Content, check_no_part, read_content, split_source

from . import matlab as _matlab
from .bulk import read_in_bulk
from .found import Found
from .grids import from_tables
from .harwell import is_harwell_boeing, read_harwell_boeing
from .hdf5 import is_hdf5, open_hdf5
from .market import BANNER, read_market
from .numpy_files import NPY_MAGIC, is_npz, read_npy, read_npy_from, read_npz
from .octave import is_octave, read_octave
from .parquet import from_parquet
from .values import check_dense_size, check_room_for_words
from .zarr_stores import is_zarr, open_zarr

Note = Callable[[str], None]

_HEAD_BYTES = 1024
_PROMISED = {".npy": "NumPy", ".npz": "NumPy", ".parquet": "Parquet", ".xlsx": "spreadsheet"}


def read_matrix(source: PathLike, header: bool | None = None, note: Note | None = None) -> Array:
    """A matrix file of any format, as a dense array. The arguments are `open_matrix`'s."""
    matrix = open_matrix(source, header, note)
    with about_file(source):
        return dense(matrix)


def dense(matrix: Any) -> Array:
    check_dense_size(matrix.shape, matrix.dtype)
    array: Array = np.asanyarray(matrix.toarray() if is_sparse(matrix) else matrix)
    return array


def open_matrix(source: PathLike, header: bool | None = None, note: Note | None = None) -> Any:
    """A matrix file of any format. Sparse stays sparse, and what can stay on disk does.

    ``FILE:NAME`` picks one of several, and ``header`` settles whether a table's first row is
    labels. ``note`` hears how the file was understood, and any warnings; without it, those go to
    the logger ``skydot.files`` and to Python's warnings.
    """
    found, line = open_and_describe(source, header)
    if note is None:
        say_how_read(source, line, found.doubts)
    else:
        for each in [line, *(f"warning: {doubt}" for doubt in found.doubts)]:
            note(each)
    return found.matrix


def open_and_describe(source: PathLike, header: bool | None) -> tuple[Found, str]:
    """The matrix with its notes and doubts, and one line that says how the file was understood."""
    with about_file(source):
        found = _open(*split_source(source), header)
    matrix = found.matrix
    size = "×".join(map(str, matrix.shape or ())) or "scalar"
    entries = (
        f", sparse with {counted(matrix.nnz, 'entry', 'entries')}" if is_sparse(matrix) else ""
    )
    line = "; ".join([f"{size} {matrix.dtype}{entries}, from {found.source}", *found.notes])
    return found, line


def _open(path: Path, part: str | None, header: bool | None) -> Found:
    if path.is_dir() and is_zarr(path):
        return open_zarr(path, part)
    head = b""
    if path.is_file():  # Peeking would eat the start of a pipe.
        with open(path, "rb") as file:
            head = file.read(_HEAD_BYTES)
            file.seek(0)
            if is_hdf5(file):
                return _hdf5(path, head, path.name, part)
    if head.startswith(NPY_MAGIC) and part is None:
        return Found(read_npy(path), "NumPy")
    if head.startswith(b"PK") and is_npz(path):
        return read_npz(path, path.name, part)
    content = read_content(path, part)
    found = _from_content(content, header)
    if content.member:
        found.source += f" in {content.member!r}"
    return found


def _hdf5(file: Any, head: bytes, file_name: str, part: str | None) -> Found:
    opener = _matlab.read_hdf5 if head.startswith(b"MATLAB") else open_hdf5
    return opener(file, file_name, part)


@collector_paused()
def _from_content(content: Content, header: bool | None) -> Found:
    raw, file_name, part, member = content
    if is_hdf5(io.BytesIO(raw)):
        return _hdf5(io.BytesIO(raw), raw, file_name, part)
    if raw.startswith(b"PK") and is_npz(io.BytesIO(raw)):
        return read_npz(io.BytesIO(raw), file_name, part)
    if _matlab.is_matlab(raw):
        return _matlab.read_matlab(content)
    if is_workbook(raw):
        return from_tables(tables_of(content), file_name, header)
    if raw.startswith(NPY_MAGIC) or is_parquet(raw):
        check_no_part(part)
        numpy = raw.startswith(NPY_MAGIC)
        return (
            Found(read_npy_from(io.BytesIO(raw), len(raw)), "NumPy") if numpy else from_parquet(raw)
        )
    name = (member or file_name).lower()
    if kind := _PROMISED.get(Path(name).suffix):
        raise InputError(f"this is not a {kind} file")
    text = decoded(raw)
    if is_octave(text):
        return read_octave(text, file_name, part)
    if text[:200].lstrip().lower().startswith(BANNER) or re.search(r"\.mtx(\.\w+)?$", name):
        check_no_part(part)
        return Found(read_market(text), "Matrix Market")
    if is_harwell_boeing(text):
        check_no_part(part)
        return Found(read_harwell_boeing(text), "Harwell-Boeing")
    found = read_in_bulk(text, header) if part is None else None
    if found is None:
        check_room_for_words(max(map(text.count, "\n\t,;| ")))
    return found or from_tables(tables_of(content), file_name, header)
