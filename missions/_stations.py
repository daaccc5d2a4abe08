"""The base stations that all UAVs share, as an environment for the runtime's simulator.

Each station has an uplink, a queue for its servers, and a downlink. A round starts its local copies
at once, and meanwhile codes and sends the others. An uplink carries one UAV's copies at a time, in
the order in which their rounds began. Each copy joins the queue when it has arrived, and keeps the
fastest free server until it is computed or its job ends. `_downlinks` then brings its result back.

The adaptive planner plays these same rules out in its own compiled code, so a prediction that comes
true is a check of one against the other. A change to the rules here needs the same change there.
"""

import heapq
from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial

from skydot.planner import Scenario
from skydot.planner.internal import Upload, deadline_stretch, sent_times_s, speeds_at
from skydot.runtime import Split
from skydot.runtime.internal import (
    Command,
    SimulatedJob,
    Simulator,
    TaskReturned,
    TaskState,
    Undecided,
)

from ._downlinks import Downlinks
from ._job import MissionCopy, MissionJob
from ._world import Period, World

# The order of things that happen at the same instant.
_SERVE, _ARRIVAL, _COMPUTED, _DOWNLOADED, _RESULT = range(5)


class _Station:
    def __init__(self, speeds: list[float]) -> None:
        self.speeds = speeds  # The fastest first.
        self.free = list(range(len(speeds)))  # A heap of the free servers.
        self.waiting: deque[tuple[float, MissionCopy]] = deque()  # With when each arrived.
        self.peak = 0  # The most servers that were busy at once.


class Stations:
    """``queued`` counts the copies that each station was sent and has yet to finish."""

    def __init__(self, scenario: Scenario, world: World) -> None:
        self.simulator, self.timer_stretch = Simulator(), deadline_stretch(scenario)
        self._world = world
        self._stations = {base.name: _Station(speeds_at(base)) for base in scenario.base_stations}
        self.queued = dict.fromkeys(self._stations, 0)
        self._jobs: dict[int, MissionJob] = {}  # By UAV.
        self._uplink_free_s: dict[str, float] = {}
        self._downlinks = Downlinks(self.simulator, self._downloaded, _DOWNLOADED)

    def peak_servers(self) -> dict[str, int]:
        return {name: station.peak for name, station in self._stations.items()}

    def begin(self, period: Period) -> None:
        self._period, self._began_s = period, self._world.start_s(period)
        self.simulator.restart()
        self._uplink_free_s.clear()

    def simulate(self, jobs: Sequence[MissionJob]) -> Iterator[Undecided]:
        """Fly a period's jobs on the virtual clock. It pauses wherever a policy is undecided."""
        return self.simulator.run(self, [jobs[uav] for uav in self.turns(len(jobs))])

    def turns(self, uavs: int) -> list[int]:
        """The order in which the first ``uavs`` UAVs start in this period."""
        return [uav for uav in self._period.turns() if uav < uavs]

    def carry_out(self, job: MissionJob, commands: Sequence[Command], now_s: float) -> None:
        """A round's copies share the radio, so this goes by the new rounds' orders."""
        for round in job.strategy.rounds[len(job.sent_s) :]:
            self._send_round(job, round.split, now_s)

    def end(self, job: MissionJob, now_s: float) -> None:
        costs, returned = job.costs, TaskState.RETURNED
        plain = {
            e.work for e in job.strategy.tasks if e.state is returned and e.work < costs.uncoded
        }
        job.decode_s = costs.assemble_s if len(plain) == costs.uncoded else costs.decode_s
        job.finished_s = job.enough_s + job.decode_s
        self._downlinks.cancel(job)
        out = [each for each in job.copies if each.out]
        for copy in out:
            self._release(copy)
        for name in {each.station: None for each in out}:
            if name and self._stations[name].waiting:
                self._serve(name, now_s)

    def _send_round(self, job: MissionJob, split: Split, now_s: float) -> None:
        costs, copies, round = job.costs, job.copies, len(job.sent_s) + 1
        self._jobs[job.uav], job.sent_s[round] = job, now_s
        for _ in range(split.local):
            copies.append(copy := MissionCopy(job.uav, len(copies), round))
            copy.began_s = max(job.local_free_s, now_s)
            own_s = costs.own_copy_s(job.strategy.tasks[copy.task].work)
            copy.due_s = job.local_free_s = copy.began_s + own_s
            self.simulator.at(copy.due_s, self._return, copy, _RESULT)
        if not split.offload:
            return
        uploads, first = {}, len(copies)
        for name, count in split.offload.items():
            indices = [task.work for task in job.strategy.tasks[first : first + count]]
            uploads[name], first = job.uploads.add(name, indices), first + count
        sent_s = sent_times_s(costs, uploads, now_s, self._uplink_free_s)
        self._book_uplinks(job, uploads, now_s)
        job.sent_s[round] = last_s = max(own[-1] for own in sent_s.values())
        draws = self._world.copy_draws(self._period, job.uav, round, split, self._began_s + last_s)
        drawn = iter(draws)
        for name, own in uploads.items():
            round_trip_s = costs.links[name].round_trip_s
            for upload, at_s in zip(own, sent_s[name], strict=True):
                copy = MissionCopy(job.uav, len(copies), round, name, next(drawn), upload)
                copies.append(copy)
                if copy.draws is not None:
                    copy.out = True
                    self.queued[name] += 1
                    self.simulator.at(at_s + round_trip_s, self._arrive, copy, _ARRIVAL)

    def _book_uplinks(
        self, job: MissionJob, uploads: dict[str, list[Upload]], now_s: float
    ) -> None:
        """A link is free for the next UAV once it has had the time to carry these copies."""
        coded_s = now_s
        for name, own in uploads.items():
            free_s, send_s = self._uplink_free_s.get(name, 0.0), job.costs.links[name].send_s
            if any(each.size for each in own):
                job.link_wait_s += max(0.0, free_s - coded_s - own[0].coding_s)
            for upload in own:
                coded_s += upload.coding_s
                if upload.size:
                    self._uplink_free_s[name] = free_s = max(free_s, coded_s) + upload.size * send_s

    def _arrive(self, copy: MissionCopy) -> None:
        if copy.out and copy.station:
            self._stations[copy.station].waiting.append((now_s := self.simulator.now_s, copy))
            self._serve(copy.station, now_s)

    def _serve(self, name: str, now_s: float) -> None:
        """Give the station's free servers to the copies that have waited longest."""
        station, world, period = self._stations[name], self._world, self._period
        waiting, free, at_s = station.waiting, station.free, self._began_s + now_s
        while waiting and free:
            arrived_s, copy = waiting.popleft()
            if not copy.out or copy.draws is None or copy.upload is None:
                continue
            job, factor = self._jobs[copy.uav], 1.0
            copy.server = server = heapq.heappop(free)
            copy.speed, copy.began_s = station.speeds[server], now_s
            job.server_wait_s += now_s - arrived_s
            if world.slowdowns:
                factor = world.slowdown_factor(name, period.number * len(period.sizes) + job.uav)
            link = job.costs.links[name]
            compute_s = link.server_s + link.mix_s * copy.upload.mixed_there
            service_s = world.service_s(name, server, copy.draws, compute_s, at_s)
            copy.computed_s = now_s + factor * service_s / copy.speed
            if not world.timed:  # The paper's copies come back just at the deadline.
                copy.due_s = job.sent_s[copy.round] + factor * job.costs.deadline_s
            self.simulator.at(copy.computed_s, self._computed, copy, _COMPUTED)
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
        if (job := self._jobs[copy.uav]).costs.links[name].receive_s:
            self._downlinks.add(job, name, copy)
            return None
        return self._downloaded(copy)

    def _downloaded(self, copy: MissionCopy) -> SimulatedJob | None:
        if copy.due_s > self.simulator.now_s:
            self.simulator.at(copy.due_s, self._return, copy, _RESULT)
            return None
        copy.due_s = self.simulator.now_s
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
