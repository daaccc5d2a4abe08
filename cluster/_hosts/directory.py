"""The master's handles on all hosts of a cluster."""

from skydot.cluster._connections.flow_control import LinkMeters
from skydot.cluster._connections.shared_memory import Arena

from .host import Host, OwnHost, RemoteHost


class HostDirectory:
    """A *node* is a host's name. A handle that is lost stays lost, and a new one takes its place.

    Attributes:
        arena: The master's memory for buffers and results.
        meters: The master's own link.
        own, own_node: The master's own machine, if it can have servers that read that memory.
    """

    own: OwnHost | None = None
    own_node: str | None = None

    def __init__(self) -> None:
        self.arena, self.meters = Arena(), LinkMeters()
        self._remote: dict[str, RemoteHost] = {}

    def add(self, node: str, host: RemoteHost) -> None:
        self._remote[node] = host

    def remote(self) -> dict[str, RemoteHost]:
        """By node, those that are not lost."""
        return {node: host for node, host in self._remote.copy().items() if not host.lost}

    def find(self, node: str) -> Host | None:
        is_own = node == self.own_node and self.own and not self.own.lost
        return self.own if is_own else self._remote.get(node)

    def close(self) -> None:
        for host in filter(None, [self.own, *self._remote.copy().values()]):
            host.close()
        self.arena.close()
