"""The master's arrays that servers compute from, and which hosts have which blocks of them."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Protocol

from skydot._base.arrays import Array
from skydot.cluster._connections.messages import BlockRef
from skydot.cluster._connections.shared_memory import Layout, Lease

_numbers = itertools.count()


class Holder(Protocol):
    def free(self, buffer: int, urgent: bool) -> None: ...


class Copies:
    """The copies of one buffer on the hosts. It does not keep the master's own memory alive.

    Attributes:
        sent: For each host, the starts of the blocks that are there or on their way.
    """

    def __init__(self) -> None:
        self.number, self.freed = next(_numbers), False
        self.sent: dict[Holder, set[int]] = {}

    def free(self, urgent: bool = True) -> None:
        """Unless it is ``urgent``, a host is told only along with its next message."""
        self.freed = True
        for host in self.sent.copy():
            host.free(self.number, urgent)
        self.sent.clear()


class Buffer:
    """An array that is filled and sent in blocks along ``axis``. A block never changes once sent.

    Attributes:
        lease: The master's own copy. It may be dropped once the only host that needs it has it,
            and there is none of a block that a host mixes.
    """

    def __init__(self, lease: Lease | None, layout: Layout, axis: int = 0) -> None:
        self.lease = lease
        self.layout, self.axis, self.copies = layout, axis, Copies()

    @property
    def array(self) -> Array:
        assert self.lease
        return self.lease.array

    def block(self, start: int, stop: int) -> BlockRef:
        return BlockRef(self.copies.number, self.layout, self.axis, start, stop)

    def fill(self, encode: Callable[[Callable[[], Array]], Array]) -> Buffer:
        """``encode`` gives the contents. Its argument gives an array that it may write to."""
        if (contents := encode(lambda: self.array)) is not self.array:
            self.array[...] = contents
        return self
