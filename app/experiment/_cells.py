"""An experiment as settings, each with one cell for each scheme."""

import math
from dataclasses import dataclass
from typing import Any

from skydot._base.arrays import Shape
from skydot.cluster.internal import draw, server_names
from skydot.cluster.stragglers import Effect, Model, Trip
from skydot.coding import Code
from skydot.planner.internal import Cut
from skydot.runtime import HedgePolicy, Policy, Situation, SparePolicy, SpeculationPolicy, Split
from skydot.runtime.internal import CopySize

from ._config import Config, Scheme

_SAMPLES = 2000
_SLACK_S = 0.02  # So that a copy that is just on time on paper is on time on a real clock.


@dataclass(frozen=True)
class Setting:
    stragglers: str
    model: Model
    shape: Shape
    stations: dict[str, int]
    cut: Cut

    @property
    def servers(self) -> int:
        return sum(self.stations.values())

    def columns(self) -> dict[str, Any]:
        size = "x".join(map(str, self.shape))
        return {
            "stragglers": self.stragglers,
            "size": size,
            "servers": self.servers,
            "s": self.cut.s,
            "t": self.cut.t,
        }

    def effects(self, seed: int, job: int, size: CopySize) -> list[Effect]:
        """What a first round would meet with one copy on each server."""
        return [
            draw(
                self.model,
                Trip(
                    seed,
                    job,
                    1,
                    station,
                    place,
                    server,
                    size.sent_bytes + size.result_bytes,
                    at_s=job,
                ),
            )
            for station, count in self.stations.items()
            for place, server in enumerate(server_names(station, count))
        ]


@dataclass(frozen=True)
class Cell:
    setting: Setting
    scheme: Scheme
    code: Code
    own_policy: Policy | None

    @property
    def size(self) -> CopySize:
        return CopySize.of(self.code, self.setting.shape)

    @property
    def tolerance(self) -> float | None:
        return math.inf if self.scheme.kind == "vandermonde" else None

    def tuned(self, untroubled_s: float) -> tuple[Policy, float]:
        """The policy and time-out, for a user who knows the latencies well.

        ``untroubled_s`` is how long a copy takes when nothing straggles.
        """
        scheme, setting = self.scheme, self.setting
        jobs = range(-math.ceil(_SAMPLES / setting.servers), 0)  # Not among those that are run.
        effects = [each for job in jobs for each in setting.effects(0, job, self.size)]
        usual_s = sorted(
            e.uplink_s + e.duration_s(e.occupied_s(untroubled_s)) + _SLACK_S
            for e in effects
            if not (e.dropped or e.crash)
        )
        usual_s = usual_s or [untroubled_s + _SLACK_S]
        timeout_s = scheme.timeout_s or max(0.25, 2 * usual_s[int(0.99 * len(usual_s))])

        k, rounds = self.code.threshold, scheme.rounds
        spare = max(0, setting.servers - k) if scheme.spare is None else scheme.spare
        policy: Policy
        match scheme.kind:
            case "uncoded":
                policy = SparePolicy(0, rounds=rounds)
            case "replication":
                policy = _Replicate(scheme.replicas, rounds)
            case "speculation":
                quantile = 0.9 if scheme.quantile is None else scheme.quantile
                policy = SpeculationPolicy(scheme.multiplier, quantile, rounds=rounds)
            case "hedged" | "polydot-late":
                quantile = 0.95 if scheme.quantile is None else scheme.quantile
                policy = HedgePolicy(
                    usual_s, quantile, spare=spare * (scheme.kind != "hedged"), rounds=rounds
                )
            case _:
                policy = self.own_policy or SparePolicy(spare, rounds=rounds)
        return policy, timeout_s


class _Replicate(SparePolicy):
    def __init__(self, replicas: int, rounds: int) -> None:
        super().__init__(rounds=rounds)
        self._replicas = replicas

    def decide(self, situation: Situation) -> Split:
        return SparePolicy((self._replicas - 1) * situation.shortfall).decide(situation)


@dataclass(frozen=True)
class Experiment:
    """``digests`` identifies the traces and code that the file refers to."""

    config: Config
    cells: list[Cell]
    digests: dict[str, str]

    def settings(self) -> list[list[Cell]]:
        count = len(self.config.schemes)
        return [self.cells[start : start + count] for start in range(0, len(self.cells), count)]
