"""Runs the state machine for one job on a real cluster and the wall clock."""

import math
import queue
from collections import defaultdict, deque
from functools import partial
from typing import Any

import numpy as np

from skydot._base.arrays import Array
from skydot._base.errors import ClusterError
from skydot._base.interrupts import interrupts_held
from skydot.cluster.internal import Dispatcher, Layout, Reply, Shipment, Trial
from skydot.coding.internal import Coder, WrongProduct, is_right, smallest_detected
from skydot.runtime._local import LocalResult, LocalWorker
from skydot.runtime._measurements import Measurements
from skydot.runtime._report import Report
from skydot.runtime._setbacks import operand_changed
from skydot.runtime._watch import Watch

from .clock import Clock
from .machine import Machine, State
from .messages import (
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
from .packer import Packer, Shelf
from .reporting import copy_report, round_reports

# Waking now and then lets Ctrl-C through, whichever thread the signal lands on.
_LONGEST_WAIT_S = 0.25


class RayDriver:
    def __init__(
        self,
        dispatcher: Dispatcher,
        coder: Coder,
        machine: Machine,
        clock: Clock,
        shelf: Shelf | None = None,
        trial: Trial | None = None,
        *,
        check: bool = True,
        outlast_cluster: bool = True,
        watch: Watch | None = None,
    ) -> None:
        """With ``outlast_cluster``, the master finishes by itself if the cluster closes."""
        self._dispatcher, self._coder, self._machine = dispatcher, coder, machine
        self._encoder, self._clock = coder.encoder, clock
        self._watch = watch or Watch()
        self._check, self._outlast_cluster = check, outlast_cluster
        self._inbox: queue.SimpleQueue[Reply | LocalResult | BaseException] = queue.SimpleQueue()
        self._channel = dispatcher.open_channel(clock.gate(self._inbox.put), trial)
        self._local = LocalWorker(self._inbox.put)
        self._packer = Packer(self._encoder, self._channel.packing, shelf)
        self._sent_s: dict[int, float] = {}  # By round: when its copies were out.
        self._commands: deque[Command] = deque()
        self._deadlines_at_s: dict[int, float] = {}
        self._timers: dict[int, float] = {}  # The deadlines that are still to come.
        self._results: dict[int, Array] = {}
        self._seen: defaultdict[int, Measurements] = defaultdict(Measurements)
        self._round_starts_s: list[float] = []
        self._encode_s = self._clock.now_s()

    def run(self) -> tuple[Any, Report]:
        # Raised in the middle of a send, an interrupt would leave the cluster's books wrong.
        with interrupts_held(self._inbox.put), self._watch.listening(self._inbox.put):
            try:
                return self._run()
            finally:
                self._cancel()

    def _run(self) -> tuple[Any, Report]:
        self._accept(self._machine.start())
        while True:
            # Listening between commands saves sending copies that are no longer needed.
            if not self._machine.done and (events := self._collect(wait=not self._commands)):
                self._accept(self._machine.handle(*events))
            match self._commands.popleft() if self._commands else None:
                case Offload() as order:
                    self._offload(order)
                case ComputeLocally(ticket, index):
                    not_before = self._clock.began_at + self._clock.local_due_s(ticket)
                    self._local.submit(ticket, partial(self._halves, index), not_before)
                case StartTimer(round, deadline_s):
                    sent_s = self._sent_s.setdefault(round, self._clock.now_s())
                    due_s = self._clock.deadline_at_s(round, sent_s, deadline_s)
                    self._timers[round] = self._deadlines_at_s[round] = due_s
                case Decode(tickets):
                    try:
                        return self._decode(tickets)
                    except WrongProduct:
                        self._reject(tickets)

    def _accept(self, commands: list[Command]) -> None:
        self._clock.follow(self._machine)
        if self._machine.done:  # Decoding goes first. The rest wait, in case it fails its check.
            self._commands.extendleft(commands)
        else:
            self._commands += commands
        new_rounds = len(self._machine.rounds) - len(self._round_starts_s)
        self._round_starts_s += [self._clock.now_s()] * new_rounds

    def _collect(self, wait: bool) -> list[Event]:
        """Everything that has happened, waiting for the first thing if asked to."""
        events: list[Event] = []
        if wait:
            waits_s = [due_s - self._clock.now_s() for due_s in self._timers.values()]
            try:
                message = self._inbox.get(timeout=max(0, min([*waits_s, _LONGEST_WAIT_S])))
                events.append(self._read(message))
            except queue.Empty:
                self._channel.watch()
        while not self._inbox.empty():
            events.append(self._read(self._inbox.get()))
        if not events and self._dispatcher.closed:
            if not self._outlast_cluster:
                raise ClusterError("the cluster was closed during the job")
            for number, ticket in enumerate(self._machine.tickets):
                if ticket.station and ticket.state is State.EXPECTED:
                    self._seen[number].error = "ClusterError"
                    events.append(Failed(number))
        for round, due_s in list(self._timers.items()):
            if due_s <= self._clock.now_s():
                del self._timers[round]
                events.append(DeadlinePassed(round))
        return events

    def _read(self, message: Reply | LocalResult | BaseException) -> Event:
        if isinstance(message, BaseException):
            raise message
        seen = self._seen[message.ticket]
        if seen.finished_s is None:
            seen.finished_s = message.finished_at - self._clock.began_at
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
        needed = self._machine.job.code.threshold
        self._watch.advance(min(len(self._results), needed - 1) / needed)
        sent_s = self._sent_s.get(self._machine.tickets[message.ticket].round, math.inf)
        return Returned(message.ticket, max(0.0, seen.finished_s - sent_s) / self._clock.scale)

    def _halves(self, index: int) -> tuple[Array, Array]:
        return self._encoder.copies([index])[0]

    def _offload(self, order: Offload) -> None:
        if self._dispatcher.closed:
            return  # The next look at the inbox fails this ticket.
        seen = self._seen[order.ticket]
        seen.started_s = self._clock.now_s()
        shipment = Shipment(
            order.ticket,
            order.round,
            order.station,
            partial(self._packer.parcels, order.ticket, order.index),
            Layout(self._encoder.result_shape, self._encoder.result_dtype),
            imposed=self._clock.imposed_effect(order.ticket),
            speeds=self._machine.policy.server_speeds(order.station),
        )
        seen.server, seen.bytes_sent, effect = self._channel.send(shipment)
        seen.dropped = effect.dropped

    def _reject(self, used: tuple[int, ...]) -> None:
        """An error can be too small to find in its own result; then no remote one is trusted."""
        remote = [number for number in used if self._machine.tickets[number].station]
        try:
            blamed = [number for number in remote if not self._is_right(number)]
        except ClusterError:  # What was sent has gone with Ray.
            blamed = []
        for number in blamed:
            self._judge(number, right=False)
        for side, factor in enumerate((self._encoder.left, self._encoder.right)):
            if factor.has_changed():
                raise operand_changed(side)
        self._accept(self._machine.reject(blamed or remote))

    def _is_right(self, ticket: int) -> bool:
        left, right = sent = self._packer.sent(ticket)
        fresh = self._halves(self._machine.tickets[ticket].index)
        for side in (0, 1):
            if not np.array_equal(sent[side], fresh[side], equal_nan=True):
                raise operand_changed(side)
        return is_right(left, right, self._results[ticket], self._coder.guard.result_error)

    def _judge(self, ticket: int, right: bool) -> None:
        if server := self._seen[ticket].server:
            self._channel.judge(server, right)

    def _cancel(self) -> None:
        self._local.close()
        self._packer.release()
        self._results.clear()  # They hold on to shared memory.
        if not self._dispatcher.closed:
            self._channel.close()

    def _decode(self, used: tuple[int, ...]) -> tuple[Any, Report]:
        tickets = self._machine.tickets
        results = {tickets[number].index: self._results[number] for number in used}
        start_s = self._clock.now_s()
        checked = self._check and any(tickets[number].station for number in used)
        matrix = self._coder.decoder.decode(results, check=checked)
        elapsed_s = self._clock.now_s()

        guard = self._coder.guard
        recipe = guard.recipe(results)
        needed = recipe.used
        detected = (
            smallest_detected(self._encoder, guard.decoding_error(recipe)) if checked else None
        )
        used = tuple(number for number in used if tickets[number].index in needed)
        for number in used if checked else ():
            self._judge(number, right=True)
        for number, started_at in self._local.started_at.copy().items():
            self._seen[number].started_s = started_at - self._clock.began_at
        return matrix, Report(
            job=self._channel.trial.job,
            seed=self._channel.trial.seed,
            code=self._machine.job.code,
            shape=self._machine.job.shape,
            dtype=str(self._coder.operands.product_dtype),
            tolerance=self._coder.tolerance,
            error_estimate=guard.error_estimate(results),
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
