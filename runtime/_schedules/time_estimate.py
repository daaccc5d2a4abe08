"""What the user is told of a product before it runs."""

from dataclasses import asdict, dataclass
from typing import Any

from skydot._base.cards import card
from skydot._base.words import duration

_LIMITS = {
    "servers": "the servers' speed",
    "links": "the links",
    "delays": "slow or lost calls",
    "master": "the master's own work",
}


@dataclass(frozen=True)
class TimeEstimate:
    """How long a product would take, from what has been measured of the cluster.

    Attributes:
        seconds: The median time.
        interval_s: About nine jobs of ten fall between these two times.
        master_alone_s: The time in which the master would compute the product by itself.
        limited_by: "servers", "links", "delays" or "master", as in a `Report`.
        schedule: How the product would be run, in words.
    """

    seconds: float
    interval_s: tuple[float, float]
    master_alone_s: float
    limited_by: str
    schedule: str

    def to_dict(self) -> dict[str, Any]:
        """As plain values, ready for JSON."""
        return {"format": 1} | asdict(self) | {"interval_s": list(self.interval_s)}

    def __str__(self) -> str:
        low, high = map(duration, self.interval_s)
        return (
            f"The product would take about {duration(self.seconds)} ({low} to {high}), "
            f"limited by {_LIMITS[self.limited_by]}.\n"
            f"It would run as {self.schedule}.\n"
            f"The master alone would need {duration(self.master_alone_s)}."
        )

    def _repr_html_(self) -> str:
        facts = {
            "nine jobs of ten": " to ".join(map(duration, self.interval_s)),
            "limited by": _LIMITS[self.limited_by],
            "schedule": self.schedule,
            "the master alone": duration(self.master_alone_s),
        }
        return card(f"About {duration(self.seconds)}", facts)
