"""Choosing a matrix file's format: by content for reading, by extension for writing."""

import gzip
import os
import re
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import BinaryIO, cast

import numpy as np

from skydot._base import atomic
from skydot._base.arrays import Array
from skydot._base.errors import InputError
from skydot._base.text import about_file, read_text

from ._csv import read_csv, write_csv
from ._market import BANNER, read_market, write_market
from ._numpy import NPY_MAGIC, NPZ_MAGIC, read_npy, read_npz

_OUTPUTS = (".npy", ".npz", ".mtx", ".csv", ".mtx.gz", ".csv.gz")


def read_matrix(
    source: str, header: bool | None = None, note: Callable[[str], None] = lambda _: None
) -> Array:
    """Read a file; ``FILE.npz:NAME`` picks an array from an archive."""
    with about_file(source):
        path, name = split_source(source)
        magic = b""
        if path.is_file():  # Peeking would eat the start of a pipe.
            with open(path, "rb") as file:
                magic = file.read(len(NPY_MAGIC))
        if magic == NPY_MAGIC:
            return read_npy(path)
        if magic.startswith(NPZ_MAGIC) and not magic[2:4].isalpha():
            return read_npz(path, name)
        if path.suffix.lower() in (".npy", ".npz") and path.is_file():
            raise InputError("this is not a NumPy file")
        text = read_text(path)
        if text[:200].lstrip().lower().startswith(BANNER) or _format(path).startswith(".mtx"):
            return read_market(text)
        return read_csv(text, header, note)


def split_source(source: str) -> tuple[Path, str | None]:
    """The file, and the name of an array in it if one is given."""
    named = re.fullmatch(r"(.*\.npz):(.+)", source, re.IGNORECASE)
    if named and not os.path.exists(source):
        return Path(named[1]), named[2]
    return Path(source), None


def check_output(path: Path) -> None:
    if not _format(path):
        raise InputError(f"{path}: the output's name must end in {', '.join(_OUTPUTS)}")
    atomic.check_writable(path)


def write_matrix(path: Path, product: Array) -> None:
    """Write whole or not at all. In text, a vector is one column and booleans are 0 and 1."""
    check_output(path)
    kind = _format(path)
    with atomic.replacing(path) as file:
        if kind == ".npy":
            # Given the file itself, NumPy would not say why a write fell short.
            np.save(SimpleNamespace(write=file.write), product, allow_pickle=False)
        elif kind == ".npz":
            np.savez(file, product=product)
        else:
            matrix = product if product.ndim == 2 else product.reshape(-1, 1)
            matrix = matrix.astype(np.uint8) if matrix.dtype == bool else matrix
            write = write_market if kind.startswith(".mtx") else write_csv
            if kind.endswith(".gz"):
                with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file) as zipped:
                    write(cast(BinaryIO, zipped), matrix)
            else:
                write(file, matrix)


def _format(path: Path) -> str:
    return next((ending for ending in _OUTPUTS if path.name.lower().endswith(ending)), "")
