"""The base class of strategies with tiles. It does all but choose who computes which tile.

Servers differ in speed, and may slow down, fall silent or die at any time. So each task gets its
own deadline, from its server's estimated speed. This class marks the tasks that are late or have
failed, and the subclass must give their cells out again. A late result still counts if it comes.
The master joins the workers when that helps, or when the servers have been silent for too long.

It keeps these rules:

- Only the first result for a cell goes into the product.
- A result that fails the check is taken out again, and its cells are missing once more.
- Whenever it waits for a server, a timer is set. Tasks on the master have no deadline.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from skydot.runtime._core import tuning
from skydot.runtime._core.messages import (
    MASTER,
    AllServersLost,
    BlocksArrived,
    Command,
    CoresIdle,
    Estimate,
    Event,
    Finish,
    LinkStalled,
    NetworkMeasured,
    ProductRejected,
    ServerJoined,
    ServerLeft,
    SetTimer,
    TaskFailed,
    TaskReturned,
)
from skydot.runtime._core.strategy import Strategy, TaskState

from .links import LinkState
from .task import TileSetup, TileTask
from .tracker import TaskTracker
from .worker_table import patience_s
from .workers import Worker

Tracker = TypeVar("Tracker", bound=TaskTracker)


class TileStrategy(Strategy, Generic[Tracker]):
    """A subclass names its ``tracker_type``, and gives out tiles in `assign`."""

    tracker_type: type[Tracker]

    def __init__(self, setup: TileSetup) -> None:
        self.setup, self.tracker = setup, self.tracker_type(setup)
        self.table = self.tracker.table
        self.tasks, self.rounds = self.tracker.tasks, self.tracker.rounds
        self._started = self._servers_lost = False
        self._untraced_errors = 0
        self._setback = "failure"  # The cause of the latest one.
        self._last_progress_s = 0.0
        self._timer_s = math.inf

    @abstractmethod
    def assign(self) -> float:
        """Give workers tiles, with ``self.tracker.issue``.

        It is called after every event. It must see to it that each missing cell is in a task that
        is expected. Gives a time at which to call it even with no event, or else infinity.
        """

    def handle(self, now_s: float, events: Sequence[Event]) -> list[Command]:
        self.tracker.now_s = now_s
        for event in events:
            self._record(event)
        if not self.done:
            self._decide(now_s)
        commands = self.tracker.commands.copy()
        self.tracker.commands.clear()
        return commands

    def link_changed(self, link: LinkState) -> None:
        """Called when bands have reached a host, or it has stalled, resumed, joined or left."""

    def _decide(self, now_s: float) -> None:
        tracker, links = self.tracker, self.table.links
        if finish := tracker.finish():
            self.done = True
            return tracker.commands.append(self._awaiting_spares(finish))
        for link in links.replace_late(now_s):
            self._update_link(link)
        while (task := tracker.next_to_be_late()) and task.late_s <= now_s:
            self._notice_late(task)
        self.table.choose_active(all_work=not tracker.any_server_can_do_any_cell)
        self._decide_on_master()
        again_s = self.assign()
        task = tracker.next_to_be_late()
        timer_s = min(
            again_s, task.late_s if task else math.inf, links.next_late_s(), self._give_up_s()
        )
        if timer_s < math.inf and (timer_s != self._timer_s or now_s >= self._timer_s):
            tracker.commands.append(SetTimer(0, timer_s))
        self._timer_s = timer_s

    def _awaiting_spares(self, finish: Finish) -> Finish:
        """A wave ends with its quickest calls. The others are awaited, to measure their delays.

        Those that are still computing are not, since they would hold up the next job.
        """
        now_s, by_name = self.tracker.now_s, self.table.by_name
        for task in self.tracker.tasks if self.setup.wave else ():
            estimate = by_name[task.server].estimate
            if task.state is not TaskState.RETURNED and task.due_s - estimate.latency_s < now_s:
                wait_s = tuning.AWAITED_LATENCIES * estimate.latency_s + patience_s(estimate)
                finish.awaited += (task.number,)
                finish.awaited_s = max(finish.awaited_s, wait_s)
        return finish

    def progress(self) -> float:
        return 1 - max(1, self.tracker.unknown) / self.tracker.cells

    def _record(self, event: Event) -> None:
        tracker, table = self.tracker, self.table
        match event:
            case NetworkMeasured(network):
                table.links.learn(network)
            case BlocksArrived() if link := table.links.arrived(event, tracker.now_s):
                self._last_progress_s = tracker.now_s
                self._update_link(link)
            case LinkStalled(host, stalled) if link := table.links.by_name.get(host):
                table.links.note_stall(link, stalled, tracker.now_s)
                self._update_link(link)
            case ServerJoined():
                self._set_present(table.join(event, tracker.now_s), True)
            case ServerLeft(server):
                self._set_present(table.by_name[server], False)
            case CoresIdle():
                for worker in table.workers:
                    if worker.beside_master and worker.standing_by:
                        worker.cores.troubled = True
                        table.refresh(worker)
            case AllServersLost():
                self._servers_lost = True
                for worker in table.workers:
                    self._set_present(worker, worker.name == MASTER)
            case TaskReturned(number, estimate) if tracker.tasks[number].out:
                assert estimate
                self._take_result(tracker.tasks[number], estimate)
            case TaskFailed(number) if tracker.tasks[number].out:
                worker = table.by_name[tracker.tasks[number].server]
                if tracker.tasks[number].sent_s >= worker.failed_s:  # One crash counts only once.
                    worker.failures, worker.failed_s = worker.failures + 1, tracker.now_s
                tracker.drop(tracker.tasks[number], TaskState.FAILED)
                self._note_setback(tracker.tasks[number], "failure")
                self._set_present(worker, worker.present)
            case ProductRejected(numbers):
                self._reject([tracker.tasks[number] for number in numbers])

    def _set_present(self, worker: Worker, present: bool) -> None:
        """Set whether a worker may get work. It may not if the master has taken over its cores."""
        displaced = worker.beside_master and MASTER in self.table.by_name
        displaced &= self.setup.local is None and not self.tracker.rounds[-1].fallback
        worker.present = present and not displaced and worker.failures < tuning.MOST_FAILURES
        if self._servers_lost and worker.name != MASTER:
            worker.present = False
        for task in () if worker.present else worker.queue:
            if task.state is TaskState.EXPECTED:
                self.tracker.give_up(task)
        self.table.refresh(worker)
        any_present = worker.present or any(w.present for w in self.table.on_link[worker.link])
        self.table.links.set_present(worker.link, any_present, self.tracker.now_s)
        self.link_changed(worker.link)

    def _update_link(self, link: LinkState) -> None:
        """Predict anew the tasks that wait for its bands, and those behind them."""
        for worker in self.table.on_link[link]:
            after_s, waits = self.tracker.now_s, False
            for task in (each for each in worker.queue if each.state is TaskState.EXPECTED):
                if waits := waits or task.awaits_bands:
                    self.table.schedule(worker, task, after_s, self.tracker.now_s)
                    self.tracker.watch_deadline(task)
                after_s = max(after_s, task.due_s)
            self.table.refresh(worker)
        self.link_changed(link)

    def _take_result(self, task: TileTask, estimate: Estimate) -> None:
        """Accept the result, and predict anew when the server's other tasks will be done."""
        tracker, table, now_s = self.tracker, self.table, self.tracker.now_s
        worker = table.by_name[task.server]
        worker.late_streak = worker.failures = 0
        worker.cores.troubled = False
        worker.busy_s = self._last_progress_s = after_s = now_s
        worker.most_tile_s = max(
            worker.most_tile_s, tuning.MOST_TILE_GROWTH * (now_s - task.sent_s)
        )
        tracker.accept(task)
        worker.estimate, worker.trust = estimate, 1.0
        if worker.link.stalled:
            worker.link.stalled = False
            self._update_link(worker.link)
        for other in list(worker.queue):
            # Across a link, one later task may well have had its bands sooner.
            other.passed += other.number < task.number and not other.awaits_bands
            if other.number < task.number and (other.passed > 1 or worker.link.costs_nothing):
                other.overtaken = True  # Servers keep their order, so its result is on its way.
                other.late_s = min(other.late_s, now_s + patience_s(estimate))
            elif not other.overtaken and not task.overtaken:
                if other.state is TaskState.LATE and worker.present:
                    tracker.expect_again(other)
                if other.state is TaskState.EXPECTED:
                    table.schedule(worker, other, after_s, now_s)
                    after_s = other.due_s
            tracker.watch_deadline(other)
        table.refresh(worker)

    def _notice_late(self, task: TileTask) -> None:
        worker = self.table.by_name[task.server]
        worker.late_streak += not task.overtaken
        worker.cores.troubled |= not worker.reliable
        self.tracker.give_up(task)
        self.table.refresh(worker)
        if not task.spare:
            self._note_setback(task, "deadline")

    def _note_setback(self, task: TileTask, cause: str) -> None:
        self._setback = cause
        self.tracker.note_setback(task, cause)

    def _reject(self, blamed: list[TileTask]) -> None:
        """After a second error that cannot be traced to a result, the master finishes alone."""
        tracker, self.done, self._setback = self.tracker, False, "wrong_result"
        remote = [t for t in tracker.tasks if t.state is TaskState.RETURNED and t.server != MASTER]
        tracker.reject(blamed or remote)
        tracker.open_round("wrong_result")
        self._untraced_errors += not blamed
        if self._untraced_errors > 1:
            self._record(AllServersLost())
            for task in [each for each in tracker.tasks if each.out and each.server != MASTER]:
                tracker.cancel(task)

    def _decide_on_master(self) -> None:
        tracker, table, local = self.tracker, self.table, self.setup.local
        if MASTER in table.by_name:
            return
        first, self._started = not self._started, True
        if first and local:
            tracker.start_master(self._add_master())
        elif self._no_server_can_finish():
            tracker.open_round(self._setback, fallback=True)
            self._add_master()
        elif local is None and self._master_would_help():
            self._add_master()

    def _master_would_help(self) -> bool:
        """Whether it adds a fair share to the rate, or would be done before any server's result.

        It never helps servers that are all on its own machine, since it would only take their
        cores.
        """
        table = self.table
        trusted = table.trusted()
        if not any(each.present and not each.beside_master for each in table.workers):
            return False
        cells_per_s = self.tracker.cells / self._alone_s()
        soonest_s = (table.latency_s + table.fetch_s + table.one_cell_s)[trusted].min()
        # A square region needs one row's and one column's bands for this many cells.
        side = max(1.0, math.sqrt(self.tracker.cells / len(table.links.all)))
        delivered = 1 / np.maximum(1 / table.cells_per_s, table.fetch_s / side)
        enough = cells_per_s > tuning.LEAST_SHARE_FOR_MASTER * delivered[trusted].sum()
        return bool(enough or self.tracker.unknown / cells_per_s < soonest_s)

    def _alone_s(self) -> float:
        """What the whole job would take the master."""
        return self.tracker.grid.work(self.tracker.grid.whole) / self.setup.master_rate

    def _no_server_can_finish(self) -> bool:
        table = self.table
        if self._servers_lost or self.tracker.now_s >= self._give_up_s():
            return True
        if self.tracker.servers_can_finish():
            return False
        failed = bool(table.workers) and all(
            each.failures >= tuning.MOST_FAILURES for each in table.workers
        )
        return failed or self.setup.local is None  # Otherwise it waits for replacements.

    def _give_up_s(self) -> float:
        """When the master stops waiting for the servers, if no result comes before then."""
        table = self.table
        if MASTER in table.by_name:
            return math.inf
        factor = 1 if self.setup.local is None else tuning.GIVE_UP_FACTOR_WHEN_TOLD
        if self.tracker.now_s < (soonest_s := self._last_progress_s + factor * tuning.GIVE_UP_S):
            return soonest_s
        firsts = ((w.queue[0], table.fetch_s[w.index]) for w in table.workers if w.queue)
        # Its wait for bands so far is left out, or a lost band would put this off for ever.
        times_s = (float(first.due_s - first.arrives_s + fetch_s) for first, fetch_s in firsts)
        longest_s = max(times_s, default=0.0)
        if self.setup.local is None:
            longest_s = min(longest_s, self._alone_s())
        return soonest_s + factor * tuning.GIVE_UP_TASKS * longest_s

    def _add_master(self) -> Worker:
        estimate = Estimate(self.setup.master_rate, 0, 0, 1e15)
        master = self.table.join(
            ServerJoined(MASTER, MASTER, MASTER, False, estimate), self.tracker.now_s
        )
        for worker in self.table.workers:
            if worker.beside_master and not worker.queue:
                self._set_present(worker, worker.present)
        return master
