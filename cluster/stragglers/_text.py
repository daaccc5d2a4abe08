"""The text form of straggler models."""

import re
from collections.abc import Callable
from functools import reduce
from operator import add

from skydot._base import checks
from skydot._base.errors import InputError

from . import _links, _models, _occupying
from ._trace_file import read_timed_trace, read_trace

_UNITS = {
    "TIME": {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6},
    "RATE": {"": 1.0, "bps": 1.0, "kbps": 1e3, "Mbps": 1e6, "Gbps": 1e9},
    "P": {"": 1.0, "%": 0.01},
    "NUMBER": {"": 1.0},
}

# For each name: the model, how to write it, and the kinds of its values.
_FORMS: dict[str, tuple[Callable[..., _models.Model], str, tuple[str, ...]]] = {
    "delay": (_models.Delay, "TIME[,P]", ("TIME", "P")),
    "exp": (_models.ShiftedExponential, "SHIFT,MEAN", ("TIME", "TIME")),
    "pareto": (_models.Pareto, "MINIMUM,SHAPE", ("TIME", "NUMBER")),
    "slow": (_models.Slow, "FACTOR[,P]", ("NUMBER", "P")),
    "link": (_models.Link, "RATE[,DELAY]", ("RATE", "TIME")),
    "speed": (_occupying.Speed, "SHARE", ("P",)),
    "spells": (_occupying.Spells, "SHARE,P,TIME", ("P", "P", "TIME")),
    "uplink": (_links.Uplink, "RATE", ("RATE",)),
    "stationlink": (_links.StationLink, "RATE[,DELAY[,RETURN_RATE]]", ("RATE", "TIME", "RATE")),
    "masterlink": (_links.MasterLink, "RATE[,DELAY[,RETURN_RATE]]", ("RATE", "TIME", "RATE")),
    "stalls": (_links.Stalls, "P,TIME", ("P", "TIME")),
    "drop": (_models.Drop, "P", ("P",)),
    "outage": (_models.Outage, "P", ("P",)),
    "corrupt": (_models.Corrupt, "P[,SIZE]", ("P", "NUMBER")),
    "crash": (_models.Crash, "P", ("P",)),
    "duplicate": (_models.Duplicate, "P", ("P",)),
}


def parse(text: str) -> _models.Model:
    """Read the text form: terms like ``name:value,value@place``, joined by ``+``."""
    if text.strip() in ("", "none"):
        return _models.Model()
    # Only a plus before a name starts a term: 1e+3 and most file names stay whole.
    return reduce(add, map(_parse_term, re.split(r"\+(?=\s*\w+\s*:)", text)))


def _parse_term(term: str) -> _models.Model:
    confined = re.fullmatch(r"(.*)@\s*([\w-]+(?:/\d+)?)\s*", term, re.DOTALL)
    name, _, values = (confined[1] if confined else term).partition(":")
    try:
        model = _build(name.strip(), [value.strip() for value in values.split(",")])
    except InputError as error:
        raise InputError(f"stragglers {term.strip()!r}: {error}") from None
    return model.at(confined[2]) if confined else model


def _build(name: str, values: list[str]) -> _models.Model:
    if name == "trace":
        return _trace(*values)
    if name == "replay":
        return _replay(*values)
    if name not in _FORMS:
        raise InputError(
            f"no model is called {name!r}; {checks.suggestion(name, [*_FORMS, 'trace', 'replay'])}"
        )
    model, usage, kinds = _FORMS[name]
    if "" in values or not len(kinds) - usage.count("[") <= len(values) <= len(kinds):
        raise InputError(f"write {name}:{usage}, and join models with +")
    return model(*map(_quantity, values, kinds))


def _trace(path: str, column: str = "", scale: str = "1", *extra: str) -> _models.Model:
    if extra or not path:
        raise InputError("write trace:FILE[,COLUMN[,SCALE]]")
    factor = checks.positive("the scale", _quantity(scale, "NUMBER"))
    return _models.Trace(tuple(factor * time for time in read_trace(path, column or None)))


def _replay(path: str, column: str = "", step: str = "", *extra: str) -> _models.Model:
    if extra or not path:
        raise InputError("write replay:FILE[,COLUMN[,STEP]]")
    times_s, step_s = read_timed_trace(path, column or None)
    return _occupying.Replay(tuple(times_s), _quantity(step, "TIME") if step else step_s)


def _quantity(text: str, kind: str) -> float:
    number = text.rstrip("bkmpsuGM%")
    try:
        return float(number) * _UNITS[kind][text[len(number) :]]
    except (KeyError, ValueError):
        units = ", ".join(unit for unit in _UNITS[kind] if unit)
        raise InputError(f"{text!r} is not a number" + (units and f" (units: {units})")) from None
