"""Runs the state machine for one job on a real cluster and the wall clock."""

import math
import queue
import time
from collections import defaultdict, deque
from functools import partial
from typing import Any

from skydot._base.arrays import Array
from skydot.cluster import Cluster
from skydot.cluster._channel import Reply, Trial
from skydot.cluster._effect import Effect
from skydot.cluster._shared import Layout
from skydot.coding import CodedProduct
from skydot.coding._checking import WrongResults, smallest_detected

from ._local import LocalResult, LocalWorker
from ._machine import Machine, State
from ._messages import (
    Command,
    ComputeLocally,
    DeadlinePassed,
    Decode,
    Event,
    Failed,
    Offload,
    Returned,
    StartTimer,
)
from ._packer import Packer, Shelf
from ._report import Report
from ._reporting import Measurements, copy_report, round_reports

# Waking now and then lets Ctrl-C through, whichever thread the signal lands on.
_LONGEST_WAIT_S = 0.25


class RayDriver:
    _time_scale = 1.0  # Real seconds for each of the policy's.

    def __init__(
        self,
        cluster: Cluster,
        product: CodedProduct,
        machine: Machine,
        began_at: float,
        shelf: Shelf | None = None,
        trial: Trial | None = None,
        check: bool = True,
    ) -> None:
        self._cluster, self._product, self._machine = cluster, product, machine
        self._encoder, self._began_at, self._check = product._encoder, began_at, check
        self._inbox: queue.SimpleQueue[Reply | LocalResult | Exception] = queue.SimpleQueue()
        self._channel = cluster._open_channel(self._inbox.put, trial)
        self._local = LocalWorker(product, self._inbox.put)
        self._packer = Packer(self._encoder, self._channel, shelf)
        self._sent_s: dict[int, float] = {}  # By round: when its copies were out.
        self._commands: deque[Command] = deque()
        self._deadlines_at_s: dict[int, float] = {}
        self._timers: dict[int, float] = {}  # The deadlines that are still to come.
        self._results: dict[int, Array] = {}
        self._seen: defaultdict[int, Measurements] = defaultdict(Measurements)
        self._round_starts_s: list[float] = []
        self._encode_s = self._now_s()

    def run(self) -> tuple[Any, Report]:
        try:
            self._accept(self._machine.start())
            while True:
                # Listening between commands saves sending copies that are no longer needed.
                if not self._machine.done and (events := self._collect(wait=not self._commands)):
                    self._accept(self._machine.handle(*events))
                match self._commands.popleft() if self._commands else None:
                    case Offload() as order:
                        self._offload(order)
                    case ComputeLocally(ticket, index):
                        not_before = self._began_at + self._local_not_before_s(ticket)
                        self._local.submit(ticket, index, not_before)
                    case StartTimer(round, deadline_s):
                        self._sent_s.setdefault(round, self._now_s())
                        self._packer.release()
                        due_s = self._deadline_at_s(round, deadline_s)
                        self._timers[round] = self._deadlines_at_s[round] = due_s
                    case Decode(tickets):
                        try:
                            return self._decode(tickets)
                        except WrongResults as wrong:
                            self._reject(tickets, wrong.indices)
        finally:
            self._cancel()
            self._results.clear()  # They hold on to shared memory.

    def _accept(self, commands: list[Command]) -> None:
        if self._machine.done:  # Decoding goes first. The rest wait, in case it fails its check.
            self._commands.extendleft(commands)
        else:
            self._commands += commands
        new_rounds = len(self._machine.rounds) - len(self._round_starts_s)
        self._round_starts_s += [self._now_s()] * new_rounds

    # A mission overrides these three, to keep its model's pace.

    def _imposed_effect(self, order: Offload) -> Effect | None:
        return None

    def _local_not_before_s(self, ticket: int) -> float:
        return 0.0

    def _deadline_at_s(self, round: int, deadline_s: float) -> float:
        return self._sent_s[round] + deadline_s

    def _now_s(self) -> float:
        return time.perf_counter() - self._began_at

    def _collect(self, wait: bool) -> list[Event]:
        """Everything that has happened, waiting for the first thing if asked to."""
        events: list[Event] = []
        if wait:
            waits_s = [due_s - self._now_s() for due_s in self._timers.values()]
            try:
                message = self._inbox.get(timeout=max(0, min([*waits_s, _LONGEST_WAIT_S])))
                events.append(self._read(message))
            except queue.Empty:
                pass
        while not self._inbox.empty():
            events.append(self._read(self._inbox.get()))
        if not events and self._cluster.closed:  # The master can still finish by itself.
            for number, ticket in enumerate(self._machine.tickets):
                if ticket.station and ticket.state is State.EXPECTED:
                    self._seen[number].error = "ClusterError"
                    events.append(Failed(number))
        for round, due_s in list(self._timers.items()):
            if due_s <= self._now_s():
                del self._timers[round]
                events.append(DeadlinePassed(round))
        return events

    def _read(self, message: Reply | LocalResult | Exception) -> Event:
        if isinstance(message, Exception):
            raise message
        seen = self._seen[message.ticket]
        if seen.finished_s is None:
            seen.finished_s = message.finished_at - self._began_at
        seen.compute_s = message.compute_s
        if isinstance(message, Reply):
            seen.error = message.error
            if message.result is not None and not self._encoder.is_well_formed(message.result):
                seen.error = "MalformedResult"
                self._judge(message.ticket, right=False)
                return Failed(message.ticket)
            seen.bytes_received += 0 if message.result is None else message.result.nbytes
        if message.result is None:
            return Failed(message.ticket)
        self._results[message.ticket] = message.result
        sent_s = self._sent_s.get(self._machine.tickets[message.ticket].round, math.inf)
        return Returned(message.ticket, max(0.0, seen.finished_s - sent_s) / self._time_scale)

    def _offload(self, order: Offload) -> None:
        if self._cluster.closed:
            return  # The next look at the inbox fails this ticket.
        seen = self._seen[order.ticket]
        seen.started_s = self._now_s()
        seen.server, seen.bytes_sent, effect = self._channel.send(
            order.ticket,
            order.round,
            order.station,
            partial(self._packer.parcels, order.index),
            Layout(self._encoder.result_shape, self._encoder.result_dtype),
            self._imposed_effect(order),
        )
        seen.dropped = effect.dropped

    def _reject(self, used: tuple[int, ...], wrong_copies: list[int]) -> None:
        """An error can be too small to find in its own result; then no remote one is trusted."""
        tickets = self._machine.tickets
        remote = [number for number in used if tickets[number].station]
        blamed = [number for number in remote if tickets[number].index in wrong_copies]
        for number in blamed:
            self._judge(number, right=False)
        self._accept(self._machine.reject(blamed or remote))

    def _judge(self, ticket: int, right: bool) -> None:
        if server := self._seen[ticket].server:
            self._channel.judge(server, right)

    def _cancel(self) -> None:
        self._local.cancel()
        self._packer.release()
        if not self._cluster.closed:
            self._channel.close()

    def _decode(self, used: tuple[int, ...]) -> tuple[Any, Report]:
        tickets = self._machine.tickets
        results = {tickets[number].index: self._results[number] for number in used}
        start_s = self._now_s()
        checked = self._check and any(tickets[number].station for number in used)
        matrix = self._product._decoder.decode(results, check=checked)
        elapsed_s = self._now_s()

        guard = self._product._guard
        recipe = guard.recipe(results)
        needed = recipe.used
        detected = smallest_detected(self._encoder, guard, recipe) if checked else None
        used = tuple(number for number in used if tickets[number].index in needed)
        for number in used if checked else ():
            self._judge(number, right=True)
        for number, started_at in self._local.started_at.copy().items():
            self._seen[number].started_s = started_at - self._began_at
        return matrix, Report(
            job=self._channel.trial.job,
            seed=self._channel.trial.seed,
            code=self._product.code,
            shape=self._machine.job.shape,
            dtype=str(self._product.dtype),
            tolerance=self._product.tolerance,
            error_estimate=self._product.error_estimate(results),
            smallest_error_detected=detected,
            elapsed_s=elapsed_s,
            encode_s=self._encode_s + self._packer.encode_s,
            decode_s=elapsed_s - start_s,
            rounds=round_reports(self._machine, self._round_starts_s, self._deadlines_at_s),
            copies=tuple(
                copy_report(ticket, self._seen[number], number in used)
                for number, ticket in enumerate(tickets)
            ),
        )
