"""The edge server: a Ray actor that multiplies what it is sent.

Ray only starts it. It then connects to its host's agent, or to the master on the master's own
machine, and gets its tasks from there. On a served host it has a connection and a thread for each
master, and the operating system shares its core equally among those.
"""

import os
import threading
import weakref
from typing import NamedTuple

import ray

from skydot._base.host import cores
from skydot.cluster._connections.listener import LocalAddress, connect
from skydot.cluster._connections.security import Credentials
from skydot.cluster._connections.shared_memory import Handle
from skydot.coding._arithmetic.blas import core_flops

from .task_runner import TaskRunner


class ServerDetails(NamedTuple):
    process_id: int
    node: str
    share_of_cores: float  # Of its machine's, when it works at full speed.


class EdgeServer:
    def __init__(self, servers_on_machine: int) -> None:
        self._blas_threads = max(1, cores() // servers_on_machine)
        self._turns: weakref.WeakValueDictionary[LocalAddress, threading.Semaphore]
        self._turns = weakref.WeakValueDictionary()
        core_flops()

    def details(self) -> ServerDetails:
        node = ray.get_runtime_context().get_node_id()
        return ServerDetails(os.getpid(), node, self._blas_threads / cores())

    def connect(
        self,
        address: LocalAddress,
        credentials: Credentials,
        number: int,
        sample: Handle | None,
        takes_turns: bool = False,
    ) -> bool:
        """False if it cannot connect to that address, or cannot open the sample of memory.

        With ``takes_turns``, all its connections to that address compute one at a time. A master
        then gains no larger share by opening more servers.
        """
        try:
            if sample:
                sample.map()
            stream = connect(address, credentials, number)
        except OSError:
            return False
        turn = self._turns.setdefault(address, threading.Semaphore()) if takes_turns else None
        TaskRunner(self._blas_threads, turn).connection.start(lambda: stream)
        return True
