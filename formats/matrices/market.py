"""Matrix Market files.

SciPy's reader is not used: it crashes on some valid files and misreads others without a word.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from skydot._base.arrays import Array
from skydot._base.errors import InputError
from skydot._base.sparse import in_runs, is_sparse
from skydot._base.words import counted

from .entries import mirrored, positions, sparse
from .values import (
    LineOf,
    check_dense_size,
    check_room_for_words,
    check_sparse_size,
    floats,
    integers,
    load_in_bulk,
)

BANNER = "%%matrixmarket"

_WORDS_BY_FIELD = {
    "real": 1,
    "double": 1,
    "integer": 1,
    "unsigned-integer": 1,
    "complex": 2,
    "pattern": 0,
}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")

Line = tuple[int, list[str]]


def read_market(text: str) -> Any:
    """A list of coordinates gives a sparse matrix."""
    coordinate, field, symmetry = _banner(text.lstrip().partition("\n")[0].split())
    if (size_line := next(_lines(text), None)) is None:
        raise InputError("the file ends before the line that gives the matrix's size")
    shape, count = _size(size_line, coordinate, symmetry)
    if coordinate:
        check_sparse_size(shape)
    else:
        check_dense_size(shape, np.complex128 if field == "complex" else np.float64)

    def line_of(entry: int) -> int:
        return next(itertools.islice(_lines(text), entry + 1, None))[0]

    value_type = np.int64 if field.endswith("integer") else np.float64
    types = [np.int64] * 2 * coordinate + [value_type] * _WORDS_BY_FIELD[field]
    record = [(str(n), each) for n, each in enumerate(types)]
    bulk = load_in_bulk(text, record, comments="%", skiprows=size_line[0], ndmin=1)
    if bulk is not None and len(bulk) == count:
        parts = [bulk[name] for name, _ in record]
    else:
        parts = _word_by_word(text, count, types, line_of)

    values = _values(parts[2 * coordinate :], count)
    if coordinate:
        rows = positions(parts[0], "row", shape[0], line_of)
        columns = positions(parts[1], "column", shape[1], line_of)
    elif symmetry == "general":
        return values.reshape(shape, order="F")
    else:
        columns, rows = np.triu_indices(shape[0], k=symmetry == "skew-symmetric")
    if symmetry != "general":
        rows, columns, values = mirrored(rows, columns, values, symmetry, line_of)
    matrix = sparse(shape, rows, columns, values)
    return matrix if coordinate else matrix.toarray()


def write_market(file: BinaryIO, matrix: Any) -> None:
    field = {"c": "complex", "f": "real"}.get(matrix.dtype.kind, "integer")
    form = "{0.real!r} {0.imag!r}\n" if field == "complex" else "{0!r}\n"
    layout, count = ("coordinate", (matrix.nnz,)) if is_sparse(matrix) else ("array", ())
    sizes = " ".join(map(str, matrix.shape + count))
    file.write(f"%%MatrixMarket matrix {layout} {field} general\n{sizes}\n".encode())
    if not is_sparse(matrix):
        for column in matrix.T:
            file.write("".join(map(form.format, column.tolist())).encode())
        return
    for lines, run in in_runs(matrix):
        entries = run.tocoo()
        parts = entries.data, entries.row + (lines.start + 1), entries.col + 1
        file.write("".join(map(("{1} {2} " + form).format, *(p.tolist() for p in parts))).encode())


def _lines(text: str) -> Iterator[Line]:
    """Without comments and blank lines, so from the line that gives the size on."""
    for number, line in enumerate(re.finditer(r".*\n?", text), 1):
        if words := line[0].partition("%")[0].split():
            yield number, words


def _banner(words: list[str]) -> tuple[bool, str, str]:
    words = [word.lower() for word in words]
    if len(words) != 5 or words[:2] != [BANNER, "matrix"]:
        raise InputError("the first line must be '%%MatrixMarket matrix FORMAT FIELD SYMMETRY'")
    choices = (("coordinate", "array"), tuple(_WORDS_BY_FIELD), _SYMMETRIES)
    for word, known in zip(words[2:], choices, strict=True):
        if word not in known:
            raise InputError(f"the first line has {word!r} in place of one of {', '.join(known)}")
    if words[2:4] == ["array", "pattern"]:
        raise InputError("a pattern matrix must be in coordinate format")
    return words[2] == "coordinate", words[3], words[4]


def _size(line: Line, coordinate: bool, symmetry: str) -> tuple[tuple[int, int], int]:
    number, words = line
    if len(words) != 2 + coordinate or not all(word.lstrip("+").isdecimal() for word in words):
        wanted = "rows, columns and entries" if coordinate else "rows and columns"
        raise InputError(f"line {number} must give the numbers of {wanted}")
    rows, columns, *stated = integers(words, lambda _: number).tolist()
    if symmetry != "general" and rows != columns:
        raise InputError(f"line {number}: a {symmetry} matrix must be square, not {rows}×{columns}")
    triangle = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
    count = stated[0] if coordinate else rows * columns if symmetry == "general" else triangle
    return (rows, columns), count


def _word_by_word(text: str, count: int, types: Sequence[type], line_of: LineOf) -> list[Array]:
    """The entries' first words, their second words, and so on."""
    found = sum(1 for _ in _lines(text)) - 1
    if found < count:
        promised = counted(count, "entry", "entries")
        raise InputError(f"the file is cut short: it promises {promised} and has {found:,}")
    if found > count:
        raise InputError(f"line {line_of(count)}: more entries than the {count:,} promised")
    check_room_for_words(count * len(types))
    words: list[str] = []
    for number, own in itertools.islice(_lines(text), 1, None):
        if len(own) != len(types):
            raise InputError(f"line {number} has {counted(len(own), 'value')}, not {len(types)}")
        words += own
    return [
        (integers if kind is np.int64 else floats)(words[place :: len(types)], line_of)
        for place, kind in enumerate(types)
    ]


def _values(parts: list[Array], count: int) -> Array:
    """From none for a pattern, one, or a real and an imaginary one."""
    if len(parts) == 2:
        return np.column_stack(parts).view(np.complex128)[:, 0]
    return parts[0] if parts else np.ones(count, np.int64)
