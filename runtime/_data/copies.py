"""The coded copies of a dense product.

Each half of a copy is encoded when it is first needed, and only once. Copies often share halves:
under t = 2, the four plain copies need only two blocks of A and two of B.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import partial

import numpy as np

from skydot._base.arrays import Array
from skydot.cluster.internal import BlockCache, BlockSpec, Layout, Payload
from skydot.coding import Code
from skydot.coding.internal import (
    Cell,
    Coder,
    Dense,
    is_right,
    smallest_detectable_error,
    weighted_sum,
)
from skydot.runtime._core.copy_routes import MixOnHost, Route
from skydot.runtime._core.messages import Command
from skydot.runtime._core.product_data import Decoded, ProductData
from skydot.runtime._core.reporting import ProductInfo
from skydot.runtime._core.sizes import CopySizes
from skydot.runtime._core.strategy import Task
from skydot.runtime._warnings import operand_changed


class CopyData(ProductData[int]):
    """With a ``cache``, the halves made from A stay on the servers for later products."""

    sizes: CopySizes

    def __init__(self, code: Code, coder: Coder, cache: BlockCache | None = None) -> None:
        self._coder, self._encoder, self._cache = coder, coder.encoder, cache
        left, right = (Layout(*self._encoder.half_layout(side)).size_bytes for side in (0, 1))
        super().__init__(CopySizes(code, coder.operands.shape, (left, right)))
        self._halves: dict[Hashable, Payload] = {}
        self._mixed: dict[tuple[str, int, int], Payload] = {}  # By host, side and half.
        self._mixed_for: set[tuple[int, int]] = set()  # The tasks and sides that use those.

    def method(self, task: Task[int]) -> Dense:
        return Dense()

    def result_layout(self, task: Task[int]) -> Layout:
        return Layout(self._encoder.result_shape, self._encoder.result_dtype)

    def block(self, side: int, number: int) -> Payload:
        if (key := self._encoder.half_key(number, side)) not in self._halves:
            layout = Layout(*self._encoder.half_layout(side))
            spec = BlockSpec(layout, partial(self._encoder.half, number, side))
            kept = self._cache.shared_block(key, spec) if self._cache and side == 0 else None
            self._halves[key] = kept or Payload.whole(self.channel.buffer(layout).fill(spec.encode))
        return self._halves[key]

    def payloads(self, task: Task[int], coming: Sequence[Command]) -> list[Payload]:
        return [self.block(side, task.work) for side in (0, 1)]

    def routed_payloads(self, task: Task[int], host: str, route: Route) -> list[Payload]:
        for step in route:
            if isinstance(step, MixOnHost):
                parts = [(self.block(step.side, n), weight) for n, weight in step.weights.items()]
                self._mixed[host, step.side, step.block] = self.channel.mix(parts, host)
            else:
                block = self.block(step.side, step.block)
                self.channel.deliver(block, host, step.source, step.patience_s)
        inputs = []
        for side in (0, 1):
            half = self.sizes.half(task.work, side)
            if mixed := self._mixed.get((host, side, half)):
                self._mixed_for.add((task.number, side))
            inputs.append(mixed or self.block(side, half))
        return inputs

    def local_inputs(self, task: Task[int]) -> Callable[[], Sequence[Array]]:
        return lambda: self._encoder.copies([task.work])[0]

    def needed(self, tasks: Sequence[Task[int]]) -> Sequence[Task[int]]:
        indices = self._coder.guard.decoding_weights(task.work for task in tasks).used
        return [task for task in tasks if task.work in indices]

    def decode(self, tasks: Sequence[Task[int]], missing: Sequence[Cell], check: bool) -> Decoded:
        coder, by_index = self._coder, {task.work: self.results[task.number] for task in tasks}
        product = coder.decoder.decode(by_index, check=check)
        decoding_error = coder.guard.decoding_error(coder.guard.decoding_weights(by_index))
        return product, ProductInfo(
            self.sizes.code,
            coder.operands.shape,
            str(coder.operands.product_dtype),
            coder.tolerance,
            coder.guard.error_estimate(by_index),
            smallest_detectable_error(self._encoder, decoding_error) if check else None,
        )

    def wrong(self, tasks: Sequence[Task[int]]) -> list[int]:
        for side, factor in enumerate((self._encoder.left, self._encoder.right)):
            if factor.has_changed():
                raise operand_changed(side)
        return [task.number for task in tasks if task.station and not self._passes(task)]

    def release(self) -> None:
        super().release()
        self._halves.clear()
        self._mixed.clear()

    def _passes(self, task: Task[int]) -> bool:
        left, right = (self._as_sent(task, side) for side in (0, 1))
        return is_right(left, right, self.results[task.number], self._coder.guard.result_error)

    def _as_sent(self, task: Task[int], side: int) -> Array:
        """A server is judged by what it was sent, since the caller may have changed A or B."""
        mixed = (task.number, side) in self._mixed_for
        weights = self.sizes.plain_weights(task.work, side) if mixed else {task.work: 1 + 0j}
        sent = [self.block(side, half).buffer.array for half in weights]
        for half, block in zip(weights, sent, strict=True):
            fresh = self._encoder.half(half, side, partial(np.empty_like, block))
            if not np.array_equal(block, fresh, equal_nan=True):
                raise operand_changed(side)
        return weighted_sum(sent, [*weights.values()], np.empty_like(sent[0])) if mixed else sent[0]
