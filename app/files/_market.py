"""Matrix Market files.

SciPy's reader is not used: it crashes on some valid files and misreads others without a word.
"""

from typing import BinaryIO

import numpy as np

from skydot._base.arrays import Array
from skydot._base.errors import InputError
from skydot._base.words import counted

from ._numbers import check_dense_size, floats, integers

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


def read_market(text: str) -> Array:
    lines = [(number, line.split()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [line for line in lines if line[1]]
    coordinate, field, symmetry = _banner(lines[0][1] if lines else [])
    lines = [line for line in lines if not line[1][0].startswith("%")]
    if not lines:
        raise InputError("the file ends before the line that gives the matrix's size")
    shape, count = _size(lines[0], coordinate, symmetry)
    check_dense_size(shape, np.complex128 if field == "complex" else np.float64)

    entries = lines[1:]
    _check_entries(entries, count, 2 * coordinate + _WORDS_BY_FIELD[field])
    values = _values(entries, field)
    if coordinate:
        rows, columns = _positions(entries, 0, shape[0]), _positions(entries, 1, shape[1])
    elif symmetry == "general":
        return values.reshape(shape, order="F")
    else:
        columns, rows = np.triu_indices(shape[0], k=symmetry == "skew-symmetric")
    if symmetry != "general":
        rows, columns, values = _mirrored(entries, rows, columns, values, symmetry)
    return _dense(shape, rows, columns, values)


def write_market(file: BinaryIO, matrix: Array) -> None:
    field = {"c": "complex", "f": "real"}.get(matrix.dtype.kind, "integer")
    rows, columns = matrix.shape
    file.write(f"%%MatrixMarket matrix array {field} general\n{rows} {columns}\n".encode())
    form = "{0.real!r} {0.imag!r}\n" if field == "complex" else "{0!r}\n"
    for column in matrix.T:
        file.write("".join(map(form.format, column.tolist())).encode())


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


def _check_entries(entries: list[Line], count: int, words_each: int) -> None:
    if len(entries) < count:
        raise InputError(
            f"the file is cut short: it promises {counted(count, 'entry', 'entries')} "
            f"and has {len(entries)}"
        )
    if len(entries) > count:
        raise InputError(f"line {entries[count][0]}: more entries than the {count} promised")
    for number, words in entries:
        if len(words) != words_each:
            raise InputError(f"line {number} has {counted(len(words), 'value')}, not {words_each}")


def _values(entries: list[Line], field: str) -> Array:
    if field == "pattern":
        return np.ones(len(entries), np.int64)
    read = integers if field.endswith("integer") else floats
    parts = [
        read([words[place] for _, words in entries], lambda n: entries[n][0])
        for place in range(-_WORDS_BY_FIELD[field], 0)
    ]
    return np.column_stack(parts).view(np.complex128)[:, 0] if field == "complex" else parts[0]


def _positions(entries: list[Line], place: int, size: int) -> Array:
    positions = integers([words[place] for _, words in entries], lambda n: entries[n][0])
    for n in np.flatnonzero((positions < 1) | (positions > size))[:1]:
        kind = "column" if place else "row"
        raise InputError(f"line {entries[n][0]}: {kind} {positions[n]} is not in 1 to {size}")
    return positions - 1


def _mirrored(
    entries: list[Line], rows: Array, columns: Array, values: Array, symmetry: str
) -> tuple[Array, Array, Array]:
    off_diagonal = rows != columns
    size = max(rows.max(initial=0), columns.max(initial=0)) + 1
    twice = off_diagonal & np.isin(rows * size + columns, columns * size + rows)
    for n in np.flatnonzero(twice)[-1:]:
        raise InputError(f"line {entries[n][0]}: a {symmetry} file may list only one triangle")
    mirror = values[off_diagonal]
    if symmetry == "skew-symmetric":
        for n in np.flatnonzero(~off_diagonal & (values != 0))[:1]:
            raise InputError(f"line {entries[n][0]}: a skew-symmetric diagonal must be zero")
        if mirror.dtype.kind in "iu" and np.abs(mirror.astype(object)).max(initial=0) >= 2**63:
            raise InputError("an entry's negative does not fit in 64 bits")
        mirror = -mirror
    elif symmetry == "hermitian":
        mirror = mirror.conj()
    return (
        np.concatenate([rows, columns[off_diagonal]]),
        np.concatenate([columns, rows[off_diagonal]]),
        np.concatenate([values, mirror]),
    )


def _dense(shape: tuple[int, int], rows: Array, columns: Array, values: Array) -> Array:
    """Entries at the same position add up, as is the custom for coordinate lists."""
    matrix = np.zeros(shape, values.dtype)
    np.add.at(matrix, (rows, columns), values)
    if values.dtype.kind in "iu":
        _, same_position = np.unique(rows * shape[1] + columns, return_inverse=True)
        rough = np.bincount(same_position, values.astype(np.float64))[same_position]
        if (np.abs(rough - matrix[rows, columns]) > 2.0**62).any():
            raise InputError("repeated entries add up to more than 64 bits can hold")
    return matrix
