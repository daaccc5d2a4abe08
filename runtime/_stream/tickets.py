"""The machine's account of each attempt, and of the job's rounds."""

from dataclasses import dataclass, field
from enum import Enum, auto

from skydot.coding.internal import Area, Mixture


class State(Enum):
    EXPECTED = auto()
    LATE = auto()
    CANCELLED = auto()
    FAILED = auto()
    RETURNED = auto()
    REJECTED = auto()


@dataclass(slots=True, eq=False)
class Ticket:
    number: int
    round: int
    server: str
    tile: Area  # For a mixture, any one cell, which stands for its size.
    mixture: Mixture | None = None
    spare: bool = False  # Its cells are someone else's duty.
    state: State = State.EXPECTED
    was_late: bool = False
    overtaken: bool = False  # Its server has answered a later one, so it is not the one slow.
    sent_s: float = 0.0
    link_bytes: int = 0
    arrives_s: float = 0.0
    due_s: float = 0.0
    late_s: float = 0.0
    parts: tuple[Area, ...] = ()  # What it has put into the product.
    backed_up: int = 0  # Cells of it that were also given to others.
    not_backed_up: list[Area] = field(default_factory=list)

    @property
    def out(self) -> bool:
        return self.state is State.EXPECTED or self.state is State.LATE


@dataclass(frozen=True, slots=True)
class Round:
    """A stream waits for no round. One begins when work of the last is first lost."""

    cause: str
    shortfall: int
    started_s: float
    fallback: bool = False
