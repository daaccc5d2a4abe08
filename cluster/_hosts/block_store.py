"""The blocks that have reached one host, and the actions that wait for more."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np

from skydot._base.arrays import Array
from skydot.cluster._connections.memory_limit import HOST_FULL, NoRoom
from skydot.cluster._connections.messages import BlockRef, ProtocolError
from skydot.cluster._connections.shared_memory import Arena, Layout, Lease

from .local_servers import OPERAND_CLOSED

# Is given the memory of the blocks' buffers, or else the reason why one of those is gone.
Action = Callable[[list[Lease] | str], None]

_MOST_BYTES = 1 << 42
_FREED_REMEMBERED = 1 << 16  # A block that another host passes on can come after its job's end.


class _StoredBuffer:
    def __init__(self, layout: Layout, lease: Lease) -> None:
        self.layout, self.lease = layout, lease
        self.stops: dict[int, int] = {}  # For the start of each block that has arrived, its stop.

    def covers(self, wanted: BlockRef) -> bool:
        """Whether the blocks that have arrived add up to that one."""
        reached = wanted.start
        while reached < wanted.stop and self.stops.get(reached, 0) > reached:
            reached = self.stops[reached]
        return reached >= wanted.stop


class BlockStore:
    """One store serves a job's blocks and kept operands alike. The caller does the locking."""

    def __init__(self, arena: Arena) -> None:
        self._arena = arena
        self._buffers: dict[int, _StoredBuffer] = {}
        self._freed: OrderedDict[int, str] = OrderedDict()  # Each with the reason.
        self._waiting: dict[Hashable, tuple[Sequence[BlockRef], Action]] = {}

    def room_for(self, block: BlockRef) -> Array:
        """Where a block's body is received. It is read-only if the block is not to be kept.

        If there is no room for it, its whole buffer is dropped, which makes room for others.
        """
        if stored := self._buffer(block):
            try:
                self._arena.claim(stored.lease, block.own_layout.size_bytes)
                return block.body(stored.lease.array)
            except NoRoom:
                self.free([block.buffer], HOST_FULL)
        return np.broadcast_to(np.zeros((), block.layout.dtype), block.own_layout.shape)

    def has_refused(self, buffer: int) -> bool:
        return self._freed.get(buffer) == HOST_FULL

    def add(self, block: BlockRef) -> None:
        """Record that a block's body has been received."""
        if stored := self._buffers.get(block.buffer):
            stored.stops[block.start] = block.stop
            self._act_on(list(self._waiting))

    def when_stored(self, key: Hashable, blocks: Sequence[BlockRef], action: Action) -> None:
        self._waiting[key] = blocks, action
        self._act_on([key])

    def withdraw(self, key: Hashable) -> bool:
        """Drop an action, and give whether it was still waiting."""
        return self._waiting.pop(key, None) is not None

    def free(self, buffers: Iterable[int], reason: str = OPERAND_CLOSED) -> None:
        for number in buffers:
            self._buffers.pop(number, None)
            self._freed[number] = reason
        while len(self._freed) > _FREED_REMEMBERED:
            self._freed.popitem(last=False)
        self._act_on(list(self._waiting))

    def close(self) -> None:
        self.free(list(self._buffers))
        self._arena.close()

    def _act_on(self, keys: Iterable[Hashable]) -> None:
        for key in filter(self._waiting.__contains__, keys):  # An action may settle others.
            blocks, action = self._waiting[key]
            stored = [each for each in map(self._buffer, blocks) if each]
            reason = next(filter(None, (self._freed.get(each.buffer) for each in blocks)), None)
            if reason or all(map(_StoredBuffer.covers, stored, blocks)):
                del self._waiting[key]
                action(reason or [each.lease for each in stored])

    def _buffer(self, block: BlockRef) -> _StoredBuffer | None:
        """The block's buffer, which is made if it is new; None if it has been freed."""
        layout, stored = block.layout, self._buffers.get(block.buffer)
        inside = block.start <= block.stop <= layout.shape[block.axis]
        # Only the blocks that arrive take up memory, so a whole buffer may be very large.
        if not inside or layout.size_bytes >= _MOST_BYTES or (stored and stored.layout != layout):
            raise ProtocolError("a block does not fit in its buffer")
        if not stored and block.buffer not in self._freed:
            stored = self._buffers[block.buffer] = _StoredBuffer(layout, self._arena.lease(layout))
        return stored
