"""Units as people spell them, in a header, a legend or a cell."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from skydot._base.errors import InputError

_NUMBER = r"[-+]?(?:\d[\d.,']*|[.,]\d+)(?:e[-+]?\d+)?"
_WITH_UNIT = re.compile(rf"[<>~]? ?({_NUMBER}) ?([^\W\d_].{{0,24}})", re.IGNORECASE)
_PER_S = r"(?:[/_ ]?s|/sec(?:ond)?|[ ·.*_]?s[\^*{]*(?:-1|⁻¹)\}?|[ _](?:per|pro|par)[ _]se[ck]\w*)"
_PER_H = r"(?:[/_ ]?h|/(?:hr|hour|u|t)|p/?h|[ ·.*_]?hr?[\^*{]*(?:-1|⁻¹)\}?|[ _]per[ _]hour)"
_METRES = r"m(?:et(?:er|re)s?)?"
_SECONDS = r"s(?:ecs?|econds?|ekunden?)?"
_DURATIONS = [
    re.compile(r"(?:(\d+) days?,? )?(?:(\d+):)?(\d\d?):(\d\d(?:[.,]\d+)?)"),
    re.compile(r"(?:PT|(?=\d+[hm]\d))(?:(\d+)d)?(?:(\d+)h)?(?:(\d+)m)?(\d+(?:\.\d+)?)s", re.I),
]
_SCALES = {
    0.1: r"(?<![\d.,])(?:0[.,]1|1/10)(?![\d.,])|tenths?(?:[ _]of(?: an?)?)?|zehntel|tienden"
    r"|(?<=[sht) ])[x×*] ?10(?![\w.,]| m\b)|scal\w+ factor\W+10\b",
    0.01: r"(?<![\d.,])(?:0[.,]01|1/100)(?![\d.,])|hundredths?(?:[ _]of(?: an?)?)?",
}
_ANY_SCALE = "|".join(_SCALES.values())


class Unit(NamedTuple):
    name: str
    factor: float  # In seconds, or metres a second.


def words(name: str) -> str:
    """``windSpeedMPH`` and ``wind_speed_mph`` both as "wind speed mph"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name.replace("μ", "µ"))
    return " ".join(spaced.replace("_", " ").lower().split())


class Quantity:
    """``spellings`` has for each unit its size and a pattern. The first is the one to assume."""

    def __init__(self, spellings: Mapping[str, tuple[float, str]]) -> None:
        self.units = {name: Unit(name, factor) for name, (factor, _) in spellings.items()}
        self.usual = next(iter(self.units.values()))
        choices = "|".join(f"({pattern})" for _, pattern in spellings.values())
        self._pattern = re.compile(rf"(?<![a-zµ'’])(?:{choices})(?![a-z])")
        self._spelt = lru_cache(maxsize=256)(self._exactly)

    def named(self, text: str | None) -> Unit | None:
        """As an option gives it."""
        if text is None:
            return None
        plain = re.sub(_ANY_SCALE, "", text.lower()).strip()
        if (unit := self._spelt(plain)) is None:
            raise InputError(f"no unit is called {text!r}; choose from {', '.join(self.units)}")
        return _scaled(unit, text.lower())

    def in_cell(self, cell: str) -> tuple[str, Unit] | None:
        """The number, as text, and its unit."""
        found = _WITH_UNIT.fullmatch(cell)
        return (found[1], unit) if found and (unit := self._spelt(found[2])) else None

    def in_text(self, text: str) -> Unit | None:
        """The last one that it names, not counting amounts such as "every 5 s"."""
        # A few are plain even at the end of a word, as in windspeedmph.
        text = re.sub(r"(?<=speed|..ind)(?=mph|km/?h|kph|kmph|knots|kts)", " ", words(text[:400]))
        text, last = re.sub(r"(?<=ncy|rtt|lay|ime|ion)(?=ms$)", " ", text), None
        unscaled = re.sub(_ANY_SCALE, " ", text)
        for found in self._pattern.finditer(unscaled):
            before = unscaled[: found.start()]
            if not re.search(r"(^|[\s(=:])(?!1 ?$)[\d.,]+ ?$", before) and self._fits(found):
                last = self._unit(found)
        return last and _scaled(last, text)

    def _fits(self, found: re.Match[str]) -> bool:
        """A word like s, us or min is a unit only where it cannot well be anything else."""
        before, after = found.string[: found.start()], found.string[found.end() :]
        bracketed = bool(re.search(r"[(\[]\s*$|\bin $", before)) or not before + after
        if found[0] in ("min", "h"):
            return bracketed
        return found[0] not in ("s", "us", "ns") or bracketed or not re.search(r"\w", after)

    def _exactly(self, text: str) -> Unit | None:
        found = self._pattern.fullmatch(text.replace("μ", "µ").lower().rstrip("."))
        return self._unit(found) if found else None

    def _unit(self, found: re.Match[str]) -> Unit:
        return list(self.units.values())[(found.lastindex or 1) - 1]


def _scaled(unit: Unit, text: str) -> Unit:
    for scale, pattern in _SCALES.items():
        if re.search(pattern, text):
            return Unit(f"{scale} {unit.name}", scale * unit.factor)
    return unit


TIME = Quantity(
    {
        "s": (1.0, _SECONDS),
        "ms": (1e-3, rf"m{_SECONDS}|milli[- ]?{_SECONDS}|milli|10\^?-3 ?s|мс|毫秒"),
        "us": (1e-6, rf"[uµ]{_SECONDS}|mi[ck]ro[- ]?{_SECONDS}"),
        "ns": (1e-9, rf"n{_SECONDS}|nano[- ]?{_SECONDS}"),
        "min": (60.0, r"min(?:utes)?"),
        "h": (3600.0, r"h|hours"),
    }
)
SPEED = Quantity(
    {
        "m/s": (1.0, rf"{_METRES}{_PER_S}(?:-1|⁻¹)?|mps"),
        "km/h": (1 / 3.6, rf"(?:km|kilo{_METRES}){_PER_H}|kp/?h"),
        "knots": (1852 / 3600, r"kno(?:ts?|ten|pen|o?p)|kts?|kn|sknt|nœuds|nudos"),
        "mph": (0.44704, rf"mp/?h|m\.p\.h|mi(?:les?)?{_PER_H}"),
        "ft/s": (0.3048, rf"(?:ft|feet){_PER_S}|fps"),
        "cm/s": (0.01, rf"cm{_PER_S}"),
        "dm/s": (0.1, rf"dm{_PER_S}"),
    }
)

_OTHER_UNITS = re.compile(
    r"[(\[].*[)\]]|-+|1|%|°.*|deg\w*( ?[a-z])?|[hk]?pa|mb(ar)?|[ck]?m|mm|in|ft|n?mi|[kcfv]"
    r"|w/m.{1,3}|volts|yr|mo|dy|hr?|mn|utc|gmt|ts|rn|[kmg]?b(ytes)?|dbm?|units?\W*"
    r"|[ymdhs]{2,4}([-/:. ][ymdhs]+)*",
    re.IGNORECASE,
)


def is_unit(cell: str) -> bool:
    """Of any quantity, as in a row of units under the header."""
    plain = re.sub(_ANY_SCALE + r"|^in ", "", cell.lower()).strip()
    known = any(each.in_cell(f"1 {plain}") for each in (TIME, SPEED))
    return known or bool(_OTHER_UNITS.fullmatch(cell))


def duration_s(cell: str) -> float | None:
    """From 1m30s, PT0.4S, 0:00:00.4 or pandas's 0 days 00:00:00.4."""
    for pattern in _DURATIONS:
        if found := pattern.fullmatch(cell):
            parts = zip(found.groups("0"), (86400, 3600, 60, 1), strict=True)
            return sum(float(part.replace(",", ".")) * size_s for part, size_s in parts)
    return None
