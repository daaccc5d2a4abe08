"""What a policy is told, and what it orders: how many copies go where, round by round."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from skydot._base import checks
from skydot._base.arrays import Shape
from skydot._base.errors import InputError
from skydot.coding import Code


@dataclass(frozen=True)
class Split:
    """One round's orders: copies to compute on the master, and copies for each station.

    ``deadline_s`` is how long to wait once they are sent; without it the master's applies.
    """

    local: int = 0
    offload: Mapping[str, int] = field(default_factory=dict)
    deadline_s: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.offload, Mapping):
            raise InputError(
                f"offload must map stations to numbers of copies, got {self.offload!r}"
            )
        counts = {
            station: checks.whole_number(f"the copies for {station!r}", count)
            for station, count in self.offload.items()
        }
        object.__setattr__(self, "local", checks.whole_number("local", self.local))
        object.__setattr__(self, "offload", {name: n for name, n in counts.items() if n})
        if self.deadline_s is not None:
            object.__setattr__(self, "deadline_s", checks.positive("deadline_s", self.deadline_s))


@dataclass(frozen=True)
class Situation:
    """What the master knows when a round begins.

    Attributes:
        round: 1 for the first.
        shortfall: Copies needed beyond those in hand and those still expected on time.
        code: The job's code.
        shape: (m, n, p) for an m×n by n×p product.
        stations: The number of servers at each station.
        lost: For each station, this job's copies that have failed or are overdue.
        history: The shortfall and the orders of each earlier round.
        plain_shortfall: Plain copies that are neither in hand nor expected. All plain copies
            together also give the product. So if this is less than ``shortfall`` and a later round
            orders exactly this many, the master sends those plain copies and no mixed ones.
        queued: In a mission, all UAVs' copies that each station has yet to finish.
        uav, uav_type: In a mission, the UAV's name and type. The name is its charging station's.
        slot, period: In a mission, the job's slot and its period within that, both from 1.
        position_m: In a mission, the UAV's metres east, north and up when the job began.
        battery_j: In a mission, the joules left in its battery then; None on the mains.
        link_rates_bit_s: In a mission, the rate at which it can send to each station during this
            job. It is 0 where there is no link, and ``stations`` then leaves that station out.
    """

    round: int
    shortfall: int
    code: Code
    shape: Shape
    stations: Mapping[str, int]
    lost: Mapping[str, int] = field(default_factory=dict)
    history: tuple[tuple[int, Split], ...] = ()
    plain_shortfall: int | None = None
    queued: Mapping[str, int] = field(default_factory=dict)
    uav: str | None = None
    uav_type: str | None = None
    position_m: tuple[float, float, float] | None = None
    link_rates_bit_s: Mapping[str, float] = field(default_factory=dict)
    battery_j: float | None = None
    slot: int | None = None
    period: int | None = None


class Policy(ABC):
    """Decides up to ``rounds`` rounds; what is missing after that, the master computes itself."""

    rounds: int = 3

    @abstractmethod
    def decide(self, situation: Situation) -> Split | None:
        """The orders for this round, or None to finish locally now."""

    def code_for(self, shape: Shape) -> Code | None:
        """The code that the orders are meant for, if they depend on one."""
        return None

    def mixing_stations(self, shape: Shape) -> Collection[str] | None:
        """The stations that are sent plain blocks and mix their own copies from them.

        The master mixes and sends the copies of all other stations. With None, each copy is mixed
        wherever that moves the fewest bytes, and hosts pass blocks on to each other.
        """
        return None

    def server_speeds(self, station: str) -> Sequence[float]:
        """What is known of a station's servers, in order. Faster ones get copies first."""
        return ()

    def earlier_deadline_s(
        self, round: int, sent: int, returned_s: Sequence[float]
    ) -> float | None:
        """A shorter deadline for the latest round, or None to keep it. Asked after each result.

        The round offloaded ``sent`` copies, and some came back after ``returned_s``. Those times
        and the deadline count from when the last copy was sent.
        """
        return None


def check_policy(policy: object) -> Policy:
    if not isinstance(policy, Policy):
        raise InputError(f"policy must be an instance of a Policy subclass, got {policy!r}")
    checks.whole_number("the policy's rounds", policy.rounds)
    return policy
