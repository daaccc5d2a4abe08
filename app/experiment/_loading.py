"""From an experiment's file to its cells."""

import contextlib
import copy
import hashlib
import itertools
import math
from pathlib import Path
from typing import Any

from skydot._base.errors import InputError
from skydot._base.fields import as_shape
from skydot._base.settings import parse_toml, validated
from skydot._base.text import about_file, read_text
from skydot.cluster.internal import station_sizes, straggler_model, terms
from skydot.cluster.stragglers import Model, Replay, Trace, parse
from skydot.coding import Code, EntangledPolynomial, PolyDot, Uncoded, VandermondePolyDot
from skydot.coding.internal import check_code
from skydot.planner.internal import Cut
from skydot.runtime import Policy
from skydot.runtime.internal import check_policy

from ._cells import Cell, Experiment, Setting
from ._config import EXPERIMENT_FORMAT, Config, Scheme, StragglerEntry
from ._plugins import Plugins

_MOST_JOBS = 5_000_000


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
        for servers, entry, size, cut in itertools.product(*axes):
            stations = station_sizes(servers, config.stations)
            model = straggler_model(models[entry], stations)
            setting = Setting(entry.label, model, as_shape(size), stations, cut)
            for scheme in config.schemes:
                own = _policy(scheme, plugins)
                planned = own and not scheme.code and own.code_for(setting.shape)
                code = check_code(planned or _code(scheme, cut, plugins))
                cells.append(Cell(setting, scheme, code, own))

    traces = [
        term.times_s
        for model in models.values()
        for term, _ in terms(model)
        if isinstance(term, Trace | Replay)
    ]
    digests = plugins.digests | {"traces": hashlib.sha256(repr(traces).encode()).hexdigest()}
    return Experiment(config, cells, digests)


def _model(entry: StragglerEntry, folder: Path, plugins: Plugins) -> Model:
    with contextlib.chdir(folder):  # A trace is named from the experiment's folder.
        model = parse(entry.model or "")
    return model + plugins.make(entry.python, Model) if entry.python else model


def _policy(scheme: Scheme, plugins: Plugins) -> Policy | None:
    if not scheme.policy:
        return None
    policy = check_policy(plugins.make(scheme.policy, Policy))
    if "rounds" in scheme.model_fields_set:
        policy = copy.copy(policy)  # Other schemes may name the same object.
        policy.rounds = scheme.rounds
    return policy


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
