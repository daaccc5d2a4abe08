"""Results on their way back from the base stations.

A station's downlink carries one result at a time, the oldest first. A UAV may be receiving from
several stations at once, and its radio is then shared among them. So whenever one of its downloads
begins or ends, the others change their speed, and the time of the next to end is worked out anew.
"""

from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass

from skydot.planner.internal import fair_share
from skydot.runtime.internal import SimulatedJob, Simulator

from ._job import MissionCopy, MissionJob


@dataclass(slots=True, eq=False)
class _Download:
    job: MissionJob
    station: str
    copy: MissionCopy
    left_s: float  # On the link at its full rate, as of ``since_s``.
    since_s: float = 0.0
    speed: float = 0.0  # As a share of that rate.


class Downlinks:
    """``deliver`` is called for each result that has crossed, at that ``rank`` of the simulator."""

    def __init__(
        self, simulator: Simulator, deliver: Callable[[MissionCopy], SimulatedJob | None], rank: int
    ) -> None:
        self._simulator, self._deliver, self._rank = simulator, deliver, rank
        self._queues: defaultdict[str, deque[_Download]] = defaultdict(
            deque
        )  # The first is under way.
        self._under_way: defaultdict[int, list[_Download]] = defaultdict(list)  # By UAV.
        self._next: dict[int, tuple[_Download]] = {}  # By UAV, the subject of its one valid action.

    def add(self, job: MissionJob, station: str, copy: MissionCopy) -> None:
        queue = self._queues[station]
        queue.append(download := _Download(job, station, copy, job.costs.links[station].receive_s))
        if len(queue) == 1:
            self._begin(download)

    def cancel(self, job: MissionJob) -> None:
        """The job has ended. Its results that still wait are dropped when their turn comes."""
        self._next.pop(job.uav, None)
        for download in self._under_way.pop(job.uav, ()):
            self._free(download.station)

    def _begin(self, download: _Download) -> None:
        self._under_way[download.job.uav].append(download)
        self._share(download.job)

    def _free(self, station: str) -> None:
        queue = self._queues[station]
        queue.popleft()
        while queue and queue[0].job.strategy.done:
            queue.popleft()
        if queue:
            self._begin(queue[0])

    def _share(self, job: MissionJob) -> None:
        now_s, own = self._simulator.now_s, self._under_way[job.uav]
        demands = [job.costs.links[each.station].receive_share for each in own]
        share = fair_share(demands)
        for each, demand in zip(own, demands, strict=True):
            each.left_s = max(0.0, each.left_s - each.speed * (now_s - each.since_s))
            each.since_s, each.speed = now_s, min(1.0, share / demand)
        first = min(own, key=lambda each: each.left_s / each.speed)
        self._next[job.uav] = subject = (first,)
        self._simulator.at(now_s + first.left_s / first.speed, self._end, subject, self._rank)

    def _end(self, subject: tuple[_Download]) -> SimulatedJob | None:
        (download,) = subject
        if self._next.get(uav := download.job.uav) is not subject:
            return None
        self._under_way[uav].remove(download)
        self._free(download.station)
        if self._next[uav] is subject and self._under_way[uav]:
            self._share(download.job)
        return self._deliver(download.copy)
