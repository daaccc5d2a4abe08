"""Checking the labels of pandas and xarray operands.

Skydot pairs A's columns with B's rows by position, but those libraries pair them by label or by the
dimension's name. Operands for which the two ways would give different products are refused.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from skydot._base.errors import InputError


@dataclass(frozen=True)
class Labels:
    """For each axis of an operand: its name in xarray, and the labels along it, if it has any."""

    names: tuple[Hashable, ...] = ()
    indexes: tuple[Any, ...] = ()


def labels_of(operand: Any) -> Labels:
    if hasattr(operand, "iloc") and hasattr(operand, "axes"):
        return Labels((), tuple(operand.axes))
    if hasattr(operand, "coords") and hasattr(operand, "indexes"):
        return Labels(tuple(operand.dims), tuple(map(operand.indexes.get, operand.dims)))
    return Labels()


def check_labels(a: Labels, b: Labels) -> None:
    by_name = bool(a.names and b.names)
    if by_name and max(len(a.names), len(b.names)) > 2:
        raise InputError(
            f"a has dimensions {a.names} and b has {b.names}; xarray would sum over all that they "
            "share, so pass .values to multiply stacks by position"
        )
    if by_name and not set(a.names) & set(b.names) == {a.names[-1]} == {b.names[0]}:
        raise InputError(
            f"a has dimensions {a.names} and b has {b.names}, but only a's last and b's first may "
            "share a name, and they must; transpose them, or pass .values to multiply by position"
        )
    if not a.indexes or not b.indexes:
        return
    columns, rows = a.indexes[-1], b.indexes[-2:][0]
    if columns is None or rows is None or columns.equals(rows):
        return
    # pandas refuses labels that differ as sets, so then pairing by position contradicts nothing.
    if by_name or set(columns) == set(rows):
        raise InputError(
            "the labels of a's columns are not those of b's rows in the same order; align them, "
            "or pass .values to multiply by position"
        )
