"""Carries out a strategy's commands on real servers, and tells it what happens.

One thread does everything, one small thing at a time and the most urgent first: it sends tasks,
since servers wait for them; then it tells the strategy of new events; and only then does it copy
results into the product and prepare the check. Servers' replies, local results, Ctrl-C and
cancellation all arrive through one queue.

It keeps these rules:

- A result reaches the strategy only if it has the right shape and type, and a product reaches the
  caller only after its check.
- Tasks that are still out are cancelled only once that check has passed, since the job may need
  them otherwise.
- Ctrl-C is raised only between two commands, so the cluster stays usable. However the job ends, no
  thread is still reading its operands.
"""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from skydot._base.errors import ClusterError
from skydot._base.interrupts import interrupts_held
from skydot.cluster.internal import Dispatcher, Draws, Reply
from skydot.coding.internal import WrongProduct, fits

from .clock import Clock
from .control import JobControl
from .estimates import ClusterEstimates
from .local_worker import LocalWorker
from .membership import Membership
from .messages import (
    MASTER,
    Accept,
    CancelTask,
    Command,
    Compute,
    Event,
    Finish,
    Move,
    ProductRejected,
    SetTimer,
    Step,
    TaskFailed,
    TaskReturned,
    TimerFired,
)
from .product_data import ProductData
from .report import Report
from .reporting import build_report
from .sender import Arrival, Sender
from .strategy import WAITS_FOR_NOTHING, Strategy, Task, TaskState

# How often to look at the cluster. Waking also lets Ctrl-C through, whichever thread it lands on.
_FIRST_POLL_S, _POLL_S = 0.1, 0.25


class Driver:
    """Runs one job.

    The job's measurements go into the ``estimates``, from which a strategy that names servers is
    told of them. ``spare_time`` is called while there is nothing else to do, until it gives False.
    With ``outlast_cluster``, the job goes on if the cluster closes. A round counts as sent when its
    tasks have been handed to the links, or ``sending_s`` of all tasks so far after that.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        strategy: Strategy,
        data: ProductData[Any],
        clock: Clock,
        *,
        estimates: ClusterEstimates | None = None,
        draws: Draws | None = None,
        control: JobControl | None = None,
        check: bool = True,
        outlast_cluster: bool = True,
        spare_time: Callable[[], bool] | None = None,
        sending_s: Callable[[Sequence[Task[Any]]], float] | None = None,
    ) -> None:
        self.steps: list[Step] = []
        self._dispatcher, self._strategy, self._data = dispatcher, strategy, data
        self._clock, self._estimates, self._control = clock, estimates, control or JobControl()
        self._outlast_cluster, self._spare_time = outlast_cluster, spare_time
        self._sending_s = sending_s
        self._sender = sender = Sender(dispatcher, data, clock, estimates, draws)
        self._measured, self._local = sender.measured, LocalWorker(sender.inbox.put)
        told = estimates if strategy.names_servers else None
        self._members = Membership(dispatcher, told, data.can_use, sender)
        data.check = check

        self._commands: deque[Command] = deque()
        self._to_accept: deque[Accept] = deque()
        self._finish: Finish | None = None
        self._timers: dict[int, float] = {}  # When each round's timer fires.
        self._poll_at_s = clock.now_s() + _FIRST_POLL_S
        self._check_prepared = not check
        self._other_cpu_s = time.thread_time() - clock.now_s()  # This thread's, for other ends.

    def run(self) -> tuple[Any, Report]:
        interrupt = self._sender.inbox.put
        with interrupts_held(interrupt), self._control.listening(interrupt):
            try:
                self._tell(self._members.changes())
                while True:
                    while self._finish is None:
                        self._step()
                    finish = self._finish
                    tasks = [self._strategy.tasks[number] for number in finish.tasks]
                    with contextlib.suppress(WrongProduct):
                        return self._decode(tasks, finish)
                    self._finish = None
                    self._tell([ProductRejected(self._blame(tasks)), *self._members.changes()])
            finally:
                self._close()

    def _step(self) -> None:
        if self._commands and not self._strategy.listens_while_sending:
            self._carry_out(self._commands.popleft())
            return
        self._control.advance(self._strategy.progress())
        idle = not self._commands and not self._to_accept and self._check_prepared
        if events := self._collect(wait=idle and not self._spare_time):
            self._tell(events)
        elif self._commands:
            self._carry_out(self._commands.popleft())
        elif self._to_accept:
            self._accept_next()
        elif not self._check_prepared:
            self._check_prepared = True
            if any(task.station and not task.spare for task in self._strategy.tasks):
                self._data.prepare_check()
        elif self._spare_time:
            began_cpu_s = time.thread_time()
            self._spare_time = self._spare_time if self._spare_time() else None
            self._other_cpu_s += time.thread_time() - began_cpu_s

    def _tell(self, events: list[Event]) -> None:
        now_s = self._clock.now_s()
        commands = self._strategy.handle(now_s, events)
        self._clock.decided()
        self.steps.append(Step(now_s, events, commands))
        for command in commands:
            if isinstance(command, Finish):
                self._finish = command
            elif isinstance(command, Accept):
                self._to_accept.append(command)
            else:
                self._commands.append(command)

    def _collect(self, wait: bool) -> list[Event]:
        """All that has happened. With ``wait``, it waits for a reply, a timer or the next poll."""
        until_s = min([self._poll_at_s, *self._timers.values()]) if wait else 0.0
        events = list(map(self._read, self._sender.collect(until_s)))
        now_s = self._clock.now_s()
        if polled := now_s >= self._poll_at_s or TaskFailed in map(type, events):
            self._poll_at_s = now_s + _POLL_S
            events += self._members.changes()
        for round in [round for round, at_s in self._timers.items() if at_s <= now_s]:
            del self._timers[round]
            events.append(TimerFired(round))
        return self._stuck_tasks() if polled and not events else events

    def _stuck_tasks(self) -> list[Event]:
        """Fail the tasks of a cluster that has closed, since a dead Ray gives no errors."""
        expected = [task for task in self._strategy.tasks if task.state is TaskState.EXPECTED]
        if not expected and not self._timers and not self._commands:
            raise AssertionError(WAITS_FOR_NOTHING)
        if not self._dispatcher.closed:
            return []
        if not self._outlast_cluster:
            raise ClusterError("the cluster was closed during the job")
        offloaded = [task.number for task in expected if task.station]
        for number in offloaded:
            self._measured.tasks[number].error = "ClusterError"
        return list(map(TaskFailed, offloaded))

    def _read(self, message: Arrival) -> Event:
        if isinstance(message, BaseException):
            raise message
        if not isinstance(message, Reply):
            return message
        task, data, estimates = self._strategy.tasks[message.task], self._data, self._estimates
        seen, result = self._measured.tasks[task.number], message.result
        if seen.finished_s is None:
            seen.finished_s = message.finished_at - self._clock.began_at
        seen.compute_s = message.compute_s
        if result is None:
            seen.error = message.error
            return TaskFailed(task.number)
        if not task.station:
            seen.computed_s = seen.finished_s
            seen.arrived_s = seen.sent_s = seen.finished_s - (seen.compute_s or 0.0)
            if estimates:
                estimates.observe_master(data.sizes.operations(task.work), seen.compute_s or 0.0)
        elif fits(data.method(task), result, *data.result_layout(task)[:2]):
            seen.bytes_received += result.nbytes
            if message.timing and seen.computed_s is None:
                self._sender.note_phases(task.number, seen, message.timing)
        else:
            seen.error = "MalformedResult"
            self._judge(task.number, right=False)
            return TaskFailed(task.number)
        if task.out or task.state is TaskState.FAILED:
            data.results[task.number] = result
        told = self._strategy.names_servers
        after_s = seen.finished_s - self._measured.sent_s.get(task.round, seen.finished_s)
        estimate = estimates.estimate(task.server or MASTER) if estimates and told else None
        return TaskReturned(task.number, estimate, max(0.0, after_s) / self._clock.scale)

    def _carry_out(self, command: Command) -> None:
        match command:
            case Move():
                self._sender.move(command)
            case Compute(number, station=None):
                task, clock = self._strategy.tasks[number], self._clock
                inputs, method = self._data.local_inputs(task), self._data.method(task)
                self._local.submit(
                    number, inputs, method, clock.began_at + clock.local_due_s(number)
                )
            case Compute(number) if self._strategy.tasks[number].out:
                self._send(self._strategy.tasks[number])
            case CancelTask(number):
                self._data.results.pop(number, None)
                worker = self._sender if self._strategy.tasks[number].station else self._local
                worker.cancel(number)
            case SetTimer(round, after_s):
                sent_s = self._measured.sent_s.setdefault(round, self._sent_s(round))
                self._timers[round] = self._clock.timer_at_s(round, sent_s, after_s)

    def _sent_s(self, round: int) -> float:
        if not self._sending_s:
            return self._clock.now_s()
        tasks = [task for task in self._strategy.tasks if task.round <= round]
        return self._clock.now_s() + self._sending_s(tasks)

    def _send(self, task: Task[Any]) -> None:
        assert task.station
        host = self._members.hosts.get(task.server or "", task.station)
        self._sender.send(task, host, self._strategy.server_speeds(task.station), self._commands)

    def _accept_next(self) -> None:
        command = self._to_accept.popleft()
        self._data.accept(self._strategy.tasks[command.task], command.parts)

    def _decode(self, tasks: list[Task[Any]], finish: Finish) -> tuple[Any, Report]:
        measured, began_s = self._measured, self._clock.now_s()
        while self._to_accept:
            self._accept_next()
        check = self._data.check and any(task.station for task in tasks)
        product, info = self._data.decode(tasks, finish.missing, check)
        measured.elapsed_s = self._clock.now_s()
        measured.decode_s = measured.elapsed_s - began_s
        # Large passes run on other threads, and then take longer than this thread's own time.
        own_s = time.thread_time() - self._other_cpu_s
        measured.master_s = max(own_s, measured.encode_s + measured.decode_s)
        measured.steps, measured.schedule = self.steps, self._strategy.schedule
        if self._estimates:
            sizes = self._data.sizes
            passes = sizes.operand_bytes, measured.encode_s, sizes.product_bytes, measured.decode_s
            self._estimates.observe_passes(*passes)
        measured.used = used = {task.number for task in self._data.needed(tasks)}
        for number in used if check else ():
            self._judge(number, right=True)
        for number, started_at in self._local.started_at.copy().items():
            measured.tasks[number].started_s = started_at - self._clock.began_at
        return product, build_report(info, self._strategy.rounds, self._strategy.tasks, measured)

    def _blame(self, tasks: list[Task[Any]]) -> tuple[int, ...]:
        blamed = self._data.wrong(tasks)
        for number in blamed:
            self._judge(number, right=False)
        return tuple(blamed)

    def _judge(self, task: int, right: bool) -> None:
        if server := self._measured.tasks[task].server:
            self._sender.channel.judge(server, right)

    def _close(self) -> None:
        try:
            self._sender.close(self._finish)
        finally:
            self._local.close()
        if self._estimates:
            self._estimates.job_ended(self._strategy, self._clock.began_at)
        self._data.release()
