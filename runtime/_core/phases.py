"""The phases of a copy's way to a server and back."""

from collections.abc import Mapping
from itertools import accumulate, pairwise
from typing import Any

PHASES = "sending", "queueing", "computing", "returning"
Phases = dict[str, tuple[float, float]]  # When each began and ended.


def phases_of(copy: Mapping[str, Any]) -> Phases:
    """From the fields of a `CopyReport`. One that did not come back has none."""
    if (computed_s := copy.get("computed_s")) is None:
        return {}
    began_s = computed_s - copy["compute_s"]
    ends_s = copy["started_s"], copy["arrived_s"], began_s, computed_s, copy["finished_s"]
    return dict(zip(PHASES, pairwise(accumulate(ends_s, max)), strict=True))
