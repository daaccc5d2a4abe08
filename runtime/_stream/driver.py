"""Runs the streaming machine for one job on a real cluster and the wall clock."""

import contextlib
import math
import queue
import time
from collections import defaultdict, deque
from functools import partial
from typing import Any

import numpy as np

from skydot._base.arrays import Array
from skydot._base.host import IdleWatch
from skydot._base.interrupts import interrupts_held
from skydot.cluster.internal import Dispatcher, Reply, Shipment, Timing, Trial
from skydot.coding.internal import TiledProduct, WrongProduct
from skydot.runtime._local import LocalResult, LocalWorker
from skydot.runtime._measurements import Measurements
from skydot.runtime._report import Report
from skydot.runtime._setbacks import operand_changed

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
from .shipper import Shipper

_SECOND_ROLL_CALL_S, _ROLL_CALL_S = 0.1, 0.25


class StreamDriver:
    def __init__(
        self,
        dispatcher: Dispatcher,
        records: Records,
        product: TiledProduct,
        setup: Setup,
        began_at: float,
        trial: Trial | None,
        check: bool,
    ) -> None:
        self.log = JobLog(setup)
        self._dispatcher, self._records, self._product = dispatcher, records, product
        self._machine, self._began_at, self._check = StreamMachine(setup), began_at, check
        self._tickets = self._machine.board.tickets
        self._inbox: queue.SimpleQueue[Reply | LocalResult | BaseException] = queue.SimpleQueue()
        self._channel = dispatcher.open_channel(self._inbox.put, trial)
        self._local = LocalWorker(self._inbox.put)
        self._shipper = Shipper(product, self._channel.packing)
        self._orders: deque[Send | SendMixed | Cancel] = deque()
        self._places: deque[Place] = deque()  # They wait until every server has work.
        self._decode: Decode | None = None
        self._results: dict[int, Array] = {}
        self._seen: defaultdict[int, Measurements] = defaultdict(Measurements)
        self._cores = IdleWatch(dispatcher.cores)
        self._present: set[str] = set()
        self._wake_s = self._roll_call_s = 0.0
        self._check_prepared = not check
        self._measure_s = self._now_s()

    def run(self) -> tuple[Any, Report]:
        # Raised in the middle of a send, an interrupt would leave the cluster's books wrong.
        with interrupts_held(self._inbox.put):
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
                self._product.prepare_check()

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
        available = self._dispatcher.available()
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
            self._records.observe_master(self._product.grid.work(ticket.tile), message.compute_s)
        elif result is None:
            seen.error = message.error
            return Failed(ticket.number)
        else:
            shipper = self._shipper
            layout = shipper.mixed_layout() if ticket.mixture else shipper.tile_layout(ticket.tile)
            if not isinstance(result, np.ndarray) or (result.shape, result.dtype) != layout[:2]:
                seen.error = "MalformedResult"
                self._channel.judge(ticket.server, right=False)
                return Failed(ticket.number)
            seen.bytes_received += result.nbytes
        if ticket.out and result is not None:
            self._results[ticket.number] = result
        return Returned(ticket.number, self._records.estimate(ticket.server))

    def _carry_out(self, order: Send | SendMixed | Cancel) -> None:
        ticket, product = self._tickets[order.ticket], self._product
        if isinstance(order, Cancel):
            self._results.pop(order.ticket, None)
            (self._local if ticket.server == MASTER else self._channel).cancel(order.ticket)
        elif ticket.server == MASTER:
            self._local.submit(
                order.ticket,
                lambda: [source.own(ticket.tile) for source in product.sources],
                inner_cuts=product.inner_cuts(ticket.tile),
            )
        elif ticket.out and not self._dispatcher.closed:
            self._send(order)

    def _send(self, order: Send | SendMixed) -> None:
        shipper, seen, tile = (
            self._shipper,
            self._seen[order.ticket],
            self._tickets[order.ticket].tile,
        )
        seen.started_s = self._now_s()
        if isinstance(order, Send):
            parcels = partial(shipper.tile_parcels, order)
            layout, bands = shipper.tile_layout(tile), order.new_bands
        else:
            coming = [each.mixture for each in self._orders if isinstance(each, SendMixed)]
            parcels = partial(shipper.mixed_parcels, order, coming)
            layout, bands = shipper.mixed_layout(), (1, 1)
        work, new_bytes = self._product.grid.work(tile), sum(shipper.new_bytes(bands))
        errands: list[Errand] = []
        records = self._records

        def packed() -> Any:
            halves = parcels()
            errands.append(
                Errand(order.server, time.perf_counter(), work, new_bytes, layout.size_bytes)
            )
            records.sent(errands[0])
            return halves

        def observe(timing: Timing, delivered: bool) -> None:
            records.observe(errands[0], timing, delivered, time.perf_counter())

        station, cuts = station_of(order.server) or "", self._product.inner_cuts(tile)
        shipment = Shipment(
            order.ticket, order.round, station, packed, layout, order.server, None, cuts, observe
        )
        _, seen.bytes_sent, effect = self._channel.send(shipment)
        seen.server, seen.dropped = order.server, effect.dropped

    def _place(self, place: Place) -> None:
        result = self._results.pop(place.ticket)
        self._product.place(self._tickets[place.ticket].tile, result, place.parts)

    def _finish(self, decode: Decode) -> tuple[Any, Report]:
        start_s, product, board = self._now_s(), self._product, self._machine.board
        while self._places:
            self._place(self._places.popleft())
        used = [each for each in self._tickets if each.parts or each.number in decode.mixtures]
        servers = [each.server for each in used if each.server != MASTER]
        checked = self._check and bool(servers)
        mixed = {each.mixture: self._results[each.number] for each in used if each.mixture}
        matrix = product.decode(mixed, decode.missing, checked)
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
            encode_s=self._measure_s + self._shipper.encode_s,
            decode_s=elapsed_s - start_s,
            rounds=round_reports(board),
            copies=copy_reports(board, self._seen, decode.mixtures),
        )

    def _blame(self, decode: Decode) -> tuple[int, ...]:
        """Servers are judged by what they were sent, since the caller may have changed A or B."""
        product, blamed = self._product, []
        for side, source in enumerate(product.sources):
            if source.has_changed():
                raise operand_changed(side)
        for ticket in self._tickets:
            if ticket.mixture and ticket.number in decode.mixtures:
                halves = self._shipper.mixed_halves(ticket.mixture)
                right = product.is_right_mixture(*halves, self._results[ticket.number])
            else:
                right = ticket.server == MASTER or all(map(product.is_right, ticket.parts))
            if not right:
                self._channel.judge(ticket.server, right=False)
                blamed.append(ticket.number)
        return tuple(blamed)

    def _close(self) -> None:
        if not self._dispatcher.closed:
            self._channel.close()
        self._local.close()
        self._records.conclude(self._machine.board, self._began_at)
        self._shipper.release()  # These hold on to shared memory.
        self._results.clear()

    def _now_s(self) -> float:
        return time.perf_counter() - self._began_at
