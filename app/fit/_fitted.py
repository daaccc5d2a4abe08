"""What a fit gives."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

from skydot._base.errors import InputError
from skydot._base.tables import MISSING_WORDS


class LeftOut(NamedTuple):
    where: str
    value: str
    reason: str


@dataclass(frozen=True)
class Fitted:
    """``sections`` go into a scenario; ``facts`` are for JSON and ``summary`` for people."""

    sections: dict[str, Any]
    used: int
    left_out: list[LeftOut]
    facts: dict[str, Any]
    summary: str


def check_some_used(used: int, left_out: list[LeftOut]) -> None:
    if not used:
        reasons = Counter(each.reason for each in left_out).most_common(3)
        detail = "; ".join(f"{count} {reason}" for reason, count in reasons)
        raise InputError(f"nothing usable was found{detail and ': ' + detail}")


def why_unreadable(text: str | None) -> str:
    if text is None:
        return "wrong number of columns"
    missing = text.lower() in {"", "m", *MISSING_WORDS}  # Airports write M.
    return "missing" if missing else "not a number"
