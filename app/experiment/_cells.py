"""An experiment as settings, each with one cell for each scheme."""

import contextlib
import hashlib
import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skydot._base.arrays import Shape
from skydot._base.errors import InputError
from skydot._base.settings import parse_toml, validated
from skydot._base.text import about_file, read_text
from skydot.cluster import _stations
from skydot.cluster._draws import Trip
from skydot.cluster._effect import Effect
from skydot.cluster.stragglers import Model, Trace, _draw, parse
from skydot.coding import Code, EntangledPolynomial, PolyDot, Uncoded, VandermondePolyDot
from skydot.coding._code import check_code
from skydot.planner._scenario import Code as Cut
from skydot.planner._uncertainty import as_shape
from skydot.runtime import HedgePolicy, Policy, Situation, SparePolicy, SpeculationPolicy, Split
from skydot.runtime._policy import check_policy
from skydot.runtime._virtual_cluster import CopySize

from ._config import EXPERIMENT_FORMAT, Config, Scheme, Trouble
from ._plugins import Plugins

_MOST_JOBS = 5_000_000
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
            _draw(
                self.model,
                Trip(seed, job, 1, station, place, server, size.sent_bytes + size.result_bytes),
            )
            for station, count in self.stations.items()
            for place, server in enumerate(_stations.server_names(station, count))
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
            e.duration_s(untroubled_s) + _SLACK_S for e in effects if not (e.dropped or e.crash)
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


def load_experiment(path: Path, changes: dict[str, Any]) -> Experiment:
    with about_file(path):
        config = validated(
            Config, {"name": path.stem} | parse_toml(read_text(path)) | changes, EXPERIMENT_FORMAT
        )
        axes = config.servers, config.stragglers, config.sizes, config.codes
        total = config.jobs * math.prod(map(len, (*axes, config.schemes)))
        if total > _MOST_JOBS:
            raise InputError(f"this is {total:,} jobs, and the limit is {_MOST_JOBS:,}")
        plugins, cells = Plugins(path.resolve().parent), []
        models = {each: _model(each, path.resolve().parent, plugins) for each in config.stragglers}
        for servers, trouble, size, cut in itertools.product(*axes):
            stations = _stations.station_sizes(servers, config.stations)
            model = _stations.straggler_model(models[trouble], stations)
            setting = Setting(trouble.label, model, as_shape(size), stations, cut)
            for scheme in config.schemes:
                own = check_policy(plugins.make(scheme.policy, Policy)) if scheme.policy else None
                cells.append(Cell(setting, scheme, check_code(_code(scheme, cut, plugins)), own))

    traces = [
        term.times_s
        for model in models.values()
        for term, _ in model._terms()
        if isinstance(term, Trace)
    ]
    digests = plugins.digests | {"traces": hashlib.sha256(repr(traces).encode()).hexdigest()}
    return Experiment(config, cells, digests)


def _model(trouble: Trouble, folder: Path, plugins: Plugins) -> Model:
    with contextlib.chdir(folder):  # A trace is named from the experiment's folder.
        model = parse(trouble.model or "")
    return model + plugins.make(trouble.python, Model) if trouble.python else model


def _code(scheme: Scheme, cut: Cut, plugins: Plugins) -> Code:
    if scheme.code:
        own: Code = plugins.make(scheme.code, Code, s=cut.s, t=cut.t)
        return own
    if scheme.kind == "entangled":
        return EntangledPolynomial(p=cut.s, m=cut.t, n=cut.t)
    if scheme.kind == "vandermonde":
        return VandermondePolyDot(cut.s, cut.t)
    coded = scheme.kind in ("polydot", "polydot-late", "custom")
    return PolyDot(cut.s, cut.t) if coded else Uncoded(cut.s, cut.t)
