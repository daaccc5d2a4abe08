"""Simulated servers and links, under the same straggler models as a real cluster.

Each station is a host. Each server, and the master, computes one task at a time in the order of
their arrival. Blocks and results cross the same emulated links that real servers can be given.
Every call costs the master some time, and a result takes as long again to be read.

The master encodes and sends a coded copy before it turns to the next, so it waits until the copy
has left. It does not wait for a tile's bands.
"""

import math
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from skydot._formats.fields import Amount, Positive
from skydot._formats.settings import SettingsTable
from skydot.cluster.internal import (
    Draws,
    EmulatedLinks,
    HostLink,
    Injector,
    Network,
    ServerInfo,
    Timing,
    server_names,
)
from skydot.cluster.stragglers import Effect

from . import tuning
from .copy_routes import CopyRouter, Route
from .emulated_transfers import EmulatedTransfers
from .estimates import ClusterEstimates, SentTask
from .measurements import JobMeasurements, TaskMeasurements
from .messages import MASTER, CancelTask, Command, Compute, Move, Step, TaskFailed, TaskReturned
from .report import Report
from .reporting import ProductInfo, build_report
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
    reached_s: float = 0.0  # When the order reached its host, perhaps before its inputs.
    arrived_s: float = 0.0  # With its inputs.
    began_s: float = math.inf
    computed_s: float = math.inf
    over: bool = False


class VirtualCluster:
    """Runs one job after another. ``hosts`` are the stations' links, which are else unlimited.

    Attributes:
        block_s: The master's time for sending a block ahead, or for having it passed on.
    """

    timer_stretch = 1.0

    def __init__(
        self,
        stations: Mapping[str, int],
        hardware: Hardware,
        hosts: Mapping[str, HostLink] | None = None,
    ) -> None:
        self.simulator, self._hardware = Simulator(), hardware
        self.block_s = tuning.MOVE_SHARE_OF_TASK * hardware.call_s
        self._network = Network(HostLink(hardware.bytes_per_s, hardware.bytes_per_s), hosts or {})
        self._links: tuple[Draws, EmulatedLinks] | None = None
        self._servers = {station: server_names(station, n) for station, n in stations.items()}
        self._queues: defaultdict[str, deque[_RunningTask]] = defaultdict(deque)
        self._injected_uplinks: dict[str, dict[object, float]] = {}

    def run(
        self,
        strategy: Strategy,
        sizes: TaskSizes,
        draws: Draws,
        estimates: ClusterEstimates | None = None,
        router: CopyRouter | None = None,
    ) -> Report:
        """``estimates`` are as for the `Driver`, and ``router`` as for its `ProductData`.

        Afterwards, ``steps`` are this job's.
        """
        self._router = router
        began_s, self.steps = self.simulator.now_s, list[Step]()
        self._job = job = SimulatedJob(strategy, began_s, began_s, steps=self.steps)
        self._sizes, self._estimates, self._sent_blocks = sizes, estimates, SentBlocks(sizes)
        self._measured = measured = JobMeasurements(draws.job, draws.seed, sent_s=job.sent_s)
        self._injector = Injector(draws, self._injected_uplinks, began_s)
        self._tasks: dict[int, _RunningTask] = {}
        self._unanswered = {name: 0 for names in self._servers.values() for name in names}
        if not self._links or self._links[0][:2] != draws[:2]:
            self._links = draws, EmulatedLinks(*draws[:2], self._servers, self._network)
        links, notify = self._links[1], partial(self.simulator.notify, job)
        offset_s = 0.0 if draws.begins_s is None else draws.begins_s - began_s
        self._transfers = EmulatedTransfers(links, sizes, self.simulator, notify, offset_s)
        if estimates:
            job.events += estimates.introduce(*self.survey(), began_s)
        for question in self.simulator.run(self, [job]):
            raise question
        if isinstance(sizes, CopySizes):  # Tiles go into the product as they come.
            decoded_bytes = sizes.code.threshold * sizes.result_bytes()
            measured.decode_s = decoded_bytes / self._hardware.bytes_per_s
        if estimates:
            estimates.observe_passes(sizes.operand_bytes, 0, sizes.product_bytes, measured.decode_s)
        measured.used, measured.elapsed_s = set(job.used), job.enough_s + measured.decode_s
        measured.master_s += measured.decode_s
        measured.steps, measured.schedule = self.steps, strategy.schedule
        product = ProductInfo(sizes.code, sizes.shape)
        return build_report(product, strategy.rounds, strategy.tasks, measured)

    def survey(self) -> tuple[list[ServerInfo], Network]:
        """The servers, and what has been measured of their links."""
        servers = [
            ServerInfo(name, station, False, name, 1, 0)
            for station, names in self._servers.items()
            for name in names
        ]
        return servers, self._links[1].measured(self._servers) if self._links else Network()

    def carry_out(self, job: SimulatedJob, commands: Sequence[Command], now_s: float) -> None:
        job.busy_until_s = max(now_s, job.busy_until_s)
        for done, command in enumerate(commands, 1):
            match command:
                case Compute():
                    self._start(command, commands[done:] if self._router else ())
                    job.sent_s[command.round] = job.busy_until_s - job.began_s
                case Move():
                    job.busy_until_s += len(command.blocks) * self.block_s
                    self._measured.master_s += len(command.blocks) * self.block_s
                    self._sent_blocks.add(command.host, command.side, command.blocks)
                    self._transfers.move(command, job.busy_until_s)
                case CancelTask(number):
                    at_s = now_s + self._hardware.call_s
                    self.simulator.at(at_s, self._cancel, self._tasks[number])

    def end(self, job: SimulatedJob, now_s: float) -> None:
        assert job.finish
        for number, task in self._tasks.items():  # All first, so that none begins meanwhile.
            if number in job.finish.awaited and task.computed_s <= now_s and not task.over:
                self._await(task, now_s + job.finish.awaited_s)
            else:
                self._stop(task, delivered=False)
        self._queues.clear()
        self._injector.close()
        self._transfers.close()
        if self._estimates:
            self._estimates.job_ended(job.strategy, job.began_s)

    def _await(self, task: _RunningTask, until_s: float) -> None:
        """Observe a computed task when its result comes, although its job is over."""
        back_s = task.began_s + task.effect.duration_s(task.computed_s - task.began_s)
        back_s = max(back_s + self._delay_s(task) + self._hardware.call_s, self.simulator.now_s)
        delivered, task.over = back_s < until_s and not task.effect.dropped, True
        observe = partial(self._observe, delivered=delivered)
        self.simulator.at(back_s if delivered else until_s, observe, task)

    def _start(self, command: Compute, coming: Sequence[Command]) -> None:
        job, sizes, work = self._job, self._sizes, command.work
        sent_s, seen = job.busy_until_s, self._measured.tasks[command.task]
        if (host := command.station) is None:
            sent = SentTask(MASTER, sent_s, sizes.operations(work), 0)
            self._tasks[command.task] = task = _RunningTask(command, sent, seen, Effect(), sent_s)
            self.simulator.at(sent_s, self._arrive, task)
            return

        server = command.server or min(self._servers[host], key=self._unanswered.__getitem__)
        self._unanswered[server] += 1
        result_bytes, call_s = sizes.result_bytes(work), self._hardware.call_s
        # A copy's report counts both its halves, also those that its host had already.
        is_copy = isinstance(work, int)
        seen.bytes_sent = (
            sum(sizes.block_bytes) if is_copy else self._sent_blocks.charge(host, work)
        )
        moved = seen.bytes_sent + result_bytes
        effect = self._injector.effect(command.round, host, server, moved, sent_s)
        seen.server, seen.started_s, seen.dropped = server, sent_s - job.began_s, effect.dropped
        seen.host, seen.sent_s = host, seen.started_s + call_s
        self._measured.master_s += call_s

        sent = SentTask(
            server, sent_s, sizes.operations(work), result_bytes, seen.bytes_sent, command.round
        )
        self._tasks[command.task] = task = _RunningTask(command, sent, seen, effect)
        if self._estimates:
            self._estimates.record_sent(sent)
        task.reached_s = sent_s + call_s + self._delay_s(task)
        route = Route()
        if self._router and self._links:
            network = self._links[1].measured([host, *self._router.holders()])
            route = self._router.route(work, host, host, 1.0, coming, network)
        start = partial(self._fetched, task)
        left_s = self._transfers.fetch(host, work, sent_s + call_s, start, route)
        job.busy_until_s = left_s if is_copy else sent_s + call_s

    def _delay_s(self, task: _RunningTask) -> float:
        assert self._links
        return self._links[1].delay_s(None, task.command.station)

    def _fetched(self, task: _RunningTask) -> None:
        at_s = self.simulator.now_s + task.effect.uplink_s
        if task.effect.crash:
            self.simulator.at(at_s + self._delay_s(task) + self._hardware.call_s, self._crash, task)
        else:
            self.simulator.at(at_s, self._arrive, task)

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
            self.simulator.at(now_s + task.effect.duration_s(compute_s), self._send_result, task)

    def _send_result(self, task: _RunningTask) -> SimulatedJob | None:
        def read() -> None:
            self.simulator.at(self.simulator.now_s + self._hardware.call_s, self._return, task)

        if (host := task.command.station) and not task.over:
            self._transfers.send_result(host, task.sent.result_bytes, read)
            return None
        return self._return(task)

    def _return(self, task: _RunningTask) -> SimulatedJob | None:
        if task.over:
            return None
        self._stop(task, delivered=True)
        job, seen, server = self._job, task.seen, task.sent.server
        if task.command.station:
            self._unanswered[server] -= 1
        seen.finished_s = self.simulator.now_s - job.began_s
        seen.bytes_received, seen.compute_s = task.sent.result_bytes, task.computed_s - task.began_s
        seen.arrived_s, seen.computed_s = (
            task.arrived_s - job.began_s,
            task.computed_s - job.began_s,
        )
        if self._links and task.command.station:
            seen.return_link_s = self._links[1].sending_s(seen.host, seen.bytes_received)
            seen.held_up = task.effect.service_s > seen.compute_s
            seen.own_link_s = task.effect.link_s + self._delay_s(task)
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
        was_over, task.over = task.over, True
        if not was_over:
            self._observe(task, delivered)

    def _observe(self, task: _RunningTask, delivered: bool) -> None:
        """Give the estimates the timing that a real server would report."""
        if not self._estimates:
            return
        now_s, timing = self.simulator.now_s, Timing()
        ended_s = min(now_s, task.computed_s)
        if (busy_s := ended_s - task.began_s) > 0:
            done, stay_s = busy_s / (task.computed_s - task.began_s), ended_s - task.reached_s
            timing = Timing(done, busy_s=busy_s, stay_s=stay_s)
        if task.command.station:
            self._estimates.observe(task.sent, timing, delivered, now_s)
        elif busy_s > 0:
            self._estimates.observe_master(timing.done * task.sent.operations, busy_s)
