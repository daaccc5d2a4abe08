"""The master's handle on its agent on a served host."""

from collections.abc import Callable

from skydot._base.arrays import Array
from skydot.cluster._connections.flow_control import LinkMeters
from skydot.cluster._connections.messages import (
    Address,
    CloseServer,
    HostReport,
    Leave,
    Message,
    OpenServer,
    ServerProcess,
)
from skydot.cluster._hosts.host import RemoteHost
from skydot.cluster._servers.handle import ServerHandle


class ServedHost(RemoteHost):
    """It is lost only when the agent is gone. Until then, its connection can be resumed.

    Attributes:
        agent: The agent's number.
        relay: The host that its connection goes through, if any.
    """

    relay: Address | None = None

    def __init__(
        self,
        agent: int,
        report: HostReport,
        meters: LinkMeters,
        on_report: Callable[[HostReport], None],
    ) -> None:
        super().__init__(report.address, meters, resumable=True)
        self.agent, self.report, self._on_report = agent, report, on_report
        self._opening: dict[int, ServerHandle] = {}

    def open_server(self, server: ServerHandle) -> None:
        server.await_connection(self)
        self._opening[server.number] = server
        self.connection.send(OpenServer(server.number))

    def close_server(self, server: ServerHandle) -> None:
        self._opening.pop(server.number, None)
        self.connection.send(CloseServer(server.number))

    def receive(self, message: Message, body: Array | None) -> None:
        match message:
            case ServerProcess(number, process_id, share_of_cores):
                if server := self._opening.pop(number, None):
                    server.runs_in(process_id, share_of_cores)
            case HostReport():
                self.report = message
                self._on_report(message)
            case _:
                super().receive(message, body)

    def close(self) -> None:
        self.connection.send(Leave())
        super().close()
