"""Noticing which real servers can take work, as events for a strategy."""

import time
from collections.abc import Callable

from skydot._base.host import IdleWatch
from skydot.cluster.internal import Dispatcher

from .estimates import ClusterEstimates
from .messages import AllServersLost, CoresIdle, Event, ServerLeft
from .sender import Sender


class Membership:
    """It reports nothing without ``estimates``, since the strategy then names only stations.

    Attributes:
        hosts: The host of each server that has joined.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        estimates: ClusterEstimates | None,
        can_use: Callable[[str], bool],
        sender: Sender,
    ) -> None:
        self.hosts: dict[str, str] = {}
        self._dispatcher, self._estimates, self._can_use = dispatcher, estimates, can_use
        self._sender = sender
        self._present: set[str] = set()
        self._cores: IdleWatch | None = None

    def changes(self) -> list[Event]:
        """What has changed since the last call."""
        if not self._estimates:
            return []
        if self._dispatcher.hopeless():
            return [AllServersLost()]
        available = self._dispatcher.available(self._sender.emulates_links)
        servers = [each for each in available if self._can_use(each.name)]
        before, self._present = self._present, {each.name for each in servers}
        events: list[Event] = [*map(ServerLeft, sorted(before - self._present))]
        if new := [each for each in servers if each.name not in before]:
            self.hosts |= {each.name: each.host for each in new}
            network = self._sender.network(sorted({each.host for each in new}))
            events += self._estimates.introduce(new, network, time.perf_counter())
        if before and not self._cores:  # Not at the start, which spares short jobs the cost.
            self._cores = IdleWatch(self._dispatcher.cores)
        return [*events, CoresIdle()] if self._cores and self._cores.have_idled() else events
