"""The base stations that all UAVs share: a link and a queue at each, on either clock.

A round first encodes and sends all its copies. A link carries one UAV's at a time, in the order in
which their rounds began. Copies then queue for the fastest free server, and keep it until they end
or their job does.
"""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Iterator
from typing import Any

from skydot.planner import Scenario
from skydot.planner.internal import speeds_at
from skydot.runtime import Split

from ._pace import Copy, Pace
from ._world import Period, World

# In the order in which they count at one instant, so that a result just in time is not late.
_ARRIVAL, _SERVED, _RESULT, _DEADLINE = range(4)


class _Station:
    def __init__(self, speeds: list[float]) -> None:
        self.speeds, self.free = speeds, list(range(len(speeds)))  # A heap.
        self.waiting: deque[tuple[float, Copy]] = deque()  # With when each arrived.
        self.link_free_s = 0.0
        self.peak = 0


class Network:
    """``queued`` counts the copies that each station has been promised and has yet to finish."""

    def __init__(self, scenario: Scenario, world: World) -> None:
        self._world, self._order = world, itertools.count()
        self._stations = {base.name: _Station(speeds_at(base)) for base in scenario.base_stations}
        self.queued = dict.fromkeys(self._stations, 0)
        self._agenda: list[tuple[float, int, int, Any]] = []
        self._paces: dict[int, Pace] = {}
        self._began_s = 0.0
        self._period: Period

    @property
    def next_s(self) -> float:
        return self._agenda[0][0] if self._agenda else math.inf

    def peak_servers(self) -> dict[str, int]:
        return {name: station.peak for name, station in self._stations.items()}

    def begin(self, period: Period) -> None:
        self._period, self._began_s = period, self._world.start_s(period)
        self._agenda.clear()
        for station in self._stations.values():
            station.link_free_s = 0.0

    def open_round(self, pace: Pace, now_s: float, split: Split) -> None:
        costs, copies = pace.costs, pace.copies
        ready_s = max([now_s, *pace.ready_s[-1:]]) + split.local * costs.encode_s
        for name, count in split.offload.items():
            station, ready_s = self._stations[name], ready_s + count * costs.encode_s
            wait_s = max(0.0, station.link_free_s - ready_s)
            station.link_free_s = ready_s = ready_s + wait_s + count * costs.links[name].send_s
            pace.link_wait_s += wait_s
        pace.starts_s.append(now_s)
        pace.ready_s.append(ready_s)
        self._paces[pace.uav] = pace
        for _ in range(split.local):
            copies.append(copy := Copy(pace.uav, len(copies)))
            copy.began_s = max(pace.local_free_s, ready_s)
            copy.due_s = pace.local_free_s = copy.began_s + costs.local_s
            self._at(copy.due_s, _RESULT, copy)
        if not split.offload:
            return
        at_s, arriving = self._began_s + ready_s, []
        lots = self._world.lots(self._period, pace.uav, len(pace.ready_s), split, at_s)
        for name, count in split.offload.items():
            numbered, lots = enumerate(lots[:count], len(copies)), lots[count:]
            copies += (
                own := [Copy(pace.uav, n, name, lot, lot is not None) for n, lot in numbered]
            )
            if own[0].out:
                self.queued[name] += count
                arriving.append((name, own))
        self._at(ready_s, _ARRIVAL, arriving)

    def deadline_at_s(self, pace: Pace, round: int, deadline_s: float) -> float:
        return pace.ready_s[round - 1] + deadline_s * self._world.deadline_stretch

    def set_alarm(self, pace: Pace, round: int, at_s: float) -> None:
        self._at(at_s, _DEADLINE, (pace, round))

    def cancel(self, pace: Pace, now_s: float) -> None:
        """The job has what it needs."""
        out = [each for each in pace.copies if each.out]
        for copy in out:
            self._end(copy)
        for name in {each.station: None for each in out}:
            if name and self._stations[name].waiting:
                self._serve(name, now_s)

    def happenings(self, until_s: float = math.inf) -> Iterator[tuple[float, Pace, int, bool]]:
        """When, to whom, and the ticket whose result is back; or with True, the round now due."""
        agenda, paces, stations = self._agenda, self._paces, self._stations
        while agenda and agenda[0][0] <= until_s:
            now_s, kind, _, subject = heapq.heappop(agenda)
            if kind == _SERVED and subject.out:
                self._end(subject)
                if subject.due_s > now_s and not subject.lot[0]:
                    self._at(subject.due_s, _RESULT, subject)
                elif not subject.lot[0]:
                    yield now_s, paces[subject.uav], subject.ticket, False
                if stations[subject.station].waiting:
                    self._serve(subject.station, now_s)
            elif kind == _ARRIVAL:
                for name, copies in subject:
                    stations[name].waiting += [(now_s, each) for each in copies]
                    self._serve(name, now_s)
            elif kind == _RESULT:
                yield now_s, paces[subject.uav], subject.ticket, False
            elif kind == _DEADLINE:
                yield now_s, subject[0], subject[1], True

    def _serve(self, name: str, now_s: float) -> None:
        station, world, period = self._stations[name], self._world, self._period
        waiting, free, at_s = station.waiting, station.free, self._began_s + now_s
        while waiting and free:
            arrived_s, copy = waiting.popleft()
            if not copy.out or copy.lot is None:
                continue
            pace, factor = self._paces[copy.uav], 1.0
            copy.server = server = heapq.heappop(free)
            copy.speed, copy.began_s = station.speeds[server], now_s
            pace.server_wait_s += now_s - arrived_s
            if world.slowdowns:
                factor = world.surprise(name, period.number * len(period.sizes) + pace.uav)
            service_s = world.service_s(
                name, server, copy.lot, pace.costs.links[name].server_s, at_s
            )
            copy.due_s = served_s = now_s + factor * service_s / copy.speed
            if not world.timed:  # The paper's copies come back just at the deadline.
                copy.due_s = max(served_s, arrived_s + factor * pace.costs.deadline_s)
            heapq.heappush(self._agenda, (served_s, _SERVED, next(self._order), copy))
            if server >= station.peak:
                station.peak = server + 1

    def _end(self, copy: Copy) -> None:
        assert copy.station
        self.queued[copy.station] -= 1
        if copy.server is not None:
            heapq.heappush(self._stations[copy.station].free, copy.server)
        copy.server, copy.out = None, False

    def _at(self, at_s: float, kind: int, subject: object) -> None:
        heapq.heappush(self._agenda, (at_s, kind, next(self._order), subject))
