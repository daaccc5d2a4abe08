"""A streamed job's events and decisions, to keep and to replay."""

from collections import UserList
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, get_args

from skydot._base.errors import InputError, SkydotError
from skydot.runtime._core.messages import Step
from skydot.runtime._strategies.one_wave import OneWave
from skydot.runtime._strategies.stealing import WorkStealing
from skydot.runtime._strategies.streaming import Streaming
from skydot.runtime._strategies.tiles.base import TileStrategy

from .conversion import StepLogger, event_from_logged, setup_from_logged, setup_to_logged
from .schema import (
    LOG_FORMAT,
    LOG_FORMATS,
    KeptCells,
    LoggedCommand,
    LoggedEvent,
    LoggedStep,
    Setup,
)

_KINDS = {kind.__name__: kind for kind in (*get_args(LoggedEvent), *get_args(LoggedCommand))}


@dataclass(frozen=True)
class JobLog:
    """All that a streaming master was told and decided, in `steps`. It holds no matrices."""

    setup: Setup
    steps: Sequence[LoggedStep] = field(default_factory=list, repr=False)
    _format: int = field(default=LOG_FORMAT, repr=False)

    def replay(self) -> int:
        """Give the events to a new master, with no Ray and no waiting, and count its commands.

        Raises `SkydotError` at the first step where it decides otherwise.
        """
        setup = setup_from_logged(self.setup)
        kind = WorkStealing if self.setup.stealing else Streaming
        strategy = OneWave(setup) if isinstance(self.setup.grid, KeptCells) else kind(setup)
        logger = StepLogger(setup.grid)
        for number, step in enumerate(self.steps, 1):
            events = list(map(event_from_logged, step.events))
            replayed = logger.convert(Step(step.at_s, events, strategy.handle(step.at_s, events)))
            if replayed.commands != step.commands:
                raise SkydotError(
                    f"at step {number} the log has {step.commands}, "
                    f"but the replay {replayed.commands}"
                )
        return sum(len(step.commands) for step in self.steps)

    def to_dict(self) -> dict[str, Any]:
        """As plain values, ready for JSON."""

        def named(messages: Iterable[object]) -> list[dict[str, Any]]:
            return [{"kind": type(each).__name__} | _plain(each) for each in messages]

        steps = [
            {"at_s": step.at_s, "events": named(step.events), "commands": named(step.commands)}
            for step in self.steps
        ]
        setup = _plain(self.setup)
        if self._format == 1:
            del setup["input_bytes"], setup["variation"], setup["wave"]
        return {"format": self._format, "setup": setup, "steps": steps}

    @staticmethod
    def from_dict(document: Mapping[str, Any]) -> "JobLog":
        def read(messages: Any) -> tuple[Any, ...]:
            return tuple(_adapter(_KINDS[each["kind"]]).validate_python(each) for each in messages)

        try:
            if (format := document["format"]) not in LOG_FORMATS:
                raise ValueError(f"its format is {format!r}, and this reads up to {LOG_FORMAT}")
            steps = [
                LoggedStep(float(each["at_s"]), read(each["events"]), read(each["commands"]))
                for each in document["steps"]
            ]
            return JobLog(_adapter(Setup).validate_python(document["setup"]), steps, format)
        except (KeyError, TypeError, ValueError) as error:
            cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
            raise InputError(f"this is not a job's log: {' '.join(str(cause).split())}") from None


class _LazyList(UserList[LoggedStep]):
    """Most logs are never read, and converting one would slow a solver's small products."""

    def __init__(self, steps: Iterable[LoggedStep]) -> None:
        self._steps = steps

    @cached_property
    def data(self) -> list[LoggedStep]:  # type: ignore[override]
        return list(self._steps)


def log_of(strategy: TileStrategy[Any] | OneWave, steps: Iterable[Step]) -> JobLog:
    setup = setup_to_logged(strategy.setup, isinstance(strategy, WorkStealing))
    return JobLog(setup, _LazyList(map(StepLogger(strategy.setup.grid).convert, steps)))


def _plain(value: Any) -> dict[str, Any]:
    return dict(_adapter(value.__class__).dump_python(value, mode="json"))


@cache
def _adapter(kind: Any) -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(kind)
