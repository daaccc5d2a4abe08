"""What the master, the agents and the servers say to each other.

Messages are encoded as MessagePack, and checked against these classes as they are decoded. Nothing
is unpickled. `Put` and `WorkDone` may have an array as their *body*, which follows as raw bytes.

A *buffer* is an array that the master has made, such as a whole operand. Each host has its own copy
of a buffer, which is filled block by block. Buffers, tasks and servers have numbers that are unique
in the master's process.

After changing any message, raise ``PROTOCOL_VERSION`` in ``requests.py``.
"""

from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np

from skydot._base.arrays import Array
from skydot.cluster.stragglers import Effect
from skydot.coding._arithmetic.methods import Dense, Method, Pieces, Rows

from .shared_memory import Handle, Layout

Address = tuple[str, int]
_Index = Annotated[int, msgspec.Meta(ge=0)]
_METHODS: dict[str, Any] = {kind.__name__: kind for kind in (Dense, Pieces, Rows)}


class ProtocolError(Exception):
    """The other end has broken the rules, so its connection is closed."""


class BlockRef(NamedTuple):
    """Some rows of a buffer, or for axis 1 some of its columns."""

    buffer: int
    layout: Layout  # Of the whole buffer.
    axis: Annotated[int, msgspec.Meta(ge=0, le=1)]
    start: _Index
    stop: _Index

    @property
    def own_layout(self) -> Layout:
        lines, (rows, columns) = self.stop - self.start, self.layout.shape
        return self.layout._replace(shape=(rows, lines) if self.axis else (lines, columns))

    def of(self, whole: Array) -> Array:
        return whole[:, self.start : self.stop] if self.axis else whole[self.start : self.stop]

    def body(self, whole: Array) -> Array:
        """The block with its numbers in the order of their storage, which is how they travel."""
        return self.of(whole).T if self.layout.by_columns else self.of(whole)


class TaskSpec(NamedTuple):
    """What to do with a task's two inputs.

    Attributes:
        packed: The left input is a packed sparse matrix.
        short: It takes about a millisecond, which is too little to share among threads or to
        cancel.
    """

    task: int
    job: int
    method_name: str
    method_fields: tuple[Any, ...]
    result: Layout
    effect: Effect
    packed: bool = False
    short: bool = False

    def method(self) -> Method:
        method: Method = msgspec.convert(self.method_fields, _METHODS[self.method_name])
        return method


class Timing(NamedTuple):
    """What a server and its agent measured of one task, finished or not."""

    done: float = 0.0  # The share of the task that it computed.
    compute_s: float = 0.0
    busy_s: float = 0.0  # The same, plus any wait behind other jobs' tasks.
    stay_s: float = 0.0  # From its arrival at the host until computing ended.
    cpu_s: float = 0.0
    awake_s: float = 0.0  # The time computing, less its waits for a free core.
    inputs_s: float = 0.0  # The first part of its stay, in which its inputs had yet to arrive.


class _Tagged(msgspec.Struct, tag=True, array_like=True):
    pass


class Put(_Tagged):
    """To an agent, from the master or from another agent: store the body as this block."""

    block: BlockRef
    confirm: bool = True  # Whether the master wants a `BlockStored`.


class Forward(_Tagged):
    """To an agent: pass a block on to the agent at ``target``, as soon as it is there."""

    block: BlockRef
    target: Address


class MixBlock(_Tagged):
    """To an agent: make ``block`` as a weighted sum of others, as soon as those are there."""

    block: BlockRef
    parts: list[tuple[BlockRef, float, float]]  # Each with its weight's real and imaginary part.


class RunTask(_Tagged):
    """To an agent: give a task to a server, as soon as its inputs are there."""

    server: int
    spec: TaskSpec
    inputs: tuple[BlockRef, BlockRef]


class Work(_Tagged):
    """To a server: compute a task. An input is a block in shared memory, or its own bytes."""

    spec: TaskSpec
    inputs: tuple[tuple[BlockRef, Handle | bytes], ...]
    out: Handle | None  # Where the result goes. Without it, the result is the body of `WorkDone`.


class CancelWork(_Tagged):
    """To an agent, and from there to servers. Each task is still answered."""

    tasks: list[int]


class Free(_Tagged):
    """To an agent: these buffers will not be used again."""

    buffers: list[int]


class WorkDone(_Tagged):
    """The answer to a task. ``result`` describes the body, if there is one."""

    task: int
    timing: Timing
    delivered: bool  # False if it was cancelled first.
    result: Layout | None = None


class WorkFailed(_Tagged):
    task: int
    error: str


class BlockStored(_Tagged):
    """To the master: the block that begins at ``start`` has reached this agent.

    If it was ``refused`` for want of memory, the agent has dropped the whole buffer.
    """

    buffer: int
    start: int
    refused: bool = False


class Unreachable(_Tagged):
    """To the master: this agent cannot pass blocks on to that one."""

    target: Address


class ServerStatus(_Tagged):
    """To the master: a server has connected to this agent, or its connection has ended."""

    server: int
    connected: bool


class LinkRates(_Tagged):
    """To the master: what an agent has measured of its own link. It is 0 until it is known."""

    uplink_bytes_per_s: Annotated[float, msgspec.Meta(ge=0)]
    downlink_bytes_per_s: Annotated[float, msgspec.Meta(ge=0)]


class OpenServer(_Tagged):
    """To a served host: give this master one of its servers, under that number."""

    server: int


class CloseServer(_Tagged):
    server: int


class ServerProcess(_Tagged):
    """To the master, from a served host: the process that an opened server runs in."""

    server: int
    process_id: int
    share_of_cores: Annotated[float, msgspec.Meta(gt=0, le=1)]


class HostReport(_Tagged):
    """To the master: the state of a served host. It is sent again when that changes."""

    address: Address
    station: str | None
    servers: Annotated[int, msgspec.Meta(ge=1, le=10_000)]
    masters: int
    memory_bytes: int
    used_bytes: int
    reaches: list[Address]  # These two are the cluster's other hosts.
    cannot_reach: list[Address]


class Leave(_Tagged):
    """To a served host: this master will not resume its connection."""


Message = (
    Put
    | Forward
    | MixBlock
    | RunTask
    | Work
    | CancelWork
    | Free
    | WorkDone
    | WorkFailed
    | BlockStored
    | Unreachable
    | ServerStatus
    | LinkRates
    | OpenServer
    | CloseServer
    | ServerProcess
    | HostReport
    | Leave
)

_NUMBER_TYPES = {np.dtype(code).str: np.dtype(code) for code in "?bBhHiIqQefdFD"}


def _plain(value: Any) -> object:
    return value.str if isinstance(value, np.dtype) else value.item()  # Or a NumPy scalar.


def _number_type(_: type, name: Any) -> np.dtype[Any]:
    if name not in _NUMBER_TYPES:
        raise ValueError(f"{name!r} is not a type of number")
    return _NUMBER_TYPES[name]


encode = msgspec.msgpack.Encoder(enc_hook=_plain).encode
# Not strict, since a user's straggler model may set a flag to 1 where True is meant.
decode = msgspec.msgpack.Decoder[Message](Message, strict=False, dec_hook=_number_type).decode
