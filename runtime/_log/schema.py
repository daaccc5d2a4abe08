"""Formats 1 and 2 of a job's log. Format 2 adds the network and waves, as marked below.

Users have stored files in these formats, so they must not follow changes to the runtime's own
classes. Each class here is a JSON object with the same keys, and an event or command also has its
class's name as ``kind``. `conversion` translates between these and the runtime's messages. Times
are seconds since the job began, and a *ticket* is the number of a task.
"""

from dataclasses import dataclass
from typing import NamedTuple

LOG_FORMAT, LOG_FORMATS = 2, (1, 2)  # The one that is written, and those that are read.


class Rectangle(NamedTuple):
    """Of cells. It is stored as a list, and so is the next."""

    top: int
    bottom: int
    left: int
    right: int


class MixedBands(NamedTuple):
    number: int
    rows: tuple[int, ...]
    columns: tuple[int, ...]


@dataclass(frozen=True)
class DenseCells:
    shape: tuple[int, int, int]
    rows: int
    columns: int
    inner: bool


@dataclass(frozen=True)
class PieceCells(DenseCells):
    work_before: tuple[float, ...]
    numbers: tuple[int, int, int]
    paired: bool


@dataclass(frozen=True)
class KeptCells(DenseCells):
    holders: tuple[tuple[str, ...], ...]
    needed: tuple[int, ...]
    cell_work: tuple[float, ...]
    tile_work: float


@dataclass(frozen=True)
class LoggedVariation:
    """Format 2, like the next."""

    extra_delays_s: tuple[float, ...]
    slowdowns: tuple[float, ...]
    loss: float


class LoggedWaveTask(NamedTuple):
    server: str
    tile: Rectangle | None


@dataclass(frozen=True)
class Setup:
    grid: KeptCells | PieceCells | DenseCells
    number_bytes: int
    most_amplification: float
    local: bool | None
    master_rate: float
    steady: bool
    most_tile_cells: int
    master_bytes_s: float
    tile_s: float
    stealing: bool
    input_bytes: tuple[int, int] | None = None  # Format 2, like the rest.
    variation: LoggedVariation | None = None
    wave: tuple[LoggedWaveTask, ...] = ()


@dataclass(frozen=True)
class LoggedEstimate:
    rate: float
    latency_s: float
    jitter_s: float
    link_bytes_s: float
    loss: float
    load: float


@dataclass(frozen=True)
class Joined:
    server: str
    link: str
    machine: str
    beside_master: bool
    estimate: LoggedEstimate
    busy_s: float
    doubted: bool
    measured_ago_s: float
    unused_s: float
    link_unused_s: float


@dataclass(frozen=True)
class Left:
    server: str


@dataclass(frozen=True)
class Idle:
    pass


@dataclass(frozen=True)
class Stranded:
    pass


@dataclass(frozen=True)
class Returned:
    ticket: int
    estimate: LoggedEstimate


@dataclass(frozen=True)
class Failed:
    ticket: int


@dataclass(frozen=True)
class Rejected:
    tickets: tuple[int, ...]


class LoggedLink(NamedTuple):
    """Format 2, like the next three. A rate of 10¹⁵ stands for no limit."""

    uplink_bytes_s: float
    downlink_bytes_s: float
    round_trip_s: float


@dataclass(frozen=True)
class LinksMeasured:
    master: LoggedLink
    hosts: dict[str, LoggedLink]


@dataclass(frozen=True)
class Arrived:
    side: int
    bands: tuple[int, ...]
    host: str
    network: LinksMeasured


@dataclass(frozen=True)
class Stalled:
    host: str
    stalled: bool


LoggedEvent = (
    Joined
    | Left
    | Idle
    | Stranded
    | Returned
    | Failed
    | Rejected
    | LinksMeasured
    | Arrived
    | Stalled
)


@dataclass(frozen=True)
class Send:
    ticket: int
    round: int
    server: str
    tile: Rectangle
    new_bands: tuple[int, int]  # How many bands of A and of B the server's host lacked.


@dataclass(frozen=True)
class SendMixed:
    ticket: int
    round: int
    server: str
    mixture: MixedBands


@dataclass(frozen=True)
class SendBands:
    """Format 2. Without a ``source``, they come from the master."""

    side: int
    bands: tuple[int, ...]
    host: str
    source: str | None


@dataclass(frozen=True)
class Cancel:
    ticket: int


@dataclass(frozen=True)
class Place:
    ticket: int
    parts: tuple[Rectangle, ...]


@dataclass(frozen=True)
class Wake:
    at_s: float


@dataclass(frozen=True)
class Decode:
    mixtures: tuple[int, ...]
    missing: tuple[tuple[int, int], ...]


LoggedCommand = Send | SendMixed | SendBands | Cancel | Place | Wake | Decode


@dataclass(frozen=True)
class LoggedStep:
    at_s: float
    events: tuple[LoggedEvent, ...]
    commands: tuple[LoggedCommand, ...]
