"""What a server is asked, and what it answers."""

from typing import Any, NamedTuple

from skydot._base.arrays import Array
from skydot.cluster.stragglers import Effect
from skydot.coding._arithmetic.methods import Dense, Method

from .held_blocks import KeepAs
from .shared_memory import Handle


class Window(NamedTuple):
    """Some rows, or for axis 1 some columns, of a shared array."""

    handle: Handle
    axis: int
    start: int
    stop: int

    def open(self) -> Array:
        whole = self.handle.open()
        return whole[:, self.start : self.stop] if self.axis else whole[self.start : self.stop]


class Bands(NamedTuple):
    """An input in parts, each of which crosses to a node once: windows, or objects in Ray's store.

    Each node gets objects of its own. Ray fetches from any holder, and would wait for a frozen one.
    """

    parts: tuple[Any, ...]
    axis: int
    band_bytes: int
    node: str | None


class Held(NamedTuple):
    """Stands for the server's own part of a kept operand, which it was sent earlier."""

    owner: int


Half = Array | Handle | Window | Bands | Held


class TaskSpec(NamedTuple):
    job: int
    task: int
    effect: Effect
    out: Handle | None
    keep_as: KeepAs | None = None
    method: Method = Dense()


class ActorInfo(NamedTuple):
    process_id: int
    node: str
    share_of_cores: float = 0.0  # Of its machine's, when it works at full speed.
    socket_path: str | None = None  # Where its `SocketServer` listens.


class Timing(NamedTuple):
    """What a server measured of one task, finished or not."""

    done: float = 0.0  # The share of the task that it computed.
    compute_s: float = 0.0
    busy_s: float = 0.0  # The time computing, and waiting behind other jobs' tasks.
    stay_s: float = 0.0  # From its arrival until computing ended.
    cpu_s: float = 0.0
    awake_s: float = 0.0  # The time computing, less its waits for a free core.
    fetched: float = 0.0  # The share of its data that came over a link, in the time below.
    fetch_from: float = 0.0  # On the clock of ``time.time``.
    fetch_until: float = 0.0


class TaskOutcome(NamedTuple):
    delivered: bool  # False if it was cancelled first.
    result: Array | None  # None if it was written to shared memory.
    timing: Timing
