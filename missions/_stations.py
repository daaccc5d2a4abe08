"""The base stations that all UAVs share, as an environment for the runtime's simulator.

Each station has one link and one queue. A round first encodes and sends all its copies. A link
carries one UAV's copies at a time, in the order in which their rounds began. Copies then wait for
the fastest free server, and keep it until they are computed or their job ends.

The adaptive planner plays these same rules out in its own compiled code, so a prediction that comes
true is a check of one against the other. A change to the rules here needs the same change there.
"""

import heapq
from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial

from skydot.planner import Scenario
from skydot.planner.internal import speeds_at
from skydot.runtime import Split
from skydot.runtime.internal import Command, SimulatedJob, Simulator, TaskReturned, Undecided

from ._job import MissionCopy, MissionJob
from ._world import Period, World

# The order of things that happen at the same instant.
_SERVE, _ARRIVAL, _COMPUTED, _RESULT = range(4)


class _Station:
    def __init__(self, speeds: list[float]) -> None:
        self.speeds = speeds  # The fastest first.
        self.free = list(range(len(speeds)))  # A heap of the free servers.
        self.waiting: deque[tuple[float, MissionCopy]] = deque()  # With when each arrived.
        self.link_free_s = 0.0
        self.peak = 0  # The most servers that were busy at once.


class Stations:
    """``queued`` counts the copies that each station was sent and has yet to finish."""

    def __init__(self, scenario: Scenario, world: World) -> None:
        self.simulator, self.timer_stretch = Simulator(), world.deadline_stretch
        self._world = world
        self._stations = {base.name: _Station(speeds_at(base)) for base in scenario.base_stations}
        self.queued = dict.fromkeys(self._stations, 0)
        self._jobs: dict[int, MissionJob] = {}  # By UAV.

    def peak_servers(self) -> dict[str, int]:
        return {name: station.peak for name, station in self._stations.items()}

    def begin(self, period: Period) -> None:
        self._period, self._began_s = period, self._world.start_s(period)
        self.simulator.restart()
        for station in self._stations.values():
            station.link_free_s = 0.0

    def simulate(self, jobs: Sequence[MissionJob]) -> Iterator[Undecided]:
        """Fly a period's jobs on the virtual clock. It pauses wherever a policy is undecided."""
        return self.simulator.run(self, [jobs[uav] for uav in self.turns(len(jobs))])

    def turns(self, uavs: int) -> list[int]:
        """The order in which the first ``uavs`` UAVs start in this period."""
        return [uav for uav in self._period.turns() if uav < uavs]

    def carry_out(self, job: MissionJob, commands: Sequence[Command], now_s: float) -> None:
        """A round's copies are sent together, so this goes by the new rounds' orders."""
        for round in job.strategy.rounds[len(job.sent_s) :]:
            self._send_round(job, round.split, now_s)

    def end(self, job: MissionJob, now_s: float) -> None:
        job.finished_s = job.enough_s + job.costs.decode_s
        out = [each for each in job.copies if each.out]
        for copy in out:
            self._release(copy)
        for name in {each.station: None for each in out}:
            if name and self._stations[name].waiting:
                self._serve(name, now_s)

    def _send_round(self, job: MissionJob, split: Split, now_s: float) -> None:
        costs, copies, round = job.costs, job.copies, len(job.sent_s) + 1
        sent_s = max(now_s, job.busy_until_s) + split.local * costs.encode_s
        for name, count in split.offload.items():
            station, sent_s = self._stations[name], sent_s + count * costs.encode_s
            wait_s = max(0.0, station.link_free_s - sent_s)
            station.link_free_s = sent_s = sent_s + wait_s + count * costs.links[name].send_s
            job.link_wait_s += wait_s
        self._jobs[job.uav] = job
        job.sent_s[round] = job.busy_until_s = sent_s
        for _ in range(split.local):
            copies.append(copy := MissionCopy(job.uav, len(copies), round))
            copy.began_s = max(job.local_free_s, sent_s)
            copy.due_s = job.local_free_s = copy.began_s + costs.local_s
            self.simulator.at(copy.due_s, self._return, copy, _RESULT)
        if not split.offload:
            return
        draws = self._world.copy_draws(self._period, job.uav, round, split, self._began_s + sent_s)
        arriving = []
        for name, count in split.offload.items():
            numbered, draws = enumerate(draws[:count], len(copies)), draws[count:]
            own = [MissionCopy(job.uav, n, round, name, d, d is not None) for n, d in numbered]
            copies += own
            if own[0].out:
                self.queued[name] += count
                arriving.append((name, own))
        self.simulator.at(sent_s, self._arrive, arriving, _ARRIVAL)

    def _arrive(self, arriving: list[tuple[str, list[MissionCopy]]]) -> None:
        now_s = self.simulator.now_s
        for name, copies in arriving:
            self._stations[name].waiting += [(now_s, each) for each in copies]
            self._serve(name, now_s)

    def _serve(self, name: str, now_s: float) -> None:
        """Give the station's free servers to the copies that have waited longest."""
        station, world, period = self._stations[name], self._world, self._period
        waiting, free, at_s = station.waiting, station.free, self._began_s + now_s
        while waiting and free:
            arrived_s, copy = waiting.popleft()
            if not copy.out or copy.draws is None:
                continue
            job, factor = self._jobs[copy.uav], 1.0
            copy.server = server = heapq.heappop(free)
            copy.speed, copy.began_s = station.speeds[server], now_s
            job.server_wait_s += now_s - arrived_s
            if world.slowdowns:
                factor = world.slowdown_factor(name, period.number * len(period.sizes) + job.uav)
            compute_s = job.costs.links[name].server_s
            service_s = world.service_s(name, server, copy.draws, compute_s, at_s)
            copy.due_s = computed_s = now_s + factor * service_s / copy.speed
            if not world.timed:  # The paper's copies come back just at the deadline.
                copy.due_s = max(computed_s, arrived_s + factor * job.costs.deadline_s)
            self.simulator.at(computed_s, self._computed, copy, _COMPUTED)
            if server >= station.peak:
                station.peak = server + 1

    def _computed(self, copy: MissionCopy) -> SimulatedJob | None:
        if not copy.out:
            return None
        name, simulator = self._release(copy), self.simulator
        # The server is given away after the UAV has reacted, since that may cancel waiting copies.
        if self._stations[name].waiting:
            simulator.at(simulator.now_s, partial(self._serve, name), simulator.now_s, _SERVE)
        if copy.draws and copy.draws[0]:  # It is lost.
            return None
        if copy.due_s > simulator.now_s:
            simulator.at(copy.due_s, self._return, copy, _RESULT)
            return None
        return self._return(copy)

    def _return(self, copy: MissionCopy) -> SimulatedJob | None:
        job, now_s = self._jobs[copy.uav], self.simulator.now_s
        if job.strategy.done:
            return None
        job.arrived_s[copy.task] = now_s
        after_s = now_s - job.sent_s[copy.round]
        return self.simulator.notify(job, TaskReturned(copy.task, None, after_s))

    def _release(self, copy: MissionCopy) -> str:
        """Take a copy out of its station, and give the station's name."""
        assert copy.station
        self.queued[copy.station] -= 1
        if copy.server is not None:
            heapq.heappush(self._stations[copy.station].free, copy.server)
        copy.server, copy.out = None, False
        return copy.station
