"""The base class of strategies, and the record of tasks and rounds that each of them keeps."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Generic, TypeVar

from .messages import Command, Event, Work

KindOfWork = TypeVar("KindOfWork", bound=Work, covariant=True)
WAITS_FOR_NOTHING = "the strategy expects no task and has set no timer, so its job would never end"


class TaskState(Enum):
    EXPECTED = auto()
    LATE = auto()  # It is no longer relied on, but its result still counts if it comes.
    CANCELLED = auto()
    FAILED = auto()
    RETURNED = auto()
    REJECTED = auto()  # Its result was wrong.


_OUT = TaskState.EXPECTED, TaskState.LATE


@dataclass(slots=True, eq=False)
class Task(Generic[KindOfWork]):
    """One attempt to compute something. ``station`` is None on the master."""

    number: int
    round: int
    work: KindOfWork
    station: str | None
    server: str | None = None  # If the strategy chose one.
    spare: bool = False  # It is not relied on, so its loss is no setback.
    state: TaskState = TaskState.EXPECTED
    was_late: bool = False
    # For a strategy that gives each task a deadline: when it was ordered, and when it is late.
    sent_s: float = 0.0
    late_s: float = 0.0

    @property
    def out(self) -> bool:
        """Whether it is in flight, so that its result may still come."""
        return self.state in _OUT


@dataclass(slots=True)
class Round:
    """A job begins a new round after a setback. `RoundReport` explains the fields."""

    cause: str
    shortfall: int
    started_s: float
    fallback: bool = False
    deadline_s: float | None = None  # If all its tasks have the same one.


class Undecided(Exception):
    """A strategy has no answer yet, since it waits for an agent's decision.

    The simulator pauses. When it goes on, it calls the strategy again with no events.
    """


class Strategy(ABC):
    """Decides what is computed where, for one job.

    A strategy must keep these rules:

    - It depends only on what `handle` is given, so that the same events give the same commands.
    - Events may be repeated, stale or in any order, and a task may never be heard of again. So
      whenever it waits for a server, it has set a timer.
    - Each `Compute` command has its entry in ``tasks``, and each task's round one in ``rounds``.
    - `Finish` is the last command of its call. It sets ``done``, and `ProductRejected` clears that.

    Attributes:
        listens_while_sending: Whether it is told of events between one send and the next, which
            saves sending tasks that are no longer needed. Otherwise all its commands are carried
            out first, and it is then told of all that has happened meanwhile.
        schedule: What its reports call it.
        names_servers: Whether it chooses each task's server, and so needs to be told of them.
    """

    tasks: Sequence[Task[Work]]
    rounds: Sequence[Round]
    done = False
    listens_while_sending = False
    names_servers = True
    schedule = "stream"

    @abstractmethod
    def handle(self, now_s: float, events: Sequence[Event]) -> list[Command]:
        """Take in what has happened since the last call, and say what to do."""

    @abstractmethod
    def progress(self) -> float:
        """The share of the product that is known. It stays below 1."""

    def server_speeds(self, station: str) -> Sequence[float]:
        """What it knows of a station's servers, for tasks that name none. Faster ones go first."""
        return ()
