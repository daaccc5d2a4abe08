"""One matrix kept on the servers, in the form that its master's strategy needs."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from skydot._base import checks
from skydot._base.arrays import Array
from skydot._base.errors import ClusterError, InputError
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
from ._strategies.one_wave import OneWave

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

    The parts are made anew when servers have joined or left the cluster. A product that they cannot
    give, as with NaN or a sparse B, is an ordinary stream.
    """

    def __init__(self, master: Settings, matrix: Any, storage: float) -> None:
        self._master, self._matrix, self._storage = master, matrix, storage
        self._dispatcher, self._lock = dispatcher_of(master.cluster), threading.Lock()
        self._dispatcher.check_open()
        self._send_parts()
        if refusal := self.cache.refusal():
            self.cache.close()
            raise ClusterError(
                f"cannot keep this matrix: {refusal}; lower storage, or give the host more memory"
            )

    def run(self, operands: Operands, control: JobControl) -> Result:
        with self._lock:
            servers = self._dispatcher.pool.servers()
            started = {each.name for each in servers if each.process_id}
            if not started <= self._names <= {each.name for each in servers}:
                self._send_parts()  # The old cache is freed when its last job has ended.
            placement, cache = self._placement, self.cache
        job, b = Job(self._master, control), operands.b
        if self._usable and not is_sparse(b) and b.size:
            norms = line_norms(b, -2)
            if have_safe_norms(norms, lambda columns: b[:, columns]):
                product = KeptProduct(placement, operands, self._master.tolerance, norms)
                return job.in_tiles(KeptData(product, cache), OneWave)
        return job.run(replace(operands, a=placement.matrix))

    def _send_parts(self) -> None:
        master, matrix = self._master, self._matrix
        names = [each.name for each in self._dispatcher.pool.servers()]
        trusted = [name for name in names if name not in master.cluster.distrusted] or names
        tolerance = master.tolerance or _STRICTEST_DEFAULT_TOLERANCE
        placement = RowPlacement(matrix, trusted, self._storage, tolerance)

        def part_for(server: str) -> BlockSpec:
            shape, dtype, by_columns, write = placement.part(server)

            def encode(room: Any) -> Array:
                write(array := room())
                return np.asarray(array)

            return BlockSpec(Layout(shape, dtype, by_columns), encode, is_sparse(matrix))

        self._names, self._placement = set(names), placement
        self.cache = BlockCache(self._dispatcher.pool, part_for)
        self._usable = placement.checkable and all(matrix.shape)
        if self._usable:
            self.cache.load_parts(placement.offsets)


class KeptAsCopies:
    """For a master in rounds. Each half of a copy goes to a server when first needed, and stays."""

    def __init__(self, master: Settings) -> None:
        self._master, self.cache = master, BlockCache(dispatcher_of(master.cluster).pool)
        self._prepared: ScaledOperandCache = {}

    def run(self, operands: Operands, control: JobControl) -> Result:
        return Job(self._master, control).in_rounds(operands, self._prepared, self.cache)
