"""Events say what has happened to a job, and commands say what its strategy wants done.

Times are seconds since the job began. A task is one attempt to compute something, and tasks are
numbered from 0 within their job. Rounds are numbered from 1.

Nothing changes a message. They are not frozen only because simulations make millions of them, and
frozen ones take three times as long to make.
"""

from dataclasses import dataclass
from typing import NamedTuple

from skydot.cluster.internal import LONG_STALL_S as LONG_STALL_S
from skydot.cluster.internal import HostLink as HostLink
from skydot.cluster.internal import Network as Network
from skydot.coding.internal import Area, Cell, Mixture

MASTER = "master"  # The master's name as a worker. No server has it, since theirs have a slash.
NEVER_S = 1e9  # The age of what has not happened yet, since a job's log cannot hold infinity.

# What a task computes: the coded copy with this index, a tile, or a mixture of cells.
Work = int | Area | Mixture


@dataclass(frozen=True, slots=True)
class Estimate:
    """What has been measured of a server, or what is assumed until then."""

    rate: float  # Operations a second, as `TaskSizes` counts them.
    latency_s: float  # What a call takes besides computing and moving data.
    jitter_s: float  # The mean deviation of that latency.
    link_bytes_per_s: float  # The rate from the master to its host.
    loss: float = 0.0  # The share of its results that come far too late, or never.
    load: float = 0.0  # The share of its machine's cores that it takes while it works.


@dataclass(slots=True)
class NetworkMeasured:
    """What is known of the links. It comes just before servers join."""

    network: Network


@dataclass(slots=True)
class BlocksArrived:
    """All the blocks of a `Move` are at its host. ``network`` has that link's latest rates."""

    side: int
    blocks: tuple[int, ...]
    host: str
    network: Network


@dataclass(slots=True)
class LinkStalled:
    """A host has not answered for a few round trips, or with False it answers again."""

    host: str
    stalled: bool


@dataclass(slots=True)
class ServerJoined:
    """A server can take work. At the start of a job there is one of these for each server."""

    server: str
    host: str  # Servers of one host share its link, and the blocks that have crossed it.
    machine: str  # Servers of one machine share its cores.
    beside_master: bool  # Its machine is the master's.
    estimate: Estimate
    busy_s: float = 0.0  # How long it will still be busy with other jobs.
    doubted: bool = False  # It was late for an earlier job, and has not been heard from since.
    measured_ago_s: float = 0.0
    unused_s: float = 0.0  # The time since it was last sent a task.
    link_unused_s: float = 0.0  # The same for any server of its host.


@dataclass(slots=True)
class ServerLeft:
    """The server is silent, distrusted or being replaced. It may join again."""

    server: str


@dataclass(slots=True)
class AllServersLost:
    """No server will be of use again, however long the job waits."""


@dataclass(slots=True)
class CoresIdle:
    """Cores of the master's own machine have had nothing to do."""


@dataclass(slots=True)
class TaskReturned:
    task: int
    estimate: Estimate | None = None  # Of its server, updated, if the strategy uses estimates.
    after_s: float = 0.0  # The time since the last task of its round was sent.


@dataclass(slots=True)
class TaskFailed:
    """Its server has died or raised an error. A task that is merely lost gives no event."""

    task: int


@dataclass(slots=True)
class TimerFired:
    round: int


@dataclass(slots=True)
class ProductRejected:
    """The product failed its check after `Finish`, so the job goes on.

    ``tasks`` gave wrong results. If there are none, the error was too small to be traced, and no
    server's result should be trusted.
    """

    tasks: tuple[int, ...]


Event = (
    NetworkMeasured
    | BlocksArrived
    | LinkStalled
    | ServerJoined
    | ServerLeft
    | AllServersLost
    | CoresIdle
    | TaskReturned
    | TaskFailed
    | TimerFired
    | ProductRejected
)


@dataclass(slots=True)
class Move:
    """Bring some blocks of A (side 0) or of B (side 1) to a host.

    They come from the host ``source`` if it has them and can pass them on, and otherwise from the
    master. Passing on is only an attempt: if no `BlocksArrived` follows, move them again.
    """

    side: int
    blocks: tuple[int, ...]
    host: str
    source: str | None = None


@dataclass(slots=True)
class Compute:
    """Start a task, on the master if there is no ``station``.

    With no ``server``, the station's least busy one is taken. Blocks that the task needs, and that
    no `Move` has brought to its host, are sent along with it.
    """

    task: int
    round: int
    work: Work
    station: str | None
    server: str | None = None


@dataclass(slots=True)
class CancelTask:
    task: int


@dataclass(slots=True)
class Accept:
    """Write these parts of a tile's result into the product. Its other cells are known already."""

    task: int
    parts: tuple[Area, ...]


@dataclass(slots=True)
class SetTimer:
    """Ask for a `TimerFired`, ``after_s`` after the last task of a round has been sent.

    For round 0 the time counts from the start of the job. It replaces the round's earlier timer.
    """

    round: int
    after_s: float


@dataclass(slots=True)
class Finish:
    """Make the product from these tasks' results, with mixtures giving the ``missing`` cells.

    Once the product passes its check the job is over, and tasks that are still out are cancelled.
    The ``awaited`` ones are cancelled only ``awaited_s`` later, so that their delays are measured.
    """

    tasks: tuple[int, ...]
    missing: tuple[Cell, ...] = ()
    awaited: tuple[int, ...] = ()
    awaited_s: float = 0.0


Command = Move | Compute | CancelTask | Accept | SetTimer | Finish


class Step(NamedTuple):
    """One call of a strategy: what it was told, and what it answered."""

    at_s: float
    events: list[Event]
    commands: list[Command]
