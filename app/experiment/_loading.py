"""From an experiment's file, or its dict, to its cells."""

import contextlib
import copy
import hashlib
import itertools
import math
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from skydot._base.errors import InputError
from skydot._formats.fields import as_shape
from skydot._formats.settings import parse_toml, validated
from skydot._formats.text import PathLike, about_file, read_text
from skydot.cluster.internal import station_sizes, straggler_model, terms
from skydot.cluster.stragglers import Corrupt, Model, Replay, Trace, parse
from skydot.coding import Code
from skydot.coding.internal import check_code
from skydot.runtime import Policy
from skydot.runtime.internal import check_policy

from . import _sweeping
from ._cells import Cell, Experiment, Setting
from ._config import EXPERIMENT_FORMAT, Config, Scheme, StragglerEntry
from ._objects import as_settings
from ._plugins import Plugins
from ._schemes import built_in_code

_MOST_JOBS = 5_000_000


def load_experiment(path: PathLike | Mapping[str, Any], changes: dict[str, Any]) -> Experiment:
    if isinstance(path, Mapping):
        return _load({**path, **changes}, Path.cwd())
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"an experiment is a dict or the path of a TOML file, got {path!r:.60}")
    with about_file(path):
        given = {"name": Path(path).stem} | parse_toml(read_text(path))
        return _load(given | changes, Path(path).resolve().parent)


def _load(given: Mapping[str, Any], folder: Path) -> Experiment:
    plugins = Plugins(folder)
    config = validated(Config, as_settings(given, plugins), EXPERIMENT_FORMAT)
    axes = config.servers, config.stragglers, config.sizes, config.codes, config.schemes
    total = config.jobs * math.prod(map(len, (*axes, *(config.sweep or {}).values())))
    if total > _MOST_JOBS:
        raise InputError(f"this is {total:,} jobs, and the limit is {_MOST_JOBS:,}")

    cells: list[Cell] = []
    traces = []
    for point, changed in _sweeping.points(config):
        models = {each: _model(each, point, folder, plugins) for each in changed.stragglers}
        cells += _cells(changed, point, models, plugins)
        all_terms = [term for model in models.values() for term, _ in terms(model)]
        if config.simulate and any(isinstance(term, Corrupt) for term in all_terms):
            warnings.warn("simulated jobs have no results to corrupt", stacklevel=1)
        traces += [term.times_s for term in all_terms if isinstance(term, Trace | Replay)]
    _sweeping.check_keys(config, plugins.arguments)
    digests = plugins.digests | {"traces": hashlib.sha256(repr(traces).encode()).hexdigest()}
    return Experiment(config, cells, digests)


def _cells(
    config: Config, point: dict[str, Any], models: dict[StragglerEntry, Model], plugins: Plugins
) -> Iterator[Cell]:
    axes = config.servers, config.stragglers, config.sizes, config.codes
    for servers, entry, size, cut in itertools.product(*axes):
        stations = station_sizes(servers, config.stations)
        model = straggler_model(models[entry], stations)
        setting = Setting(entry.label, model, as_shape(size), stations, cut, config, point)
        for scheme in config.schemes:
            own = _policy(scheme, point, plugins)
            if scheme.code:
                code = plugins.make(scheme.code, Code, **{**point, "s": cut.s, "t": cut.t})
            else:
                code = (own and own.code_for(setting.shape)) or built_in_code(scheme, setting)
            yield Cell(setting, scheme, check_code(code), own)


def _model(entry: StragglerEntry, point: dict[str, Any], folder: Path, plugins: Plugins) -> Model:
    text = _sweeping.filled(entry.model or "", point)
    if unfilled := re.search(r"[:,]\{(\w+)\}", text):
        raise InputError(f"stragglers {text!r}: give values for {unfilled[1]} in sweep")
    with contextlib.chdir(folder):  # A trace is named from the experiment's folder.
        model = parse(text)
    return model + plugins.make(entry.python, Model, **point) if entry.python else model


def _policy(scheme: Scheme, point: dict[str, Any], plugins: Plugins) -> Policy | None:
    if not scheme.policy:
        return None
    policy = check_policy(plugins.make(scheme.policy, Policy, **point))
    if "rounds" in scheme.model_fields_set:
        policy = copy.copy(policy)  # Other schemes may name the same object.
        policy.rounds = scheme.rounds
    return policy
