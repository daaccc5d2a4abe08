"""What a fit gives."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from skydot._base.errors import InputError
from skydot._formats.tables.marks import LeftOut


@dataclass(frozen=True)
class Fitted:
    """``sections`` go into a scenario; ``facts`` are for JSON and ``summary`` for people.

    ``warnings`` name other readings of the file, and the options that choose them.
    """

    sections: dict[str, Any]
    used: int
    left_out: list[LeftOut]
    facts: dict[str, Any]
    summary: str
    warnings: list[str] = field(default_factory=list)


def check_some_used(used: int, left_out: list[LeftOut], lost: int = 0) -> None:
    if not used:
        reasons = (Counter(each.reason for each in left_out) + Counter(lost=lost)).most_common(3)
        detail = "; ".join(f"{count} {reason}" for reason, count in reasons)
        hint = "; if a status was misjudged, see --failed" * bool(lost)
        raise InputError(f"nothing usable was found{detail and ': ' + detail}{hint}")
