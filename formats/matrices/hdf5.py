"""Finding a matrix in an HDF5 file, of which NetCDF-4 is one kind."""

import os
from typing import IO, Any

from skydot._base.errors import InputError
from skydot._formats.arrays.stored import check_complete
from skydot._formats.arrays.views import View
from skydot._formats.extras import library
from skydot._formats.unpacking import choose

from .conventions import decoded, hdf5_attributes
from .found import Found
from .numpy_files import NPY_MAGIC
from .sparse_groups import is_matrix, matrices_among, read_sparse, sparse_form

_MAGIC = b"\x89HDF\r\n"
_SMALLEST_USER_BLOCK = 512
_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def is_hdf5(file: IO[bytes]) -> bool:
    """A user block may come before the signature. Its size is 512 bytes times a power of two."""
    head, size_bytes = file.read(_SMALLEST_USER_BLOCK), file.seek(0, os.SEEK_END)
    if head.startswith((b"PK\x03\x04", NPY_MAGIC)) or head[257:262] == b"ustar":
        size_bytes = _SMALLEST_USER_BLOCK + 1  # Any later signature is that of a file inside it.
    offset = 0
    while offset < size_bytes:
        file.seek(offset)
        if file.read(len(_MAGIC)) == _MAGIC:
            return True
        offset = max(_SMALLEST_USER_BLOCK, 2 * offset)
    return False


def open_hdf5(source: Any, file_name: str, name: str | None) -> Found:
    file = library("h5py").File(source, "r")
    name = name and name.strip("/")
    if not (name and _holds_values(_follow(file, name))):
        own = [each for each in data_set_names(file) if _holds_values(file[each])]
        names = matrices_among(file, own)
        if name or not names:  # By default, a link does not compete with the file's own arrays.
            names += [each for each in _link_names(file) if each not in own + names]
        name = choose(file_name, names, name)
    node, said = _follow(file, name), f"HDF5's {name!r}"
    if sparse_form(node):
        return Found(read_sparse(node), said)
    check_complete(repr(name), node)
    attributes = hdf5_attributes(node)
    if node.file != file:
        said += f" in {node.file.filename!r}"
        if node.shape is not None:  # This view tells callers that it depends on another file.
            node = View(node.shape, node.dtype, node.__getitem__, node.chunks)
    matrix, notes = decoded(node, attributes)
    return Found(matrix, said, notes)


def data_set_names(file: Any) -> list[str]:
    """One name for each data set in the file itself, however many links lead to it."""
    names: list[str] = []
    file.visititems(lambda name, each: names.append(name) if hasattr(each, "shape") else None)
    return names


def _link_names(file: Any) -> list[str]:
    """Every name that leads to a matrix, or to nothing, so that choosing it explains why."""
    links: list[str] = []
    file.visit_links(links.append)

    def is_offered(name: str) -> bool:
        try:
            return _holds_values(_follow(file, name))
        except InputError:
            return True

    return list(filter(is_offered, links))


def _follow(file: Any, name: str) -> Any:
    """What a path leads to, through links of any kind, or None if there is no such path."""
    node = file
    for step in filter(None, name.split("/")):
        link = node.get(step, getlink=True) if hasattr(node, "keys") else None
        if link is None:
            return None
        target = ":".join(getattr(link, key) for key in ("filename", "path") if hasattr(link, key))
        if hasattr(link, "filename") and file.driver == "fileobj":
            raise InputError(f"{name!r} is a link to {target}; unpack the file to follow it")
        try:
            if hasattr(link, "path") and file.driver == "fileobj":
                # HDF5 would look for another file's data set in this one, so go step by step.
                node = _follow(file, os.path.join(node.name, link.path))
            else:
                node = node[step]
        except (KeyError, RuntimeError):
            node = None
        if node is None:
            raise InputError(f"{name!r} is a link to {target}, which cannot be found")
    return node


def _holds_values(node: Any) -> bool:
    """NetCDF stores a dimension that has no coordinates as a data set that was never written."""
    if hasattr(node, "dtype") and not hasattr(node, "shape"):  # A named type.
        return False
    return is_matrix(node) and _ONLY_A_DIMENSION not in str(node.attrs.get("NAME", ""))
