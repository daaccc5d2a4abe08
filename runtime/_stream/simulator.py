"""Runs the streaming machine on a virtual clock, job after job, with no matrices."""

import heapq
import itertools
import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

from skydot._base.arrays import Shape
from skydot.cluster.internal import Available, Timing, Trial, Uplinks, draw, server_names
from skydot.cluster.stragglers import Effect, Model, Trip
from skydot.coding.internal import Grid
from skydot.runtime._hardware import Hardware
from skydot.runtime._measurements import Measurements
from skydot.runtime._report import Report

from .log import JobLog, Step
from .machine import StreamMachine
from .messages import MASTER, Cancel, Decode, Event, Failed, Returned, Send, SendMixed, Setup, Wake
from .records import Errand, Records
from .reporting import copy_reports, round_reports, station_of

_NUMBER_BYTES = 8
_MOST_AMPLIFICATION = 2000  # As for float64 at its default tolerance.


@dataclass(eq=False)
class _Task:
    errand: Errand
    effect: Effect
    seen: Measurements
    deliver: Callable[[], None]
    arrived_s: float = math.inf
    began_s: float = math.inf
    computed_s: float = math.inf
    fetch_s: float = 0.0
    over: bool = False


@dataclass
class _Job:
    machine: StreamMachine
    log: JobLog
    began_s: float
    events: list[Event]
    tasks: dict[int, _Task] = field(default_factory=dict)
    sent: Counter[tuple[int, str]] = field(default_factory=Counter)
    wake_s: float = math.inf


class VirtualCluster:
    """Each server computes one tile at a time. The master spends a call's time on each that it
    sends, and all that it sends shares one link."""

    def __init__(
        self, stations: Mapping[str, int], hardware: Hardware, model: Model, seed: int
    ) -> None:
        self._hardware, self._model, self._seed = hardware, model, seed
        self._servers = [name for each in stations.items() for name in server_names(*each)]
        self._records = Records(hardware.server_operations_per_s, hardware.master_operations_per_s)
        self._queues: defaultdict[str, deque[_Task]] = defaultdict(deque)
        self._uplinks = Uplinks()
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._jobs = 0
        self._now_s = self._master_free_s = self._link_free_s = 0.0

    def run(
        self,
        shape: Shape | Grid,
        local: bool | None = False,
        coded_ending: bool = True,
        stealing: int | None = None,
        trial: Trial | None = None,
    ) -> tuple[Report, JobLog]:
        """``stealing`` is as for `OwnStream`. Without a ``trial``, jobs follow each other."""
        self._jobs += 1
        self._trial = trial = trial or Trial(self._model, self._seed, self._jobs)
        hardware = self._hardware
        if stealing and not isinstance(shape, Grid):
            shape, coded_ending = Grid.even(shape, stealing), False
        grid = shape if isinstance(shape, Grid) else Grid.of(shape, len(self._servers))
        amplification = _MOST_AMPLIFICATION * (
            coded_ending and type(grid) is Grid and not grid.inner
        )
        setup = Setup(
            grid,
            _NUMBER_BYTES,
            amplification,
            local,
            hardware.master_operations_per_s,
            self._records.steady,
            tile_s=hardware.call_s,
            stealing=bool(stealing),
        )
        available = [
            Available(name, station_of(name) or "", False, name, 1, 0) for name in self._servers
        ]
        joined = self._records.joined(available, self._now_s)
        job = _Job(StreamMachine(setup), JobLog(setup), self._now_s, [*joined])
        while not (decode := self._tell(job)):
            self._wait(job)
        for task in job.tasks.values():
            self._cancel(task)
        self._uplinks.leave(self._jobs)
        board, seen = job.machine.board, {n: task.seen for n, task in job.tasks.items()}
        self._records.conclude(board, job.began_s)
        return Report(
            job=trial.job,
            seed=trial.seed,
            code=grid.code(),
            shape=grid.shape,
            dtype="float64",
            tolerance=math.nan,
            error_estimate=math.nan,
            smallest_error_detected=None,
            elapsed_s=self._now_s - job.began_s,
            encode_s=0.0,
            decode_s=0.0,
            rounds=round_reports(board),
            copies=copy_reports(board, seen, decode.mixtures),
        ), job.log

    def _tell(self, job: _Job) -> Decode | None:
        at_s, events = self._now_s - job.began_s, tuple(job.events)
        if self._now_s >= job.began_s + job.wake_s:
            at_s, job.wake_s = max(at_s, job.wake_s), math.inf
        commands = job.machine.handle(at_s, events)
        job.log.steps.append(Step(at_s, events, tuple(commands)))
        job.events.clear()
        for command in commands:
            match command:
                case Send() | SendMixed():
                    self._send(job, command)
                case Cancel(ticket):
                    self._at(
                        self._now_s + self._hardware.call_s,
                        partial(self._cancel, job.tasks[ticket]),
                    )
                case Wake(at_s):
                    job.wake_s = at_s
                case Decode():
                    return command
        return None

    def _wait(self, job: _Job) -> None:
        """Until the master is free, and has something to attend to."""
        while True:
            due_s = max(
                self._master_free_s, self._now_s if job.events else job.began_s + job.wake_s
            )
            if not self._agenda or self._agenda[0][0] > due_s:
                self._now_s = due_s
                return
            self._now_s, _, happen = heapq.heappop(self._agenda)
            happen()

    def _send(self, job: _Job, order: Send | SendMixed) -> None:
        hardware, grid, server = self._hardware, job.log.setup.grid, order.server
        tile, station = job.machine.board.tickets[order.ticket].tile, station_of(server)
        sent_s = arrives_s = max(self._now_s, self._master_free_s)
        seen, effect, result_bytes = Measurements(started_s=sent_s - job.began_s), Effect(), 0
        if station:
            bands = order.new_bands if isinstance(order, Send) else (1, 1)
            seen.bytes_sent = _NUMBER_BYTES * sum(
                n * grid.band_numbers(s) for s, n in enumerate(bands)
            )
            result_bytes = _NUMBER_BYTES * tile.size * grid.cell_numbers
            place, moved = job.sent[order.round, station], seen.bytes_sent + result_bytes
            job.sent[order.round, station] += 1
            trial, at_s = self._trial, self._trial.model_time_s(sent_s, job.began_s)
            trip = Trip(
                trial.seed, trial.job, order.round, station, place, server, moved, at_s=at_s
            )
            effect = draw(trial.model, trip)
            self._uplinks.enter(station, self._jobs, sent_s, effect)
            seen.server, seen.dropped = server, effect.dropped
            self._master_free_s = sent_s + hardware.call_s
            self._link_free_s = max(sent_s, self._link_free_s) + moved / hardware.bytes_per_s
            arrives_s = max(self._link_free_s, sent_s + effect.uplink_s) + hardware.call_s

        def deliver() -> None:
            seen.finished_s = self._now_s - job.began_s
            if effect.crash:
                seen.error = "ActorDiedError"
                job.events.append(Failed(order.ticket))
            else:
                seen.bytes_received, seen.compute_s = result_bytes, task.computed_s - task.began_s
                job.events.append(Returned(order.ticket, self._records.estimate(server)))

        errand = Errand(server, sent_s, grid.work(tile), seen.bytes_sent, result_bytes)
        task = job.tasks[order.ticket] = _Task(errand, effect, seen, deliver)
        task.fetch_s = arrives_s - sent_s - hardware.call_s
        self._records.sent(errand)
        self._at(arrives_s, deliver if effect.crash else partial(self._arrive, task))

    def _arrive(self, task: _Task) -> None:
        if not task.over:
            task.arrived_s = self._now_s
            self._queues[task.errand.server].append(task)
            self._start_next(task.errand.server)

    def _start_next(self, server: str) -> None:
        queue, hardware = self._queues[server], self._hardware
        while queue and (queue[0].over or queue[0].computed_s <= self._now_s):
            queue.popleft()
        if queue and (task := queue[0]).began_s == math.inf:
            rate = (
                hardware.master_operations_per_s
                if server == MASTER
                else hardware.server_operations_per_s
            )
            compute_s = task.effect.occupied_s(
                task.errand.work / rate, self._now_s - task.errand.sent_s
            )
            task.began_s, task.computed_s = self._now_s, self._now_s + compute_s
            self._at(task.computed_s, partial(self._start_next, server))
            if not task.effect.dropped:
                back_s = task.effect.duration_s(compute_s) + hardware.call_s * (server != MASTER)
                self._at(self._now_s + back_s, partial(self._answer, task, True))

    def _cancel(self, task: _Task) -> None:
        self._answer(task, False)
        self._start_next(task.errand.server)

    def _answer(self, task: _Task, delivered: bool) -> None:
        if task.over:
            return
        task.over, sent_s, ended_s = True, task.errand.sent_s, min(self._now_s, task.computed_s)
        fetched = (
            min(1.0, max(0.0, self._now_s - sent_s) / task.fetch_s) if task.fetch_s > 0 else 0.0
        )
        timing = Timing(
            fetched=fetched, fetch_from=sent_s, fetch_until=sent_s + fetched * task.fetch_s
        )
        if (busy_s := ended_s - task.began_s) > 0:
            done, stay_s = busy_s / (task.computed_s - task.began_s), ended_s - task.arrived_s
            timing = timing._replace(done=done, busy_s=busy_s, stay_s=stay_s + max(0, task.fetch_s))
        self._records.observe(task.errand, timing, delivered, self._now_s)
        if delivered:
            task.deliver()

    def _at(self, at_s: float, happen: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (at_s, next(self._order), happen))
