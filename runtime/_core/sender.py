"""Sending one job's blocks and tasks to real servers, and collecting what comes back."""

import contextlib
import math
import queue
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from skydot.cluster.internal import Dispatcher, Draws, Network, RemoteServer, Reply, Request, Timing
from skydot.cluster.stragglers import Effect

from .clock import Clock
from .copy_routes import CopyRouter, Route, SendBlock
from .emulated_transfers import EmulatedTransfers
from .estimates import ClusterEstimates, SentTask
from .measurements import JobMeasurements, TaskMeasurements
from .messages import BlocksArrived, Command, Event, Finish, LinkStalled, Move
from .product_data import ProductData
from .simulator import Simulator
from .sizes import SentBlocks
from .strategy import Task

Arrival = Reply | Event | BaseException

_LINK_POLL_S = 0.025
_SHORT_OPERATIONS = 5e7


class Sender:
    """All that arrives for the job, from any thread, is put in ``inbox`` and taken with `collect`.

    If link models are injected, the stations are the hosts, and blocks move only on the emulated
    links. The real ones go along with their task, once the emulated ones have arrived.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        data: ProductData[Any],
        clock: Clock,
        estimates: ClusterEstimates | None,
        draws: Draws | None,
    ) -> None:
        self._dispatcher, self._data = dispatcher, data
        self._clock, self._estimates = clock, estimates
        self.inbox: queue.SimpleQueue[Arrival] = queue.SimpleQueue()
        self.channel = data.channel = dispatcher.open_channel(clock.gate(self.inbox.put), draws)
        _, seed, job, begins_s = draws = self.channel.draws
        self.measured = JobMeasurements(job, seed, sent_s={0: 0.0}, encode_s=clock.now_s())
        self._sent_blocks = SentBlocks(data.sizes)
        self._stalled: set[str] = set()
        self._started: dict[int, tuple[float, Effect]] = {}  # When each task really left.

        self._links, self._timeline = dispatcher.emulated_links(draws), Simulator()
        polls = dispatcher.has_remote_hosts and not self._links
        self._link_poll_at_s = _LINK_POLL_S if polls else math.inf
        self._emulated: EmulatedTransfers | None = None
        self._held: dict[int, str] = {}  # The station of each task that the emulation handles.
        self._released: list[Arrival] = []
        if self._links:
            self._timeline.now_s = clock.now_s()
            offset_s = dispatcher.age_s() - clock.now_s() if begins_s is None else begins_s
            self._emulated = EmulatedTransfers(
                self._links, data.sizes, self._timeline, self._released.append, offset_s
            )

    @property
    def emulates_links(self) -> bool:
        return self._emulated is not None

    def network(self, hosts: Sequence[str]) -> Network:
        return (self._links or self._dispatcher).measured(hosts)

    def move(self, move: Move) -> None:
        began_s, host = self._clock.now_s(), move.host
        self._sent_blocks.add(host, move.side, move.blocks)
        if self._emulated:
            return self._emulated.move(move, began_s)
        blocks = [self._data.block(move.side, number) for number in move.blocks]
        awaited = Counter(blocks=len(blocks))

        def on_arrival() -> None:
            awaited["blocks"] -= 1
            if not awaited["blocks"]:
                self.inbox.put(BlocksArrived(move.side, move.blocks, host, self.network([host])))

        self.measured.encode_s += self._clock.now_s() - began_s
        for block in blocks:
            self.channel.move(block, host, move.source, on_arrival)

    def send(
        self, task: Task[Any], host: str, speeds: Sequence[float], coming: Sequence[Command]
    ) -> None:
        assert task.station
        data, seen = self._data, self.measured.tasks[task.number]
        seen.started_s, seen.server = self._clock.now_s(), task.server
        server, route, inputs = task.server, Route(), None
        if data.router and self._emulated:
            route = self._route(data.router, task, task.station, 1.0, coming)
        elif data.router and (place := self._remote_place(task.station, speeds)):
            route = self._route(data.router, task, place.host, place.share, coming)
            host = place.host
            server, inputs = place.server, data.routed_payloads(task, place.host, route)
        is_routed = inputs is not None or bool(data.router and self._emulated)
        inputs, layout = inputs or data.payloads(task, coming), data.result_layout(task)
        seen.host, seen.sent_s = host, self._clock.now_s()
        self.measured.encode_s += seen.sent_s - seen.started_s
        new_bytes = self._sent_blocks.charge(host, task.work) if task.server else None
        if is_routed:
            sent = (step.side for step in route if isinstance(step, SendBlock))
            new_bytes = sum(data.sizes.block_bytes[side] for side in sent)
        request = Request(
            task.number,
            task.round,
            task.station,
            inputs,
            layout,
            server,
            new_bytes,
            self._clock.imposed_effect(task.number),
            data.method(task),
            speeds=speeds,
            short=data.sizes.operations(task.work) < _SHORT_OPERATIONS,
        )
        if self._emulated:
            self._held[task.number], seen.bytes_sent = task.station, new_bytes or 0
            start = partial(self._start_held, task, request)
            self._emulated.fetch(task.station, task.work, self._clock.now_s(), start, route)
        else:
            self._start(task, request)

    def cancel(self, task: int) -> None:
        self._held.pop(task, None)
        self.channel.cancel([task])

    def collect(self, until_s: float) -> list[Arrival]:
        """What has arrived. If that is nothing, it waits, at most until that time."""
        until_s = min(until_s, self._link_poll_at_s, self._timeline.next_s)
        arrivals: list[Arrival] = []
        with contextlib.suppress(queue.Empty):
            arrivals.append(self.inbox.get(timeout=max(0, until_s - self._clock.now_s())))
        while not self.inbox.empty():
            arrivals.append(self.inbox.get())
        if self._emulated:
            arrivals = self._through_emulation(self._emulated, arrivals)
        elif (now_s := self._clock.now_s()) >= self._link_poll_at_s:
            self._link_poll_at_s = now_s + _LINK_POLL_S
            before, self._stalled = self._stalled, self._dispatcher.stalled_hosts()
            self.channel.forwarding.replace_late()
            changed = sorted(before ^ self._stalled)
            arrivals += [LinkStalled(host, host in self._stalled) for host in changed]
        return arrivals

    def note_phases(self, task: int, seen: TaskMeasurements, timing: Timing) -> None:
        """Place what a server measured on the master's clock. Its result has just come."""
        (left_s, effect), back_s = self._started[task], seen.finished_s or 0.0
        link = self.network([seen.host]).link(seen.host)
        away_s = max(0.0, back_s - left_s - timing.stay_s)
        reached_s = left_s + (not self._links) * min(link.round_trip_s, away_s) / 2
        seen.computed_s = min(back_s, reached_s + timing.stay_s)
        seen.arrived_s = min(seen.computed_s, reached_s + timing.inputs_s + effect.uplink_s)
        seen.return_link_s = seen.bytes_received / link.uplink_bytes_per_s
        seen.held_up = effect.service_s > timing.compute_s
        seen.own_link_s = effect.link_s + link.round_trip_s / 2

    def close(self, finish: Finish | None) -> None:
        if self._emulated:
            self._emulated.close()
            self._timeline.restart()
        self.channel.close(*((finish.awaited, finish.awaited_s) if finish else ()))

    def _remote_place(self, station: str, speeds: Sequence[float]) -> RemoteServer | None:
        return self.channel.place(station, speeds) if self._dispatcher.has_remote_hosts else None

    def _route(
        self,
        router: CopyRouter,
        task: Task[Any],
        host: str,
        share: float,
        coming: Sequence[Command],
    ) -> Route:
        network = self.network([host, *router.holders()])
        return router.route(task.work, task.station, host, share, coming, network)

    def _start_held(self, task: Task[Any], request: Request) -> None:
        if task.number in self._held:
            self._start(task, request)

    def _start(self, task: Task[Any], request: Request) -> None:
        if estimates := self._estimates:
            operations = self._data.sizes.operations(task.work)
            sent = SentTask(
                task.server or "", time.perf_counter(), operations, request.result.size_bytes
            )
            # The time on an emulated link comes after the observation, so none is deducted for it.
            sent.round, sent.crosses_link = task.round, not self._links
            estimates.record_sent(sent)

            def observe(server: str, sent_bytes: int, timing: Timing, delivered: bool) -> None:
                sent.server, sent.input_bytes = server, sent_bytes
                estimates.observe(sent, timing, delivered, time.perf_counter())

            request = request._replace(observe=observe)
        seen = self.measured.tasks[task.number]
        left_s = self._clock.now_s()
        server, seen.bytes_sent, effect = self.channel.send(request)
        self._started[task.number] = left_s, effect
        seen.server, seen.dropped = server or task.server, effect.dropped

    def _through_emulation(self, emulated: EmulatedTransfers, new: list[Arrival]) -> list[Arrival]:
        def release(reply: Reply) -> None:
            self._released.append(replace(reply, finished_at=time.perf_counter()))

        now_s = self._clock.now_s()
        list(self._timeline.advance(now_s))
        self._timeline.now_s = now_s
        for each in new:
            if isinstance(each, Reply) and each.result is not None and each.task in self._held:
                station = self._held[each.task]
                emulated.send_result(station, each.result.nbytes, partial(release, each))
            else:
                self._released.append(each)
        arrivals = self._released.copy()
        self._released.clear()
        return arrivals
