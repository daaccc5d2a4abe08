"""Expected dollars and joules, by where they arise."""

import math
from collections import defaultdict

# The kinds of cost, in the order in which they arise.
COST_KINDS = (
    "reservation",
    "replacement",
    "crash_penalty",
    "subscription",
    "handover",
    "local",
    "offload",
    "decode",
    "hover",
    "shortfall_penalty",
)


class Tally:
    """Sums by stage and kind of cost. Stage 0 is phase one; stages 1 to z are phase two's."""

    def __init__(self) -> None:
        self.dollars: defaultdict[tuple[int, str], float] = defaultdict(float)
        self.joules: defaultdict[tuple[int, str], float] = defaultdict(float)

    def charge(
        self, stage: int, kind: str, weight: float, dollars: float, joules: float = 0
    ) -> None:
        self.dollars[stage, kind] += weight * dollars
        self.joules[stage, kind] += weight * joules

    def add(self, other: "Tally", weight: float = 1) -> None:
        for (stage, kind), dollars in other.dollars.items():
            self.charge(stage, kind, weight, dollars, other.joules[stage, kind])

    @property
    def cost(self) -> float:
        return math.fsum(self.dollars.values())
