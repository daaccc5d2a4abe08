"""What the driver needs of a product's numbers, whatever their kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic

from skydot._base.arrays import Array
from skydot.cluster.internal import Channel, Layout, Payload
from skydot.coding.internal import Area, Cell, Method

from .copy_routes import CopyRouter, Route
from .messages import Command
from .reporting import ProductInfo
from .sizes import TaskSizes
from .strategy import KindOfWork, Task

Decoded = tuple[Any, ProductInfo]


class ProductData(ABC, Generic[KindOfWork]):
    """Makes the inputs of a job's tasks, and the product from their results.

    The driver sets ``channel`` and ``check`` before it asks for anything.

    Attributes:
        results: By task. The driver puts each one here as it arrives.
        router: For coded copies, it plans how their halves reach a host across a link.
    """

    channel: Channel
    check: bool
    router: CopyRouter | None = None

    def __init__(self, sizes: TaskSizes) -> None:
        self.sizes = sizes
        self.results: dict[int, Array] = {}

    def can_use(self, server: str) -> bool:
        return True

    @abstractmethod
    def method(self, task: Task[KindOfWork]) -> Method:
        """The arithmetic that turns the task's two inputs into its result."""

    @abstractmethod
    def result_layout(self, task: Task[KindOfWork]) -> Layout: ...

    @abstractmethod
    def block(self, side: int, number: int) -> Payload:
        """One block of A or of B, which is made if it has not been."""

    @abstractmethod
    def payloads(self, task: Task[KindOfWork], coming: Sequence[Command]) -> list[Payload]:
        """A server's two inputs.

        ``coming`` are the commands after this task's, whose inputs may be cheaper to make with it.
        """

    def routed_payloads(self, task: Task[KindOfWork], host: str, route: Route) -> list[Payload]:
        """Carry out what the ``router`` has planned, and give the two inputs on that host."""
        raise NotImplementedError("only coded copies have routes")

    @abstractmethod
    def local_inputs(self, task: Task[KindOfWork]) -> Callable[[], Sequence[Array]]:
        """A function that gives the master's inputs. It is called on another thread."""

    def accept(self, task: Task[KindOfWork], parts: Sequence[Area]) -> None:
        """Take some parts of a tile's result into the product."""
        raise NotImplementedError("only tiles are accepted one by one")

    def prepare_check(self) -> None:
        """Do the part of the check that needs no results, while the servers work."""

    def needed(self, tasks: Sequence[Task[KindOfWork]]) -> Sequence[Task[KindOfWork]]:
        """Those of these tasks whose results `decode` reads."""
        return tasks

    @abstractmethod
    def decode(
        self, tasks: Sequence[Task[KindOfWork]], missing: Sequence[Cell], check: bool
    ) -> Decoded:
        """The product. With ``check``, it raises `WrongProduct` for one that is not A times B."""

    @abstractmethod
    def wrong(self, tasks: Sequence[Task[KindOfWork]]) -> list[int]:
        """After a failed check, the numbers of the tasks whose results were wrong."""

    def release(self) -> None:
        """Let go of shared memory."""
        self.results.clear()
