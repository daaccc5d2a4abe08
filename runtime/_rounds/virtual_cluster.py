"""A cluster's straggler models, on the virtual clock."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial

from skydot._base.arrays import Shape
from skydot.cluster.internal import Trial, Uplinks, draw, server_names
from skydot.cluster.stragglers import Trip
from skydot.coding import Code, EntangledPolynomial, PolyDot, Stripes, Uncoded, VandermondePolyDot
from skydot.coding.internal import CALL_COST, READ_COST, decodes, has_complex_weights, weights_of
from skydot.runtime._hardware import Hardware
from skydot.runtime._measurements import Measurements
from skydot.runtime._policy import Policy, Split
from skydot.runtime._report import Report

from .machine import Job, Machine
from .reporting import unmeasured_report
from .simulator import shortfall_by_count, simulate


@dataclass(frozen=True)
class CopySize:
    """Of a real float64 product's copies."""

    operations: float
    half_bytes: tuple[int, int]
    result_bytes: int

    @property
    def sent_bytes(self) -> int:
        return sum(self.half_bytes)

    @property
    def work(self) -> float:
        """With what reading and calling cost, as for a stream's tiles."""
        return self.operations + READ_COST * self.sent_bytes / 8 + CALL_COST

    @staticmethod
    def of(code: Code, shape: Shape) -> "CopySize":
        m, n, p = (-(-size // parts) for size, parts in zip(shape, code.grid, strict=True))
        parts = 2 if has_complex_weights(code) else 1
        return CopySize(
            parts**2 * m * n * p, (8 * parts * m * n, 8 * parts * n * p), 8 * parts * m * p
        )


class _Timing:
    """Copies go out one after another, and each server computes one at a time.

    A half that is the same in several copies crosses to a station once, as it does on Ray.
    """

    def __init__(self, machine: Machine, size: CopySize, hardware: Hardware, trial: Trial) -> None:
        self._machine, stations = machine, machine.job.stations
        self._crossed: set[tuple[str, int, bytes]] = set()
        self.due_s: list[float] = []
        self.ready_s: list[float] = []
        self.starts_s: list[float] = []
        self.seen: list[Measurements] = []
        self.failing: set[int] = set()
        self._size, self._hardware, self._trial = size, hardware, trial
        self._servers = {station: server_names(station, n) for station, n in stations.items()}
        self._free_s: dict[str | None, float] = {}
        self._uplinks = Uplinks()

    def open_round(self, now_s: float, split: Split) -> None:
        self.starts_s.append(now_s)
        clock_s = max([now_s, *self.ready_s[-1:]])
        for _ in range(split.local):
            compute_s = self._size.work / self._hardware.master_operations_per_s
            start_s = self._occupy(None, clock_s, compute_s)
            self._add(Measurements(None, start_s, compute_s=compute_s), start_s + compute_s)
        for station, count in split.offload.items():
            for place in range(count):
                clock_s = self._send(now_s, clock_s, station, place)
        self.ready_s.append(clock_s)

    def deadline_at_s(self, round: int, deadline_s: float) -> float:
        return self.ready_s[round - 1] + deadline_s

    def _send(self, now_s: float, clock_s: float, station: str, place: int) -> float:
        size, hardware, trial = self._size, self._hardware, self._trial
        owing = [
            seen.server
            for ticket, (seen, due_s) in enumerate(zip(self.seen, self.due_s, strict=True))
            if due_s > now_s or ticket in self.failing
        ]
        server = min(self._servers[station], key=owing.count)
        moved = size.sent_bytes + size.result_bytes
        trip = Trip(
            trial.seed,
            trial.job,
            len(self.starts_s),
            station,
            place,
            server,
            moved,
            at_s=trial.model_time_s(clock_s, 0),
        )
        effect = draw(trial.model, trip)
        self._uplinks.enter(station, trial.job, clock_s, effect)
        out_s = clock_s + hardware.call_s + self._new_bytes(station) / hardware.bytes_per_s
        seen = Measurements(server, clock_s, bytes_sent=size.sent_bytes, dropped=effect.dropped)
        if effect.crash:
            self.failing.add(len(self.seen))
            self._add(replace(seen, error="ActorDiedError"), out_s + hardware.call_s)
        else:
            compute_s = size.work / hardware.server_operations_per_s
            start_s = self._occupy(server, out_s + effect.uplink_s, 0)
            compute_s = effect.occupied_s(compute_s, start_s - clock_s)
            back_s = self._occupy(server, start_s, compute_s) + effect.duration_s(compute_s)
            back_s += hardware.call_s + size.result_bytes / hardware.bytes_per_s
            self._add(replace(seen, compute_s=compute_s), math.inf if effect.dropped else back_s)
        return out_s

    def _new_bytes(self, station: str) -> int:
        halves = weights_of(self._machine.job.code, self._machine.tickets[len(self.seen)].index)
        new = {(station, side, half.tobytes()) for side, half in enumerate(halves)} - self._crossed
        self._crossed |= new
        return sum(self._size.half_bytes[side] for _, side, _ in new)

    def _occupy(self, server: str | None, from_s: float, compute_s: float) -> float:
        start_s = max(from_s, self._free_s.get(server, 0.0))
        self._free_s[server] = start_s + compute_s
        return start_s

    def _add(self, seen: Measurements, due_s: float) -> None:
        self.seen.append(seen)
        self.due_s.append(due_s)


@lru_cache(maxsize=256)
def _shortfall(code: Code) -> Callable[[Collection[int]], int]:
    """Any k copies of the polynomial codes decode. For other codes, each set is tried."""
    by_count = shortfall_by_count(code)
    if type(code) in (EntangledPolynomial, PolyDot, Stripes, Uncoded, VandermondePolyDot):
        return by_count
    tried = lru_cache(maxsize=4096)(partial(decodes, code))
    return lambda copies: by_count(copies) or int(not tried(frozenset(copies)))


def simulate_job(
    code: Code,
    policy: Policy,
    deadline_s: float,
    shape: Shape,
    stations: Mapping[str, int],
    hardware: Hardware,
    trial: Trial,
) -> Report:
    size = CopySize.of(code, shape)
    machine = Machine(Job(code, shape, stations, _shortfall(code), lambda *_: deadline_s), policy)
    timing = _Timing(machine, size, hardware, trial)
    answered_s, enough_s = simulate(machine, timing, timing.failing)
    for ticket, seen in enumerate(timing.seen):
        seen.finished_s = answered_s.get(ticket)
        if ticket not in answered_s:
            seen.compute_s = None
            seen.started_s = seen.started_s if (seen.started_s or 0) <= enough_s else None
        elif seen.server and ticket not in timing.failing:
            seen.bytes_received = size.result_bytes
    decode_s = code.threshold * size.result_bytes / hardware.bytes_per_s
    return unmeasured_report(
        machine,
        trial.job,
        trial.seed,
        timing.seen,
        timing.starts_s,
        timing.ready_s,
        enough_s + decode_s,
        decode_s,
    )
