"""What the straggler models do to one copy."""

import math
from dataclasses import dataclass
from typing import NamedTuple


class SpeedProfile(NamedTuple):
    """A server's speed over time, as shares of its real speed.

    Each of ``speeds`` lasts ``step_s``, and after the last they repeat. The copy is sent ``from_s``
    into the first of them.
    """

    speeds: tuple[float, ...]
    step_s: float = math.inf
    from_s: float = 0.0


@dataclass(slots=True)
class Effect:
    """Add to the times, multiply ``slowdown``, or set a mishap."""

    service_s: float = 0.0
    slowdown: float = 1.0
    link_s: float = 0.0
    not_before: float = 0.0  # On the clock of ``time.time``, which machines share.
    corruption: float = 0.0  # Added to one entry, as a multiple of the largest.
    dropped: bool = False
    crash: bool = False
    duplicated: bool = False
    uplink_s: float = 0.0  # On the link that the station's copies share, before work can start.
    paces: tuple[SpeedProfile, ...] = ()

    def duration_s(self, compute_s: float) -> float:
        """The time from the start of work until the result leaves the server.

        The real computing counts towards ``service_s``, and is not added to it.
        """
        return max(compute_s, self.service_s) * self.slowdown + self.link_s

    def occupied_s(self, compute_s: float, after_s: float = 0.0) -> float:
        """How long work keeps its server, if it starts ``after_s`` after the copy left."""
        now_s = after_s
        while True:
            speed, steady_s = 1.0, math.inf
            for speeds, step_s, from_s in self.paces:
                step, into_s = divmod(from_s + now_s, step_s)
                speed *= speeds[int(step) % len(speeds)]
                steady_s = min(steady_s, max(step_s - into_s, 1e-6))
            if compute_s <= speed * steady_s:
                return now_s + compute_s / speed - after_s
            now_s, compute_s = now_s + steady_s, compute_s - speed * steady_s
