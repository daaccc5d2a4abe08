"""Argument checks whose messages name the argument, the rule and the value."""

import math
from difflib import get_close_matches
from numbers import Integral, Real
from typing import TypeVar

from .errors import InputError

Kind = TypeVar("Kind")


def whole_number(name: str, value: object, least: int = 0, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, got {value!r}")
    number = int(value)
    if number < least:
        raise InputError(f"{name} must be at least {least}, got {number}")
    if most is not None and number > most:
        raise InputError(f"{name} must be at most {most}, got {number}")
    return number


def at_least(name: str, value: object, least: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, got {value!r}")
    if float(value) < least:
        raise InputError(f"{name} must be at least {least:g}, got {value}")
    return float(value)


def positive(name: str, value: object) -> float:
    number = at_least(name, value, -math.inf)
    if number <= 0:
        raise InputError(f"{name} must be above 0, got {value}")
    return number


def probability(name: str, value: object) -> float:
    number = at_least(name, value, -math.inf)
    if not 0 <= number <= 1:
        raise InputError(f"{name} must be between 0 and 1, got {value}")
    return number


def instance(name: str, value: object, kind: type[Kind]) -> Kind:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, got {value!r}")
    return value


def suggestion(word: str, known: list[str]) -> str:
    """The end of a message about an unknown name: the likely one, or else all of them."""
    close = get_close_matches(word, known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
