"""What each kind of scheme is made of: a code, a policy and a time-out."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

from skydot._base.errors import InputError
from skydot.coding import (
    Code,
    EntangledPolynomial,
    KhatriRao,
    LubyTransform,
    OrthoPoly,
    PolyDot,
    ProductCode,
    Uncoded,
    VandermondePolyDot,
)
from skydot.coding.internal import Grid
from skydot.runtime import (
    HedgePolicy,
    Policy,
    Report,
    Situation,
    SparePolicy,
    SpeculationPolicy,
    Split,
)
from skydot.runtime.internal import (
    Hardware,
    SimulatedMaster,
    Streaming,
    WorkStealing,
    simulate_rounds,
)

from ._cells import Cell, Setting
from ._config import Scheme

_SAMPLES = 2000
_SLACK_S = 0.02  # So that a copy that is just on time on paper is on time on a real clock.
_TILES_FOR_A_SERVER = 4.5
_LT_BLOCKS_FOR_A_SERVER = 4


def built_in_code(scheme: Scheme, setting: Setting) -> Code:
    """Streams cut their own tiles; their code serves only to warm and time the servers."""
    s, t = setting.cut.s, setting.cut.t
    match scheme.kind:
        case "khatri-rao" | "product" if s > 1:
            raise InputError(f"a {scheme.kind} code leaves the inner size whole; set s = 1")
        case "khatri-rao":
            return KhatriRao(t)
        case "product":
            return ProductCode(t)
        case "lt":
            return LubyTransform(scheme.blocks or _LT_BLOCKS_FOR_A_SERVER * setting.servers)
        case "orthopoly":
            k = OrthoPoly(s, t).threshold
            return OrthoPoly(s, t, k + _spare(scheme, k, setting.servers))
        case "entangled":
            return EntangledPolynomial(p=s, m=t, n=t)
        case "vandermonde":
            return VandermondePolyDot(s, t)
        case "polydot" | "polydot-late" | "custom":
            return PolyDot(s, t)
    return Uncoded(s, t)


def _spare(scheme: Scheme, k: int, servers: int) -> int:
    if scheme.spare is not None:
        return scheme.spare
    return k if scheme.kind == "lt" else max(0, servers - k)


class Contender:
    """A cell's scheme as a user would set it who knows the latencies well.

    ``choices`` are values for keys that the scheme leaves open.
    """

    def __init__(self, cell: Cell, hardware: Hardware, choices: dict[str, Any]) -> None:
        self.hardware, self.choices = hardware, choices
        self.scheme = scheme = cell.scheme.model_copy(update=choices)
        self.setting = setting = cell.setting
        code = cell.code if scheme.kind == "custom" else built_in_code(scheme, setting)
        self.cell = replace(cell, code=code)
        self.spare = _spare(scheme, code.threshold, setting.servers)
        self.tolerance = math.inf if scheme.kind == "vandermonde" else None
        usual_tiles = math.ceil(math.sqrt(_TILES_FOR_A_SERVER * setting.servers))
        self.strategy = WorkStealing if scheme.kind == "stealing" else Streaming
        self.cells_a_side = (scheme.tiles or usual_tiles) if scheme.kind == "stealing" else None
        self.coded_ending = scheme.coded_ending is not False
        self._master = SimulatedMaster(setting.stations, hardware, setting.model, 0)

    @cached_property
    def usual_s(self) -> list[float]:
        """In order, how long the last of a server's copies takes, on draws that are not run."""
        setting, size, k = self.setting, self.cell.size, self.cell.code.threshold
        untroubled_s = size.operations() / self.hardware.server_operations_per_s
        ahead = math.ceil(k * (1 + (self.scheme.kind == "lt")) / setting.servers) - 1
        jobs = range(-math.ceil(_SAMPLES / setting.servers), 0)
        times_s = [
            each.uplink_s + ahead * occupied_s + each.duration_s(occupied_s) + _SLACK_S
            for job in jobs
            for each in setting.effects(0, job, size)
            if not (each.dropped or each.crash)
            for occupied_s in [each.occupied_s(untroubled_s)]
        ]
        return sorted(times_s) or [untroubled_s + _SLACK_S]

    @cached_property
    def timeout_s(self) -> float:
        return self.scheme.timeout_s or max(0.25, 2 * self.usual_s[int(0.99 * len(self.usual_s))])

    @cached_property
    def policy(self) -> Policy:
        scheme, rounds = self.scheme, self.scheme.rounds
        match scheme.kind:
            case "uncoded":
                return SparePolicy(0, rounds=rounds)
            case "replication":
                return _Replicate(scheme.replicas, rounds)
            case "speculation":
                quantile = 0.9 if scheme.quantile is None else scheme.quantile
                return SpeculationPolicy(scheme.multiplier, quantile, rounds=rounds)
            case "hedged" | "polydot-late":
                quantile = 0.95 if scheme.quantile is None else scheme.quantile
                spare = self.spare * (scheme.kind != "hedged")
                return HedgePolicy(self.usual_s, quantile, spare=spare, rounds=rounds)
        return self.cell.own_policy or SparePolicy(self.spare, rounds=rounds)

    def simulate(self, job: int) -> Report:
        """A stream learns from each job for the next."""
        setting, draws = self.setting, self.setting.draws(job)
        if self.scheme.streams:
            grid = (
                Grid.even(setting.shape, self.cells_a_side) if self.cells_a_side else setting.shape
            )
            return self._master.run(grid, False, self.coded_ending, self.strategy, draws)
        rounds = self.cell.code, self.policy, self.timeout_s
        return simulate_rounds(*rounds, setting.shape, setting.stations, self.hardware, draws)


class _Replicate(SparePolicy):
    def __init__(self, replicas: int, rounds: int) -> None:
        super().__init__(rounds=rounds)
        self._replicas = replicas

    def decide(self, situation: Situation) -> Split:
        return SparePolicy((self._replicas - 1) * situation.shortfall).decide(situation)
