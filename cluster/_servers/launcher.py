"""What a pool needs of whatever starts its servers: Ray, or the hosts of ``skydot serve``."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from skydot._base.errors import ClusterError
from skydot.cluster._hosts.directory import HostDirectory
from skydot.cluster._ray.session import Node

from .handle import ServerHandle
from .placement import Placement


class Launcher(ABC):
    """A node is described as Ray does it, by its ``NodeID``, ``Resources`` and ``Labels``.

    Attributes:
        errors: Those that starting a server may raise.
        on_nodes: It is called, on any thread, with the nodes that are alive when they may have
            changed.
    """

    hosts: HostDirectory
    errors: tuple[type[Exception], ...] = ClusterError, OSError
    why_dead = "Ray has died or been shut down"

    def __init__(self) -> None:
        self.on_nodes: Callable[[Sequence[Node]], None] = lambda _: None

    @abstractmethod
    def alive(self) -> bool:
        """Once it is False, no server can be started or used again."""

    @abstractmethod
    def nodes(self) -> Sequence[Node]: ...

    @abstractmethod
    def look_for_nodes(self) -> None:
        """It is called before each job, and must not wait."""

    @abstractmethod
    def start(
        self, name: str, node: str | None, placement: Placement, neighbours: int
    ) -> ServerHandle:
        """Begin to start a server, as one of ``neighbours`` there. With no node, it waits."""

    @abstractmethod
    def stop(self, server: ServerHandle) -> None: ...

    @abstractmethod
    def close(self, servers: Sequence[ServerHandle]) -> None: ...
