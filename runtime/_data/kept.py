"""A product with a kept operand. Servers hold their parts of A, so only B is sent."""

from collections.abc import Callable, Sequence

import numpy as np

from skydot._base.arrays import Array
from skydot._base.sparse import is_sparse
from skydot.cluster.internal import BlockCache, Buffer, Layout, Payload
from skydot.coding.internal import (
    Area,
    Cell,
    KeptProduct,
    Rows,
)
from skydot.runtime._core.messages import Command
from skydot.runtime._core.product_data import Decoded
from skydot.runtime._core.sizes import TileSizes

from .grid import GridData, GridTask, tile_of

_THIN = 8  # With fewer columns than this, memory sets the pace and not arithmetic.


class KeptData(GridData):
    product: KeptProduct

    def __init__(self, product: KeptProduct, cache: BlockCache) -> None:
        self.product, self._cache = product, cache
        b_bytes, self.number_bytes = product.operands.b.itemsize, product.result_dtype.itemsize
        self.input_bytes = b_bytes, b_bytes
        super().__init__(TileSizes(product.grid, [*self.input_bytes, self.number_bytes]))
        sparse, needed = is_sparse(product.placement.matrix), max(product.grid.needed)
        self.kind = "kept", sparse, needed, product.operands.shape[2] < _THIN, product.dtype
        self.master_rate_share = 1 / needed  # The master computes all of a cell's answers.
        self._b: Buffer | None = None
        self._accepted: dict[int, Sequence[Area]] = {}

    def can_use(self, server: str) -> bool:
        return server in self.product.placement.offsets and self._cache.has_part(server)

    def method(self, task: GridTask) -> Rows:
        return self.product.method(_holder(task), tile_of(task))

    def result_layout(self, task: GridTask) -> Layout:
        rows = sum(stop - start for start, stop in self.method(task).spans)
        return Layout((rows, self.product.operands.shape[2]), self.product.result_dtype)

    def block(self, side: int, number: int) -> Payload:
        return Payload.whole(self._staged_b())

    def payloads(self, task: GridTask, coming: Sequence[Command]) -> list[Payload]:
        return [self._cache.part(task.server or ""), self.block(1, 0)]

    def local_inputs(self, task: GridTask) -> Callable[[], Sequence[Array]]:
        inputs = self.product.placement.matrix, self._staged_b().array
        return lambda: inputs

    def accept(self, task: GridTask, parts: Sequence[Area]) -> None:
        self._accepted[task.number] = parts

    def decode(self, tasks: Sequence[GridTask], missing: Sequence[Cell], check: bool) -> Decoded:
        answers = [(self._answer(task), self._accepted[task.number]) for task in tasks]
        return self.product.decode(answers, self._staged_b().array, check), self._info(check)

    def wrong(self, tasks: Sequence[GridTask]) -> list[int]:
        answers = {task.number: self._answer(task) for task in tasks}
        return self.product.wrong(answers, self._staged_b().array)

    def release(self) -> None:
        super().release()
        self._b = None

    def _answer(self, task: GridTask) -> tuple[str | None, Area, Array]:
        return _holder(task), tile_of(task), self.results[task.number]

    def _staged_b(self) -> Buffer:
        if self._b is None:
            b = self.product.operands.b
            self._b = self.channel.buffer(Layout(b.shape, b.dtype.newbyteorder("=")), 0)
            np.copyto(self._b.array, b)
        return self._b


def _holder(task: GridTask) -> str | None:
    return task.server if task.station else None
