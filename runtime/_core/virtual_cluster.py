"""Simulated servers and links, under the same straggler models as a real cluster.

Each station is a host. Each server, and the master, computes one task at a time in the order of
their arrival. Each link carries one transfer at a time, and a block crosses to a host only once.
Every call costs the master some time, and a result takes as long again to be read.

The master sends in one of two ways, as it does on real servers:

- It encodes and sends a coded copy before it turns to the next, so it waits for the link. The
  result's way back then takes time of its own.
- It does not wait for a tile's bands to cross. The link is booked for the bands and for the result
  together, so the two directions share it.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from skydot._formats.fields import Amount, Positive
from skydot._formats.settings import SettingsTable
from skydot.cluster.internal import Draws, Injector, ServerInfo, Timing, server_names
from skydot.cluster.stragglers import Effect

from .estimates import ClusterEstimates, SentTask
from .messages import MASTER, CancelTask, Command, Compute, Move, Step, TaskFailed, TaskReturned
from .network import HostLink, Network
from .report import Report
from .reporting import JobMeasurements, ProductInfo, TaskMeasurements, build_report
from .simulator import SimulatedJob, Simulator
from .sizes import CopySizes, SentBlocks, TaskSizes
from .strategy import Strategy


class Hardware(SettingsTable):
    """The simulated machines: multiply-adds a second, the master's link, and a call's time."""

    server_operations_per_s: Positive = 2e10
    master_operations_per_s: Positive = 4e10
    bytes_per_s: Positive = 2e9
    call_s: Amount = 0.001


@dataclass(slots=True, eq=False)
class _RunningTask:
    """Times are on the simulator's clock."""

    command: Compute
    sent: SentTask
    seen: TaskMeasurements
    effect: Effect
    fetch_s: float = 0.0  # How long its inputs take to cross.
    return_s: float = 0.0  # How long its result takes to come back.
    arrived_s: float = math.inf
    began_s: float = math.inf
    computed_s: float = math.inf
    over: bool = False


class VirtualCluster:
    """Runs one job after another. ``hosts`` are the stations' links, which are else unlimited."""

    timer_stretch = 1.0

    def __init__(
        self,
        stations: Mapping[str, int],
        hardware: Hardware,
        hosts: Mapping[str, HostLink] | None = None,
    ) -> None:
        self.simulator, self._hardware = Simulator(), hardware
        self._network = Network(HostLink(hardware.bytes_per_s, hardware.bytes_per_s), hosts or {})
        rate, delay_s = self._network.bytes_per_s, self._network.delay_s
        self._paths = {h: (rate(None, h), rate(h, None), delay_s(None, h)) for h in stations}
        self._servers = {station: server_names(station, n) for station, n in stations.items()}
        self._queues: defaultdict[str, deque[_RunningTask]] = defaultdict(deque)
        self._uplink_free_s: defaultdict[str | None, float] = defaultdict(float)
        self._downlink_free_s: defaultdict[str, float] = defaultdict(float)
        self._unsent_bytes: defaultdict[str, int] = defaultdict(int)  # Of blocks, by host.
        self._injected_uplinks: dict[str, dict[object, float]] = {}

    def run(
        self,
        strategy: Strategy,
        sizes: TaskSizes,
        draws: Draws,
        estimates: ClusterEstimates | None = None,
    ) -> Report:
        """``estimates`` are as for the `Driver`. Afterwards, ``steps`` are this job's."""
        began_s, self.steps = self.simulator.now_s, list[Step]()
        self._job = job = SimulatedJob(strategy, began_s, began_s, steps=self.steps)
        self._sizes, self._estimates, self._sent_blocks = sizes, estimates, SentBlocks(sizes)
        self._measured = measured = JobMeasurements(draws.job, draws.seed, sent_s=job.sent_s)
        self._injector = Injector(draws, self._injected_uplinks, began_s)
        self._tasks: dict[int, _RunningTask] = {}
        self._unanswered = {name: 0 for names in self._servers.values() for name in names}
        self._moved_bytes = Counter[str]()  # They count for the host's next task.
        if estimates:
            servers = [
                ServerInfo(name, station, False, name, 1, 0)
                for station, names in self._servers.items()
                for name in names
            ]
            job.events += estimates.introduce(servers, began_s)
        for question in self.simulator.run(self, [job]):
            raise question
        if isinstance(sizes, CopySizes):  # Tiles go into the product as they come.
            decoded_bytes = sizes.code.threshold * sizes.result_bytes()
            measured.decode_s = decoded_bytes / self._hardware.bytes_per_s
        measured.used, measured.elapsed_s = set(job.used), job.enough_s + measured.decode_s
        product = ProductInfo(sizes.code, sizes.shape)
        return build_report(product, strategy.rounds, strategy.tasks, measured)

    def carry_out(self, job: SimulatedJob, commands: Sequence[Command], now_s: float) -> None:
        job.busy_until_s = max(now_s, job.busy_until_s)
        for command in commands:
            match command:
                case Compute():
                    self._start(command)
                    job.sent_s[command.round] = job.busy_until_s - job.began_s
                case Move():
                    self._move(command)
                case CancelTask(number):
                    at_s = now_s + self._hardware.call_s
                    self.simulator.at(at_s, self._cancel, self._tasks[number])
        self._send_moved_blocks()

    def end(self, job: SimulatedJob, now_s: float) -> None:
        for task in self._tasks.values():  # All of them first, so that none begins meanwhile.
            self._stop(task, delivered=False)
        self._queues.clear()
        self._injector.close()
        if self._estimates:
            self._estimates.job_ended(job.strategy, job.began_s)

    def _move(self, command: Move) -> None:
        """Blocks from the master go in one transfer with the host's next task, if that follows."""
        side, blocks, host, source = command.side, command.blocks, command.host, command.source
        size_bytes = self._sent_blocks.add(host, side, blocks)
        if source is None or not self._sent_blocks.holds(source, side, blocks):
            self._unsent_bytes[host] += size_bytes
            return
        self._send_moved_blocks()  # The source may still be waiting for them.
        from_s = max(self._job.busy_until_s, self._downlink_free_s[source])
        self._moved_bytes[host] += size_bytes
        self._transfer(source, host, size_bytes, from_s + self._network.link(source).round_trip_s)

    def _send_moved_blocks(self) -> None:
        for host, size_bytes in self._unsent_bytes.items():
            self._moved_bytes[host] += size_bytes
            self._transfer(None, host, size_bytes, self._job.busy_until_s)
        self._unsent_bytes.clear()

    def _start(self, command: Compute) -> None:
        job, sizes, work = self._job, self._sizes, command.work
        sent_s, seen = job.busy_until_s, self._measured.tasks[command.task]
        if (host := command.station) is None:
            sent = SentTask(MASTER, sent_s, sizes.operations(work), 0, 0)
            self._tasks[command.task] = task = _RunningTask(command, sent, seen, Effect())
            self.simulator.at(sent_s, self._arrive, task)
            return

        server = command.server or min(self._servers[host], key=self._unanswered.__getitem__)
        self._unanswered[server] += 1
        lacking = self._unsent_bytes.pop(host, 0) + sum(self._sent_blocks.add_for(host, work))
        new_bytes, result_bytes = lacking + self._moved_bytes.pop(host, 0), sizes.result_bytes(work)
        # A copy's report counts both its halves, also those that its host had already.
        seen.bytes_sent = sum(sizes.block_bytes) if isinstance(work, int) else new_bytes
        moved = seen.bytes_sent + result_bytes
        effect = self._injector.effect(command.round, host, server, moved, sent_s)
        seen.server, seen.started_s, seen.dropped = server, sent_s - job.began_s, effect.dropped

        (out_bytes_per_s, back_bytes_per_s, delay_s), call_s = (
            self._paths[host],
            self._hardware.call_s,
        )
        if isinstance(work, int):
            job.busy_until_s = self._transfer(None, host, lacking, sent_s + call_s)
            crossed_s = job.busy_until_s + effect.uplink_s
            arrives_s, return_s = (
                crossed_s + delay_s,
                result_bytes / back_bytes_per_s + delay_s + call_s,
            )
        else:
            job.busy_until_s = sent_s + call_s
            booked_bytes = lacking + result_bytes * (out_bytes_per_s / back_bytes_per_s)
            crossed_s = self._transfer(None, host, booked_bytes, sent_s)
            crossed_s = max(crossed_s, sent_s + effect.uplink_s)
            arrives_s, return_s = crossed_s + delay_s + call_s, delay_s + call_s

        sent = SentTask(server, sent_s, sizes.operations(work), new_bytes, result_bytes)
        task = _RunningTask(command, sent, seen, effect, crossed_s - sent_s, return_s)
        self._tasks[command.task] = task
        if self._estimates:
            self._estimates.record_sent(sent)
        if effect.crash:
            self.simulator.at(crossed_s + 2 * delay_s + call_s, self._crash, task)
        else:
            self.simulator.at(arrives_s, self._arrive, task)

    def _transfer(self, source: str | None, host: str, size_bytes: float, from_s: float) -> float:
        """Book the two links, and give the time at which the last byte has been sent."""
        start_s = max(from_s, self._uplink_free_s[source], self._downlink_free_s[host])
        up_s = size_bytes / self._network.link(source).uplink_bytes_per_s
        down_s = size_bytes / self._network.link(host).downlink_bytes_per_s
        self._uplink_free_s[source] = start_s + up_s
        self._downlink_free_s[host] = start_s + max(up_s, down_s)
        return self._downlink_free_s[host]

    def _arrive(self, task: _RunningTask) -> None:
        if not task.over:
            task.arrived_s = self.simulator.now_s
            self._queues[task.sent.server].append(task)
            self._compute_next(task.sent.server)

    def _compute_next(self, server: str) -> None:
        queue, hardware, now_s = self._queues[server], self._hardware, self.simulator.now_s
        while queue and (queue[0].over or queue[0].computed_s <= now_s):
            queue.popleft()
        if not queue or (task := queue[0]).began_s < math.inf:
            return
        rate = hardware.server_operations_per_s
        if server == MASTER:
            rate, task.seen.started_s = hardware.master_operations_per_s, now_s - self._job.began_s
        compute_s = task.effect.occupied_s(task.sent.operations / rate, now_s - task.sent.sent_s)
        task.began_s, task.computed_s = now_s, now_s + compute_s
        self.simulator.at(task.computed_s, self._compute_next, server)
        if not task.effect.dropped:
            back_s = task.effect.duration_s(compute_s) + task.return_s
            self.simulator.at(now_s + back_s, self._return, task)

    def _return(self, task: _RunningTask) -> SimulatedJob | None:
        if task.over:
            return None
        self._stop(task, delivered=True)
        job, seen, server = self._job, task.seen, task.sent.server
        if task.command.station:
            self._unanswered[server] -= 1
        seen.finished_s = self.simulator.now_s - job.began_s
        seen.bytes_received, seen.compute_s = task.sent.result_bytes, task.computed_s - task.began_s
        estimate = self._estimates.estimate(server) if self._estimates else None
        after_s = max(0.0, seen.finished_s - job.sent_s[task.command.round])
        return self.simulator.notify(job, TaskReturned(task.command.task, estimate, after_s))

    def _crash(self, task: _RunningTask) -> SimulatedJob | None:
        if self._tasks.get(task.command.task) is not task:  # It is from an earlier job.
            return None
        task.seen.finished_s = self.simulator.now_s - self._job.began_s
        task.seen.error = "ActorDiedError"
        return self.simulator.notify(self._job, TaskFailed(task.command.task))

    def _cancel(self, task: _RunningTask) -> None:
        self._stop(task, delivered=False)
        self._compute_next(task.sent.server)

    def _stop(self, task: _RunningTask, delivered: bool) -> None:
        """End a task, and give the estimates the timing that a real server would report."""
        was_over, task.over = task.over, True
        if was_over or not self._estimates:
            return
        now_s, sent_s, fetch_s = self.simulator.now_s, task.sent.sent_s, task.fetch_s
        fetched = min(1.0, max(0.0, now_s - sent_s) / fetch_s) if fetch_s > 0 else 0.0
        timing = Timing(fetched=fetched, fetch_from=sent_s, fetch_until=sent_s + fetched * fetch_s)
        ended_s = min(now_s, task.computed_s)
        if (busy_s := ended_s - task.began_s) > 0:
            done, stay_s = busy_s / (task.computed_s - task.began_s), ended_s - task.arrived_s
            timing = timing._replace(done=done, busy_s=busy_s, stay_s=stay_s + fetch_s)
        self._estimates.observe(task.sent, timing, delivered, now_s)
