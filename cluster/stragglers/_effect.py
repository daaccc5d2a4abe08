"""What the straggler models do to one copy."""

from dataclasses import dataclass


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

    def duration_s(self, compute_s: float) -> float:
        """From the start of work to the result's departure. Real work hides in the drawn time."""
        return max(compute_s, self.service_s) * self.slowdown + self.link_s
