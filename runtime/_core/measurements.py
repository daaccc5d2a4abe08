"""What the driver or the simulator saw of a job. Times are seconds since it began."""

from collections import defaultdict
from collections.abc import Container, Sequence
from dataclasses import dataclass, field

from .messages import Step


@dataclass(slots=True)
class TaskMeasurements:
    """`CopyReport` explains the first fields."""

    server: str | None = None
    started_s: float | None = None
    finished_s: float | None = None
    compute_s: float | None = None
    bytes_sent: int = 0
    bytes_received: int = 0
    error: str | None = None
    dropped: bool = False
    arrived_s: float | None = None
    computed_s: float | None = None
    host: str = ""
    sent_s: float = 0.0  # When the master had made its inputs, and sent it.
    return_link_s: float = 0.0  # What its result needed of its host's link.
    own_link_s: float = 0.0  # Its time on links that it shares with no other task.
    held_up: bool = False  # An injected service time outlasted its computing.


@dataclass(slots=True)
class JobMeasurements:
    job: int
    seed: int
    tasks: defaultdict[int, TaskMeasurements] = field(
        default_factory=lambda: defaultdict(TaskMeasurements)
    )
    sent_s: dict[int, float] = field(default_factory=dict)  # When each round's tasks were all out.
    used: Container[int] = ()  # The tasks whose results went into the product.
    elapsed_s: float = 0.0
    encode_s: float = 0.0
    decode_s: float = 0.0
    master_s: float = 0.0  # All its time apart from waiting, and from computing tasks.
    steps: Sequence[Step] = ()
    schedule: str | None = None
