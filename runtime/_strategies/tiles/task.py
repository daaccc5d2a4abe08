"""What a strategy with tiles is told of its job, and what it records of each task."""

from dataclasses import dataclass, field

from skydot.coding.internal import Area, Grid, Mixture
from skydot.runtime._core.strategy import Task


@dataclass(frozen=True, slots=True)
class TileSetup:
    grid: Grid
    number_bytes: int  # Of a result.
    most_amplification: float  # How much mixtures may enlarge rounding errors; 0 rules them out.
    local: bool | None  # As for `Master`.
    master_rate: float
    steady: bool = False  # In the cluster's last job no work was late or lost.
    most_tile_cells: int = 1 << 30
    master_bytes_per_s: float = 8e9  # The rate at which the master mixes bands.
    tile_s: float = 0.0005  # The master's time for sending one tile.
    input_bytes: tuple[int, int] | None = None  # Of a number of A and of B, unless as of a result.


@dataclass(slots=True, eq=False, kw_only=True)
class TileTask(Task[Area | Mixture]):
    """``arrives_s`` and ``due_s`` are predictions: its inputs are there, and its result is back."""

    server: str
    tile: Area  # For a mixture this is any one cell, which stands for its size.
    mixture: Mixture | None = None
    overtaken: bool = False  # Its server has answered a later task, so this one may be lost.
    awaits_bands: bool = False
    leaves_s: float = 0.0  # When the master will have sent the tasks before it.
    arrives_s: float = 0.0
    due_s: float = 0.0
    parts: tuple[Area, ...] = ()  # What it has put into the product.
    backed_up: int = 0  # How many of its cells spare tasks are computing too.
    not_backed_up: list[Area] = field(default_factory=list)
