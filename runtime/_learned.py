"""What the masters of a cluster have learned of it, for each kind of product."""

import time
from weakref import proxy

from skydot.cluster.internal import Dispatcher, Draws, ServerRow
from skydot.coding.internal import core_flops, flops

from ._core.estimates import ClusterEstimates, Knowledge
from ._schedules.chooser import ScheduleChooser


class Learned:
    """Products of one *kind* take about the same time for the same count of operations.

    ``draws`` are those of its jobs, if they are not the cluster's own.
    """

    def __init__(self, dispatcher: Dispatcher, draws: Draws | None = None) -> None:
        self._dispatcher: Dispatcher = proxy(dispatcher)
        self._draws = draws or dispatcher.draws(0)
        self.choosers: dict[object, ScheduleChooser] = {}

    @staticmethod
    def of(dispatcher: Dispatcher) -> "Learned":
        """That which the cluster's jobs share."""
        if not isinstance(dispatcher.learned, Learned):
            dispatcher.learned = Learned(dispatcher)
        return dispatcher.learned

    def chooser(self, kind: object, master_rate_share: float = 1.0) -> ScheduleChooser:
        if kind not in self.choosers:
            estimates = ClusterEstimates(core_flops() / 2, master_rate_share * flops() / 2)
            self.choosers.setdefault(kind, ScheduleChooser(estimates))
        return self.choosers[kind]

    def look(self, chooser: ScheduleChooser) -> Knowledge:
        links = self._dispatcher.emulated_links(self._draws)
        servers = self._dispatcher.available(links is not None)
        network = (links or self._dispatcher).measured({each.host for each in servers})
        return chooser.estimates.knowledge(servers, network, time.perf_counter())

    def server_row(self, blank: ServerRow) -> ServerRow:
        """The server's figures, for the kind of product of which it has done the most tasks."""
        now_s = time.perf_counter()
        rows = (each.estimates.server_row(blank, now_s) for each in self.choosers.copy().values())
        return max(rows, key=lambda row: row.tasks, default=blank)
