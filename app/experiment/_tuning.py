"""Giving each scheme its best settings, by simulating jobs that the experiment does not run."""

import math
import statistics
from collections.abc import Sequence

from skydot.runtime.internal import Hardware

from ._cells import Cell
from ._config import KEYS
from ._schemes import Contender

_JOBS = 100
_LEAST_GAIN = 0.01  # A setting that costs more work has to earn it.


def contender_for(cell: Cell, hardware: Hardware) -> Contender:
    """With ``tune``, each open key in turn takes the value that shortens the slowest jobs most."""
    best, scheme = Contender(cell, hardware, {}), cell.scheme
    if not cell.setting.config.tune:
        return best
    open_keys = [
        key
        for key in ("tiles", "blocks", "spare", "quantile", "timeout_s")
        if key in KEYS[scheme.kind] - scheme.model_fields_set and _candidates(best, key)
    ]
    if not open_keys:
        return best
    least_s = _tail_s(best)
    for key in open_keys:
        for value in _candidates(best, key):
            tried = Contender(cell, hardware, best.choices | {key: value})
            if (tail_s := _tail_s(tried, least_s)) < (1 - _LEAST_GAIN) * least_s:
                best, least_s = tried, tail_s
    return Contender(cell, hardware, best.choices)  # One that has learned nothing yet.


def _candidates(now: Contender, key: str) -> Sequence[float]:
    """The cheapest first."""
    servers, k, kind = now.setting.servers, now.cell.code.threshold, now.scheme.kind
    hedges = kind in ("hedged", "polydot-late")
    match key:
        case "tiles":
            return [math.ceil(math.sqrt(each * servers)) for each in (2, 8, 18)]
        case "blocks":
            return [servers, 2 * servers, 8 * servers]
        case "spare" if kind == "lt":
            return [2 * k]
        case "spare" if not now.cell.own_policy:  # As many copies for each server.
            return [servers * (k // servers + more) - k for more in (1, 2)]
        case "quantile" if hedges:
            return [0.99, 0.85, 0.7, 0.5]
        case "timeout_s" if not hedges:
            usual_s = statistics.median(now.usual_s)
            return [float(f"{factor * usual_s:.3g}") for factor in (5, 3, 2, 1.5, 1.1)]
    return []


def _tail_s(contender: Contender, to_beat_s: float = math.inf) -> float:
    """The mean of the slowest tenth. A rescue by the master, which never straggles, is no win."""
    times_s, tenth = [], _JOBS // 10
    for job in range(-_JOBS, 0):
        report = contender.simulate(job)
        times_s.append(math.inf if report.rounds[-1].fallback else report.elapsed_s)
        if (tail_s := sum(sorted(times_s)[-tenth:]) / tenth) >= to_beat_s:
            break
    return tail_s
