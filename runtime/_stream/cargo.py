"""What the driver needs of a product, whatever its kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from skydot._base.arrays import Array
from skydot.cluster.internal import Layout, Packing, Parcel
from skydot.coding.internal import Area, Grid, Method, Operands

from .messages import Decode, Send, SendMixed
from .tickets import Ticket


class Product(Protocol):
    @property
    def grid(self) -> Grid: ...
    @property
    def operands(self) -> Operands: ...
    @property
    def tolerance(self) -> float: ...
    @property
    def error_estimate(self) -> float: ...
    @property
    def smallest_error_detected(self) -> float: ...


class Cargo(ABC):
    """The driver sets ``packing`` and ``check`` before it asks for anything.

    Attributes:
        kind: Products of one kind take about the same time for the same `Grid.work`.
        rate_share: What is left of the master's rate for that work.
    """

    product: Product
    packing: Packing
    kind: object
    number_bytes: int
    check = True
    rate_share = 1.0
    most_amplification = 0.0
    most_tile_cells = 1 << 30

    def serves(self, server: str) -> bool:
        return True

    def new_bytes(self, bands: tuple[int, int]) -> list[int]:
        return [bands[n] * self.product.grid.band_numbers(n) * self.number_bytes for n in (0, 1)]

    def prepare_check(self) -> None:  # noqa: B027
        """The part of the check that needs no results."""

    @abstractmethod
    def method(self, ticket: Ticket) -> Method: ...

    @abstractmethod
    def layout(self, ticket: Ticket) -> Layout:
        """Of its result."""

    @abstractmethod
    def parcels(self, order: Send | SendMixed, coming: Sequence[object]) -> tuple[Parcel, Parcel]:
        """``coming`` are the orders after this one."""

    @abstractmethod
    def own_halves(self, tile: Area) -> Callable[[], Sequence[Array]]:
        """For the master, whose other thread calls it."""

    @abstractmethod
    def place(self, ticket: Ticket, result: Array, parts: Sequence[Area]) -> None: ...

    @abstractmethod
    def decode(
        self, order: Decode, used: Sequence[Ticket], mixed: Mapping[int, Array], check: bool
    ) -> Any:
        """The product. Raises `WrongProduct` if it fails its check."""

    @abstractmethod
    def wrong(self, used: Sequence[Ticket], mixed: Mapping[int, Array]) -> list[int]:
        """Which tickets are to blame for that."""

    @abstractmethod
    def release(self) -> None:
        """Let go of shared memory."""
