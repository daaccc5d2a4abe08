"""The two ways to keep one matrix on the servers: for streams, and for rounds."""

import itertools
import time
import weakref
from dataclasses import replace
from typing import Any

import numpy as np

from skydot._base import checks
from skydot._base.arrays import Array
from skydot._base.errors import InputError
from skydot._base.interrupts import interrupts_held
from skydot._base.sparse import is_sparse
from skydot.cluster.internal import Depot, Layout, Load, dispatcher_of
from skydot.coding.internal import (
    Holdings,
    KeptProduct,
    Operands,
    Prepared,
    are_ordinary,
    as_any_operand,
    line_norms,
)

from ._cargo.kept import KeptCargo
from ._job import Result, Settings, run_job, stream
from ._rounds.packer import Shelf
from ._watch import Watch

_STRICTEST_DEFAULT_TOLERANCE = 1e-10
_owners = itertools.count(1)


def check_keepable(a: Any, storage: float | None) -> Any:
    if storage is not None:
        checks.at_least("storage", storage, 1)
    matrix = as_any_operand("a", a)
    if matrix.ndim > 2:
        raise InputError(f"a must have one or two dimensions to be kept, got shape {matrix.shape}")
    return matrix


class _Keeping:
    def __init__(self, master: Settings) -> None:
        self._master, self._owner = master, next(_owners)
        self._dispatcher = dispatcher_of(master.cluster)
        self._abandon = weakref.finalize(self, self._dispatcher.abandoned.append, self._owner)

    def close(self) -> None:
        self._abandon.detach()
        with interrupts_held():
            self._dispatcher.forget(self._owner)


class ForStreams(_Keeping):
    """Servers hold parts of the matrix. Products that those cannot give are ordinary streams."""

    def __init__(self, master: Settings, matrix: Any, storage: float) -> None:
        super().__init__(master)
        self._dispatcher.check_open()
        names = [each.name for each in self._dispatcher.pool.servers()]
        names = [name for name in names if name not in master.cluster.distrusted] or names
        tolerance = master.tolerance or _STRICTEST_DEFAULT_TOLERANCE
        self._holdings = holdings = Holdings(matrix, names, storage, tolerance)

        def load_for(server: str) -> Load:
            shape, dtype, by_columns, write = holdings.part(server)

            def encode(room: Any) -> Array:
                write(array := room())
                return np.asarray(array)

            return Load(Layout(shape, dtype, by_columns), encode, is_sparse(matrix))

        self._depot = Depot(self._dispatcher.pool, self._owner, load_for)
        self._usable = holdings.checkable and all(matrix.shape)
        if self._usable:
            self._depot.fill(holdings.offsets, lambda: not self._dispatcher.closed)

    def run(self, operands: Operands, watch: Watch) -> Result:
        began_at, b = time.perf_counter(), operands.b
        if self._usable and not is_sparse(b) and b.size:
            norms = line_norms(b, -2)
            if are_ordinary(norms, lambda columns: b[:, columns]):
                product = KeptProduct(self._holdings, operands, self._master.tolerance, norms)
                return stream(self._master, KeptCargo(product, self._depot), began_at, watch)
        return run_job(self._master, replace(operands, a=self._holdings.matrix), watch=watch)

    def close(self) -> None:
        self._depot.close()
        super().close()


class ForRounds(_Keeping):
    """Each half of a copy goes to a server when first needed, and stays there."""

    def __init__(self, master: Settings) -> None:
        super().__init__(master)
        self._prepared: Prepared = {}
        # Room for a second round everywhere; rarer copies are made when wanted.
        self._shelf = Shelf(self._owner, room=max(16, 2 * master.cluster.servers))

    def run(self, operands: Operands, watch: Watch) -> Result:
        return run_job(self._master, operands, self._prepared, self._shelf, watch=watch)

    def close(self) -> None:
        self._shelf.room = 0
        self._prepared.clear()
        self._shelf.parcels.clear()
        super().close()
