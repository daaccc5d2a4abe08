"""MATLAB's files: SciPy reads versions 4 to 7, and 7.3 is HDF5."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from skydot._base.errors import InputError
from skydot._base.sparse import is_sparse
from skydot._formats.extras import library
from skydot._formats.unpacking import Content, check_unpacked_size, choose

from .found import Found
from .sparse_groups import whole
from .values import compressed

_HEADER_BYTES, _COMPRESSED = 128, 15
_CLASSES = {"double", "single", "logical"} | {
    f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)
}
_COLLECTIONS_MATRIX = "Problem.A"  # In the SuiteSparse collection's files.


def is_matlab(raw: bytes) -> bool:
    if raw[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return True
    for order in "<>" if len(raw) > 20 else "":  # Version 4 has only five plausible numbers.
        kind, rows, columns, imaginary, letters = struct.unpack(f"{order}5i", raw[:20])
        sized = min(rows, columns) >= 0 and imaginary in (0, 1) and 1 < letters <= 64
        if sized and 0 <= kind - 1000 * (order == ">") < 53 and raw.startswith(b"\0", 19 + letters):
            return True
    return False


def read_matlab(content: Content) -> Found:
    from scipy.io import loadmat

    _check_size(content.raw)
    try:
        try:
            # Doubles that are whole are stored as integers. This undoes it, but for complex ones.
            with warnings.catch_warnings(action="error", category=np.exceptions.ComplexWarning):
                variables = loadmat(io.BytesIO(content.raw), mat_dtype=True)
        except np.exceptions.ComplexWarning:
            variables = loadmat(io.BytesIO(content.raw))
    except MemoryError:
        raise
    except Exception as error:  # SciPy raises many kinds.
        raise InputError(f"the MATLAB file cannot be read: {error}") from None
    arrays = dict(_arrays({k: v for k, v in variables.items() if not k.startswith("__")}, ""))
    name = choose_variable({k: v.shape for k, v in arrays.items()}, content.file_name, content.part)
    matrix = arrays[name]
    if is_sparse(matrix) and matrix.format == "csc":
        matrix = compressed("csc", matrix.data, matrix.indices, matrix.indptr, matrix.shape)
    return Found(pages_first(matrix), f"MATLAB's {name!r}")


def read_hdf5(source: Any, file_name: str, part: str | None) -> Found:
    """Arrays are stored transposed, and sparse ones as groups."""
    nodes: dict[str, Any] = {}

    def note(path: str, node: Any) -> None:
        kind = node.attrs.get("MATLAB_class", b"")
        numeric = (kind.decode() if isinstance(kind, bytes) else str(kind)) in _CLASSES
        if numeric and not path.startswith("#") and not node.attrs.get("MATLAB_empty", 0):
            nodes[path.replace("/", ".")] = node

    try:
        with library("h5py").File(source, "r") as file:
            file.visititems(note)
            shapes = {name: getattr(node, "shape", (2, 2)) for name, node in nodes.items()}
            node = nodes[name := choose_variable(shapes, file_name, part)]
            if "MATLAB_sparse" in node.attrs:
                starts, empty = whole(node["jc"]).astype(np.int64), "ir" not in node
                rows = np.zeros(0, int) if empty else whole(node["ir"]).astype(np.int64)
                values = np.zeros(0) if empty else _numbers(node["data"], node)
                shape = int(node.attrs["MATLAB_sparse"]), len(starts) - 1
                matrix = compressed("csc", values, rows, starts, shape)
            else:
                matrix = pages_first(_numbers(node, node).T)
    except (KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"the MATLAB file cannot be read: {error}") from None
    return Found(matrix, f"MATLAB's {name!r}")


def choose_variable(shapes: Mapping[str, tuple[int, ...]], file_name: str, part: str | None) -> str:
    """By default a collection's matrix, or the only variable that is more than one number."""
    if part is None and _COLLECTIONS_MATRIX in shapes:
        return _COLLECTIONS_MATRIX
    if part is None:
        large = [name for name, shape in shapes.items() if math.prod(shape) > 1]
        return choose(file_name, large or list(shapes), None)
    name = part.strip("/").replace("/", ".")
    fields = [each for each in shapes if each.endswith(f".{name}") or each == f"{name}.A"]
    return choose(
        file_name, list(shapes), fields[0] if name not in shapes and len(fields) == 1 else name
    )


def pages_first(matrix: Any) -> Any:
    """MATLAB stacks matrices along the last axes, and NumPy along the first."""
    return np.moveaxis(matrix, (0, 1), (-2, -1)) if matrix.ndim > 2 else matrix


def _numbers(data_set: Any, owner: Any) -> Any:
    values = np.asarray(whole(data_set))
    if values.dtype.names:
        parts = np.empty(values.shape, np.result_type(values["real"], np.complex64))
        parts.real, parts.imag = values["real"], values["imag"]
        return parts
    return values.astype(bool) if "logical" in str(owner.attrs["MATLAB_class"]) else values


def _arrays(variables: Mapping[str, Any], path: str) -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        dtype = getattr(value, "dtype", np.dtype(object))
        if dtype.names and value.size == 1:
            yield from _arrays({key: value.flat[0][key] for key in dtype.names}, f"{path}{name}.")
        elif dtype.kind in "biufc":
            yield path + name, value


def _check_size(raw: bytes) -> None:
    """Each variable is compressed by itself, and nothing else says how large it is."""
    order, place, total = "<" if raw[126:128] == b"IM" else ">", _HEADER_BYTES, 0
    while raw[126:128] in (b"IM", b"MI") and place + 8 <= len(raw):
        kind, size = struct.unpack_from(f"{order}2I", raw, place)
        unzip = zlib.decompressobj()
        for start in range(place + 8, min(len(raw), place + 8 + size), 1 << 16):
            if kind != _COMPRESSED or unzip.eof:
                break
            try:
                total += len(unzip.decompress(raw[start : start + (1 << 16)]))
            except zlib.error:
                raise InputError("the MATLAB file's compressed data is damaged") from None
            check_unpacked_size(total)
        place += 8 + size
