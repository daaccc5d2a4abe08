"""A streamed job's events and decisions, to keep and to replay."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, get_args

from skydot._base.errors import InputError, SkydotError

from .machine import StreamMachine
from .messages import Command, Event, Setup

LOG_FORMAT = 1
_KINDS = {kind.__name__: kind for kind in (*get_args(Event), *get_args(Command))}


@dataclass(frozen=True)
class Step:
    at_s: float
    events: tuple[Event, ...]
    commands: tuple[Command, ...]


@dataclass(frozen=True)
class JobLog:
    """All that a streaming master was told and decided, in `steps`. It holds no matrices."""

    setup: Setup
    steps: list[Step] = field(default_factory=list, repr=False)

    def replay(self) -> int:
        """Give the events to a new master, with no Ray and no waiting, and count its commands.

        Raises `SkydotError` at the first step where it decides otherwise.
        """
        machine = StreamMachine(self.setup)
        for number, step in enumerate(self.steps, 1):
            if (commands := tuple(machine.handle(step.at_s, step.events))) != step.commands:
                raise SkydotError(
                    f"at step {number} the log has {step.commands}, but the replay {commands}"
                )
        return sum(len(step.commands) for step in self.steps)

    def to_dict(self) -> dict[str, Any]:
        """As plain values, ready for JSON."""

        def named(message: object) -> dict[str, Any]:
            return {"kind": type(message).__name__} | _plain(message)

        steps = [
            {
                "at_s": s.at_s,
                "events": [*map(named, s.events)],
                "commands": [*map(named, s.commands)],
            }
            for s in self.steps
        ]
        return {"format": LOG_FORMAT, "setup": _plain(self.setup), "steps": steps}

    @staticmethod
    def from_dict(document: Mapping[str, Any]) -> "JobLog":
        def read(messages: Any) -> tuple[Any, ...]:
            return tuple(_adapter(_KINDS[each["kind"]]).validate_python(each) for each in messages)

        try:
            if document["format"] != LOG_FORMAT:
                raise ValueError(
                    f"its format is {document['format']!r}, and this reads {LOG_FORMAT}"
                )
            steps = [
                Step(float(each["at_s"]), read(each["events"]), read(each["commands"]))
                for each in document["steps"]
            ]
            return JobLog(_adapter(Setup).validate_python(document["setup"]), steps)
        except (KeyError, TypeError, ValueError) as error:
            cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
            raise InputError(f"this is not a job's log: {' '.join(str(cause).split())}") from None


def _plain(value: Any) -> dict[str, Any]:
    return dict(_adapter(value.__class__).dump_python(value, mode="json"))


@cache
def _adapter(kind: Any) -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(kind)
