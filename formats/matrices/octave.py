"""Octave's text format, in which comments give each variable's name, type and size."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from skydot._base.arrays import Array
from skydot._base.errors import InputError

from .entries import positions, sparse
from .found import Found
from .matlab import choose_variable, pages_first
from .values import check_dense_size, check_room_for_words, check_sparse_size, floats, integers

_VARIABLE = re.compile(r"(?m)^[#%] ?name: *(\S+) *\n+[#%] ?type: *(?:global )?(.*?) *$", re.I)
_NUMERIC = re.compile(
    r"(sparse |float )?(complex |bool |u?int\d+ )?(diagonal )?(matrix|scalar)|bool|(double_)?range"
)


class _Variable(NamedTuple):
    kind: str
    facts: dict[str, int]
    words: list[str]
    lines: list[int]


def is_octave(text: str) -> bool:
    found = _VARIABLE.search(text[:2000])
    return bool(found) and bool(
        re.search(r"(?im)^[#%] ?(rows|ndims|base)|scalar|Octave", text[:2000])
    )


def read_octave(text: str, file_name: str, part: str | None) -> Found:
    check_room_for_words(text.count(" ") + text.count("\n"))
    variables, line, heads = {}, 1, list(_VARIABLE.finditer(text))
    for head, after, before in zip(heads, [*heads[1:], None], [None, *heads], strict=False):
        line += text.count("\n", before.start() if before else 0, head.start())
        if _NUMERIC.fullmatch(head[2].lower()) and not head[1].startswith("<"):
            body = text[head.start() : after.start() if after else None]
            variables[head[1]] = _variable(head[2].lower(), body, line)
    shapes = {name: (len(each.words),) for name, each in variables.items()}
    shapes |= {name: (2,) for name, each in variables.items() if "sparse" in each.kind}
    name = choose_variable(shapes, file_name, part)
    try:
        return Found(_matrix(variables[name]), f"Octave's {name!r}")
    except KeyError as error:
        raise InputError(f"{name} lacks a line like '# {error.args[0]}: 3'") from None


def _variable(kind: str, body: str, first_line: int) -> _Variable:
    found = _Variable(kind, {}, [], [])
    for number, line in enumerate(body.split("\n"), first_line):
        if fact := re.fullmatch(r"[#%] ?(\w+): *(\d{1,15}) *", line):
            found.facts[fact[1].lower()] = int(fact[2])
        elif not line.startswith(("#", "%")):
            words = ["nan" if word == "NA" else word for word in line.split()]
            found.words.extend(words)
            found.lines.extend([number] * len(words))
    return found


def _matrix(variable: _Variable) -> Any:
    kind, facts, words, lines = variable
    if "range" in kind:
        raise InputError("this is a range; save it as a matrix, such as [1:10]")
    if "matrix" not in kind:
        return _values(kind, words, lines, 1).reshape(1, 1)
    if "ndims" in facts:
        count = facts["ndims"]
        shape = integers(words[:count], lines.__getitem__).tolist()
        if not 2 <= len(shape) == count <= 32 or min(shape) < 0:
            raise InputError(f"the line after '# ndims: {count}' must give that many sizes")
        check_dense_size(shape, np.float64)
        values = _values(kind, words[count:], lines[count:], math.prod(shape))
        return pages_first(values.reshape(shape, order="F"))
    size = facts["rows"], facts["columns"]
    if "sparse" in kind or "diagonal" in kind:
        check_sparse_size(size)
    if "diagonal" in kind:
        values = _values(kind, words, lines, min(size))
        return sparse(size, np.arange(min(size)), np.arange(min(size)), values)
    if "sparse" not in kind:
        check_dense_size(size, np.float64)
        return _values(kind, words, lines, math.prod(size)).reshape(size)
    _check_count(words, 3 * facts["nnz"])
    line_of = lines[::3].__getitem__
    rows, columns = (
        positions(integers(words[n::3], line_of), axis, size[n], line_of).astype(np.int64)
        for n, axis in enumerate(("row", "column"))
    )
    return sparse(size, rows, columns, _values(kind, words[2::3], lines[2::3], len(rows)))


def _check_count(words: list[str], count: int) -> None:
    if len(words) != count:
        raise InputError(f"its size calls for {count:,} numbers, but it has {len(words):,}")


def _values(kind: str, words: list[str], lines: list[int], count: int) -> Array:
    _check_count(words, count)
    if "complex" in kind:
        pairs = (word.strip("()").partition(",") for word in words)
        parts = [part for real, _, imaginary in pairs for part in (real, imaginary or "0")]
        return floats(parts, lambda n: lines[n // 2]).view(np.complex128)
    return (integers if re.search("int|bool", kind) else floats)(words, lines.__getitem__)
