"""One matrix kept on the servers, in the form that its master's strategy needs."""

from dataclasses import replace
from typing import Any

import numpy as np

from skydot._base import checks
from skydot._base.arrays import Array
from skydot._base.errors import InputError
from skydot._base.sparse import is_sparse
from skydot.cluster.internal import BlockCache, BlockSpec, Layout, dispatcher_of
from skydot.coding.internal import (
    KeptProduct,
    Operands,
    RowPlacement,
    ScaledOperandCache,
    as_any_operand,
    have_safe_norms,
    line_norms,
)

from ._core.control import JobControl
from ._data.kept import KeptData
from ._job import Job, Result, Settings
from ._strategies.kept import KeptRows

_STRICTEST_DEFAULT_TOLERANCE = 1e-10


def check_keepable(a: Any, storage: float | None) -> Any:
    if storage is not None:
        checks.at_least("storage", storage, 1)
    matrix = as_any_operand("a", a)
    if matrix.ndim > 2:
        raise InputError(f"a must have one or two dimensions to be kept, got shape {matrix.shape}")
    return matrix


class KeptAsParts:
    """For a streaming master. Each server is sent its own part of the matrix at once.

    A product that these parts cannot give, as with NaN or a sparse B, is an ordinary stream.
    """

    def __init__(self, master: Settings, matrix: Any, storage: float) -> None:
        (dispatcher := dispatcher_of(master.cluster)).check_open()
        names = [each.name for each in dispatcher.pool.servers()]
        names = [name for name in names if name not in master.cluster.distrusted] or names
        tolerance = master.tolerance or _STRICTEST_DEFAULT_TOLERANCE
        self._placement = placement = RowPlacement(matrix, names, storage, tolerance)

        def part_for(server: str) -> BlockSpec:
            shape, dtype, by_columns, write = placement.part(server)

            def encode(room: Any) -> Array:
                write(array := room())
                return np.asarray(array)

            return BlockSpec(Layout(shape, dtype, by_columns), encode, is_sparse(matrix))

        self._master, self.cache = master, BlockCache(dispatcher, part_for)
        self._usable = placement.checkable and all(matrix.shape)
        if self._usable:
            self.cache.load_parts(placement.offsets)

    def run(self, operands: Operands, control: JobControl) -> Result:
        job, b = Job(self._master, control), operands.b
        if self._usable and not is_sparse(b) and b.size:
            norms = line_norms(b, -2)
            if have_safe_norms(norms, lambda columns: b[:, columns]):
                product = KeptProduct(self._placement, operands, self._master.tolerance, norms)
                return job.in_tiles(KeptData(product, self.cache), KeptRows)
        return job.run(replace(operands, a=self._placement.matrix))


class KeptAsCopies:
    """For a master in rounds. Each half of a copy goes to a server when first needed, and stays."""

    def __init__(self, master: Settings) -> None:
        self._master, self.cache = master, BlockCache(dispatcher_of(master.cluster))
        self._prepared: ScaledOperandCache = {}

    def run(self, operands: Operands, control: JobControl) -> Result:
        return Job(self._master, control).in_rounds(operands, self._prepared, self.cache)
