"""Turning copies into parcels, without packing anything twice."""

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial

from skydot._base.arrays import Array
from skydot.cluster.internal import Layout, Packing, Parcel
from skydot.coding.internal import Encoder, plain_indices


@dataclass
class Shelf:
    """A resident operand's halves of copies, by what they are made of."""

    owner: int
    room: int
    parcels: dict[Hashable, Parcel] = field(default_factory=dict)


class Packer:
    """Plain copies share their blocks: under t = 2, four copies need only two of A and two of B."""

    def __init__(self, encoder: Encoder, packing: Packing, shelf: Shelf | None) -> None:
        self.encode_s = 0.0
        self._encoder, self._packing, self._shelf = encoder, packing, shelf
        self._shared: dict[Hashable, Parcel] = {}
        self._sent: dict[int, tuple[Parcel, Parcel]] = {}

    def parcels(self, ticket: int, index: int) -> tuple[Parcel, Parcel]:
        self._sent[ticket] = self._parcel(index, 0), self._parcel(index, 1)
        return self._sent[ticket]

    def sent(self, ticket: int) -> list[Array]:
        """A server is judged by these halves, since the caller may have changed the operands."""
        return [self._packing.contents(parcel) for parcel in self._sent[ticket]]

    def release(self) -> None:
        self._shared.clear()
        self._sent.clear()

    def _parcel(self, index: int, side: int) -> Parcel:
        key, shelf = self._encoder.half_key(index, side), self._shelf
        if known := self._shared.get(key) or (shelf and shelf.parcels.get(key)):
            if self._packing.can_send(known):
                return known
            if shelf:
                shelf.parcels.pop(key, None)
        layout = Layout(*self._encoder.half_layout(side))
        pack = partial(self._packing.pack, layout, partial(self._encode, index, side))
        if shelf and side == 0 and len(shelf.parcels) < shelf.room:
            return shelf.parcels.setdefault(key, pack(shelf.owner))
        parcel = pack()
        if index in plain_indices(self._encoder.code):
            self._shared[key] = parcel
        return parcel

    def _encode(self, index: int, side: int, room: Callable[[], Array]) -> Array:
        start = time.perf_counter()
        half = self._encoder.half(index, side, room)
        self.encode_s += time.perf_counter() - start
        return half
