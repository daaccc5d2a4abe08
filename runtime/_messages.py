"""What the master's state machine is told, and what it orders.

A ticket is one attempt at a copy, numbered from 0 within its job.
"""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Returned:
    ticket: int


@dataclass(frozen=True, slots=True)
class Failed:
    """The ticket's server is known to be lost, or to have raised an error."""

    ticket: int


@dataclass(frozen=True, slots=True)
class DeadlinePassed:
    round: int


Event = Returned | Failed | DeadlinePassed


@dataclass(frozen=True, slots=True)
class Offload:
    ticket: int
    index: int
    round: int
    station: str


@dataclass(frozen=True, slots=True)
class ComputeLocally:
    ticket: int
    index: int
    round: int


@dataclass(frozen=True, slots=True)
class StartTimer:
    round: int
    deadline_s: float


@dataclass(frozen=True, slots=True)
class Cancel:
    """Give up all tickets that are still out."""


@dataclass(frozen=True, slots=True)
class Decode:
    tickets: tuple[int, ...]


Command = Offload | ComputeLocally | StartTimer | Cancel | Decode
