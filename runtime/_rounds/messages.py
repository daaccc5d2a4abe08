"""What the master's state machine is told, and what it orders.

A ticket is one attempt at a copy, numbered from 0 within its job. Nothing changes a message, but
frozen ones would take three times as long to make, and simulations make millions.
"""

from dataclasses import dataclass


@dataclass(slots=True)
class Returned:
    ticket: int
    after_s: float = 0.0  # Since its round's copies were out.


@dataclass(slots=True)
class Failed:
    """The ticket's server is known to be lost, or to have raised an error."""

    ticket: int


@dataclass(slots=True)
class DeadlinePassed:
    round: int


Event = Returned | Failed | DeadlinePassed


@dataclass(slots=True)
class Offload:
    ticket: int
    index: int
    round: int
    station: str


@dataclass(slots=True)
class ComputeLocally:
    ticket: int
    index: int


@dataclass(slots=True)
class StartTimer:
    """Counted from when the round's copies were out. A second one for a round is earlier."""

    round: int
    deadline_s: float


@dataclass(slots=True)
class Decode:
    """Once the product passes its check, the driver gives up all tickets that are still out."""

    tickets: tuple[int, ...]


Command = Offload | ComputeLocally | StartTimer | Decode
