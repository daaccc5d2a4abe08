"""One input of a task."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakSet

from skydot.cluster._connections.messages import BlockRef
from skydot.cluster._hosts.buffers import Buffer

if TYPE_CHECKING:
    from skydot.cluster._servers.handle import ServerHandle


class Payload(NamedTuple):
    """The blocks of a buffer between ``edges``, each of which crosses to a host only once.

    Attributes:
        packed: Whether it is a sparse matrix that is packed into bytes.
        users: For a block that is kept for later jobs, the servers that have had it.
    """

    buffer: Buffer
    edges: Sequence[int]
    packed: bool = False
    users: WeakSet[ServerHandle] | None = None

    @staticmethod
    def whole(buffer: Buffer) -> Payload:
        return Payload(buffer, (0, buffer.layout.shape[buffer.axis]))

    def spans(self) -> Iterator[tuple[int, int]]:
        return itertools.pairwise(self.edges)

    def as_one_block(self) -> BlockRef:
        return self.buffer.block(self.edges[0], self.edges[-1])
