"""What the streaming machine is told, and what it orders. Times are seconds since the job began.

A ticket is one attempt at a tile or a mixture, numbered from 0 within its job.
"""

from dataclasses import dataclass

from skydot.coding.internal import Area, Cell, Grid, KeptGrid, Mixture, PieceGrid

MASTER = "master"  # No server has this name, since theirs have a slash.


@dataclass(frozen=True, slots=True)
class Estimate:
    """What a server has shown of itself, or what is assumed until it has."""

    rate: float  # Of `Grid.work`, each second.
    latency_s: float  # What a call takes besides computing and moving data.
    jitter_s: float  # How far that strays.
    link_bytes_s: float
    loss: float = 0.0  # The share of its results that come far too late, or never.
    load: float = 0.0  # The share of its machine's cores that it takes while it works.


@dataclass(frozen=True, slots=True)
class Setup:
    """What the machine needs to know of a product and its master."""

    grid: KeptGrid | PieceGrid | Grid
    number_bytes: int
    most_amplification: float  # 0 rules out mixtures.
    local: bool | None
    master_rate: float
    steady: bool = False  # In the cluster's last job no work was late or lost.
    most_tile_cells: int = 1 << 30
    master_bytes_s: float = 8e9  # At which it mixes bands.
    tile_s: float = 0.0005  # What a tile costs it.
    stealing: bool = False  # Deal as work stealing does, for comparison.


@dataclass(frozen=True, slots=True)
class Joined:
    server: str
    link: str
    machine: str
    beside_master: bool
    estimate: Estimate
    busy_s: float = 0.0  # With other jobs.
    doubted: bool = False  # It was late for an earlier job, and has not been heard from since.
    measured_ago_s: float = 0.0
    unused_s: float = 0.0
    link_unused_s: float = 0.0


@dataclass(frozen=True, slots=True)
class Left:
    """The server is silent, distrusted or being replaced. It may join again."""

    server: str


@dataclass(frozen=True, slots=True)
class Idle:
    """Cores of the master's own machine have had nothing to do."""


@dataclass(frozen=True, slots=True)
class Stranded:
    """No server will be of use again."""


@dataclass(frozen=True, slots=True)
class Returned:
    ticket: int
    estimate: Estimate  # Of its server, with what this result has shown.


@dataclass(frozen=True, slots=True)
class Failed:
    ticket: int


@dataclass(frozen=True, slots=True)
class Rejected:
    """The product failed its check. With no ``tickets`` to blame, no server's result is trusted."""

    tickets: tuple[int, ...]


Event = Joined | Left | Idle | Stranded | Returned | Failed | Rejected


@dataclass(frozen=True, slots=True)
class Send:
    """Have a server, or the master, compute a tile."""

    ticket: int
    round: int
    server: str
    tile: Area
    new_bands: tuple[int, int]  # Of A and of B, which have yet to cross the server's link.


@dataclass(frozen=True, slots=True)
class SendMixed:
    ticket: int
    round: int
    server: str
    mixture: Mixture


@dataclass(frozen=True, slots=True)
class Cancel:
    ticket: int


@dataclass(frozen=True, slots=True)
class Place:
    """Write these parts of a result into the product; the rest are known already."""

    ticket: int
    parts: tuple[Area, ...]


@dataclass(frozen=True, slots=True)
class Wake:
    """Call the machine at this time, if nothing happens before. It replaces any earlier order."""

    at_s: float


@dataclass(frozen=True, slots=True)
class Decode:
    """Get the missing cells from mixtures. Once the product passes its check, the job is over."""

    mixtures: tuple[int, ...]
    missing: tuple[Cell, ...]


Command = Send | SendMixed | Cancel | Place | Wake | Decode
