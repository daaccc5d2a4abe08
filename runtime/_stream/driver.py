"""Runs the streaming machine for one job on a real cluster and the wall clock."""

import contextlib
import math
import queue
import time
from collections import defaultdict, deque
from typing import Any

from skydot._base.arrays import Array
from skydot._base.host import IdleWatch
from skydot._base.interrupts import interrupts_held
from skydot.cluster.internal import Dispatcher, Reply, Shipment, Timing, Trial
from skydot.coding.internal import WrongProduct, fits
from skydot.runtime._local import LocalResult, LocalWorker
from skydot.runtime._measurements import Measurements
from skydot.runtime._report import Report
from skydot.runtime._watch import Watch

from .cargo import Cargo
from .log import JobLog, Step
from .machine import StreamMachine
from .messages import (
    MASTER,
    Cancel,
    Decode,
    Event,
    Failed,
    Idle,
    Left,
    Place,
    Rejected,
    Returned,
    Send,
    SendMixed,
    Setup,
    Stranded,
    Wake,
)
from .records import Errand, Records
from .reporting import copy_reports, round_reports, station_of
from .tickets import Ticket

_SECOND_ROLL_CALL_S, _ROLL_CALL_S = 0.1, 0.25


class StreamDriver:
    def __init__(
        self,
        dispatcher: Dispatcher,
        records: Records,
        cargo: Cargo,
        setup: Setup,
        began_at: float,
        trial: Trial | None,
        check: bool,
        watch: Watch,
    ) -> None:
        self.log = JobLog(setup)
        self._dispatcher, self._records, self._cargo = dispatcher, records, cargo
        self._watch, self._grid = watch, setup.grid
        self._machine, self._began_at, self._check = StreamMachine(setup), began_at, check
        self._tickets = self._machine.board.tickets
        self._inbox: queue.SimpleQueue[Reply | LocalResult | BaseException] = queue.SimpleQueue()
        self._channel = dispatcher.open_channel(self._inbox.put, trial)
        self._local = LocalWorker(self._inbox.put)
        cargo.packing, cargo.check = self._channel.packing, check
        self._orders: deque[Send | SendMixed | Cancel] = deque()
        self._places: deque[Place] = deque()  # They wait until every server has work.
        self._decode: Decode | None = None
        self._results: dict[int, Array] = {}
        self._seen: defaultdict[int, Measurements] = defaultdict(Measurements)
        self._cores = IdleWatch(dispatcher.cores)
        self._present: set[str] = set()
        self._wake_s = self._roll_call_s = 0.0
        self._check_prepared = not check
        self._encode_s = self._now_s()

    def run(self) -> tuple[Any, Report]:
        # Raised in the middle of a send, an interrupt would leave the cluster's books wrong.
        with interrupts_held(self._inbox.put), self._watch.listening(self._inbox.put):
            try:
                while True:
                    if self._decode is None:
                        self._step()
                        continue
                    decode, self._decode = self._decode, None
                    with contextlib.suppress(WrongProduct):
                        return self._finish(decode)
                    self._tell([Rejected(self._blame(decode)), *self._roll_call()])
            finally:
                self._close()

    def _step(self) -> None:
        """Do one thing, the most urgent."""
        if self._orders:  # Until these are out, their time has not begun to run.
            self._carry_out(self._orders.popleft())
            return
        idle = not self._places and self._check_prepared
        events = self._collect(min(self._wake_s, self._roll_call_s) - self._now_s() if idle else 0)
        if self._now_s() >= self._roll_call_s or any(isinstance(each, Failed) for each in events):
            events += self._roll_call()
        if events or self._now_s() >= self._wake_s:
            self._tell(events)
        elif self._places:
            self._place(self._places.popleft())
        elif not self._check_prepared:
            self._check_prepared = True
            if any(each.server != MASTER and not each.spare for each in self._tickets):
                self._cargo.prepare_check()

    def _tell(self, events: list[Event]) -> None:
        now_s = self._now_s()
        commands = self._machine.handle(now_s, events)
        self.log.steps.append(Step(now_s, tuple(events), tuple(commands)))
        self._wake_s = math.inf if now_s >= self._wake_s else self._wake_s
        for command in commands:
            match command:
                case Wake(at_s):
                    self._wake_s = at_s
                case Place():
                    self._places.append(command)
                case Decode():
                    self._decode = command
                case _:
                    self._orders.append(command)

    def _collect(self, wait_s: float) -> list[Event]:
        events = []
        with contextlib.suppress(queue.Empty):
            events.append(self._read(self._inbox.get(timeout=max(0, wait_s))))
        while not self._inbox.empty():
            events.append(self._read(self._inbox.get()))
        return events

    def _roll_call(self) -> list[Event]:
        if again := bool(self._roll_call_s):
            self._channel.watch()
        self._roll_call_s = self._now_s() + (_ROLL_CALL_S if again else _SECOND_ROLL_CALL_S)
        if self._dispatcher.hopeless():
            return [Stranded()]
        available = [each for each in self._dispatcher.available() if self._cargo.serves(each.name)]
        before, self._present = self._present, {each.name for each in available}
        new = [each for each in available if each.name not in before]
        joined = self._records.joined(new, time.perf_counter()) if new else []
        idle = [Idle()] if self._cores.have_idled() else []
        return [*map(Left, sorted(before - self._present)), *joined, *idle]

    def _read(self, message: Reply | LocalResult | BaseException) -> Event:
        if isinstance(message, BaseException):
            raise message
        ticket, seen, result = (
            self._tickets[message.ticket],
            self._seen[message.ticket],
            message.result,
        )
        seen.finished_s = seen.finished_s or message.finished_at - self._began_at
        seen.compute_s = message.compute_s
        if isinstance(message, LocalResult):
            self._records.observe_master(self._grid.work(ticket.tile), message.compute_s)
        elif result is None:
            seen.error = message.error
            return Failed(ticket.number)
        else:
            if not fits(self._cargo.method(ticket), result, *self._cargo.layout(ticket)[:2]):
                seen.error = "MalformedResult"
                self._channel.judge(ticket.server, right=False)
                return Failed(ticket.number)
            seen.bytes_received += result.nbytes
        if ticket.out and result is not None:
            self._results[ticket.number] = result
        return Returned(ticket.number, self._records.estimate(ticket.server))

    def _carry_out(self, order: Send | SendMixed | Cancel) -> None:
        ticket, cargo = self._tickets[order.ticket], self._cargo
        if isinstance(order, Cancel):
            self._results.pop(order.ticket, None)
            (self._local if ticket.server == MASTER else self._channel).cancel(order.ticket)
        elif ticket.server == MASTER:
            self._local.submit(order.ticket, cargo.own_halves(ticket.tile), 0, cargo.method(ticket))
        elif ticket.out and not self._dispatcher.closed:
            self._send(order)

    def _send(self, order: Send | SendMixed) -> None:
        cargo, seen, ticket = self._cargo, self._seen[order.ticket], self._tickets[order.ticket]
        seen.started_s, layout, records = self._now_s(), cargo.layout(ticket), self._records
        new_bytes = sum(cargo.new_bytes(order.new_bands if isinstance(order, Send) else (1, 1)))
        errands: list[Errand] = []

        def packed() -> Any:
            start, work = time.perf_counter(), self._grid.work(ticket.tile)
            parcels = cargo.parcels(order, self._orders)
            now = time.perf_counter()
            self._encode_s += now - start
            errands.append(Errand(order.server, now, work, new_bytes, layout.size_bytes))
            records.sent(errands[0])
            return parcels

        def observe(timing: Timing, delivered: bool) -> None:
            records.observe(errands[0], timing, delivered, time.perf_counter())

        station, method = station_of(order.server) or "", cargo.method(ticket)
        shipment = Shipment(
            order.ticket, order.round, station, packed, layout, order.server, None, method, observe
        )
        _, seen.bytes_sent, effect = self._channel.send(shipment)
        seen.server, seen.dropped = order.server, effect.dropped

    def _place(self, place: Place) -> None:
        self._cargo.place(self._tickets[place.ticket], self._results.pop(place.ticket), place.parts)
        board = self._machine.board
        self._watch.advance(1 - max(1, board.unknown) / board.cells)

    def _used(self, decode: Decode) -> list[Ticket]:
        return [each for each in self._tickets if each.parts or each.number in decode.mixtures]

    def _finish(self, decode: Decode) -> tuple[Any, Report]:
        start_s, product, board = self._now_s(), self._cargo.product, self._machine.board
        while self._places:
            self._place(self._places.popleft())
        used = self._used(decode)
        servers = [each.server for each in used if each.server != MASTER]
        checked = self._check and bool(servers)
        matrix = self._cargo.decode(decode, used, self._results, checked)
        elapsed_s = self._now_s()
        for server in servers if checked else ():
            self._channel.judge(server, right=True)
        for number, started_at in self._local.started_at.copy().items():
            self._seen[number].started_s = started_at - self._began_at
        return matrix, Report(
            job=self._channel.trial.job,
            seed=self._channel.trial.seed,
            code=product.grid.code(),
            shape=product.operands.shape,
            dtype=str(product.operands.product_dtype),
            tolerance=product.tolerance,
            error_estimate=product.error_estimate,
            smallest_error_detected=product.smallest_error_detected if checked else None,
            elapsed_s=elapsed_s,
            encode_s=self._encode_s,
            decode_s=elapsed_s - start_s,
            rounds=round_reports(board),
            copies=copy_reports(board, self._seen, decode.mixtures),
        )

    def _blame(self, decode: Decode) -> tuple[int, ...]:
        blamed = self._cargo.wrong(self._used(decode), self._results)
        for number in blamed:
            self._channel.judge(self._tickets[number].server, right=False)
        return tuple(blamed)

    def _close(self) -> None:
        if not self._dispatcher.closed:
            self._channel.close()
        self._local.close()
        self._records.conclude(self._machine.board, self._began_at)
        self._cargo.release()  # These hold on to shared memory.
        self._results.clear()

    def _now_s(self) -> float:
        return time.perf_counter() - self._began_at
