"""Read-only arrays whose entries are computed or converted only when they are asked for."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from skydot._base.arrays import Array


@dataclass(frozen=True, eq=False)
class View:
    """An array that calls ``read`` with each index, so that it never has to be in memory whole.

    Attributes:
        chunks: The shape of the pieces that are cheapest to read, if there are such pieces.
        stored: The array on disk that all entries come from. None means that they may come from
            anywhere, so that writing to any array or file might change them.
        whole_at_once: Whether one read of the whole array is much cheaper than many small ones.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Any], Any]
    chunks: tuple[int, ...] | None = None
    stored: Any = None
    whole_at_once: bool = False

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        return self.read(index)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self.read(...), dtype)


def converted(array: Any, dtype: DTypeLike, convert: Callable[[Array], Array]) -> View:
    """A view of an array on disk, in which ``convert`` is applied to whatever is read."""
    return View(
        tuple(array.shape),
        np.dtype(dtype),
        lambda index: convert(np.asarray(array[index]))[()],
        chunks_of(array),
        array.stored if isinstance(array, View) else array,
    )


def chunks_of(array: Any) -> tuple[int, ...] | None:
    return getattr(array, "shards", None) or getattr(array, "chunks", None)
