"""What a strategy with tiles is told of its job, and what it records of each task."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from skydot.coding.internal import Area, Grid, Mixture
from skydot.runtime._core import tuning
from skydot.runtime._core.strategy import Task


class WaveTask(NamedTuple):
    server: str
    tile: Area | None  # None for a mixture of all cells. A tile that comes again is a spare.


@dataclass(frozen=True, slots=True)
class Variation:
    """How tasks differ from their predictions. The tuples are ``SIZE`` evenly spaced quantiles.

    The defaults are for servers that have not been measured, and may be slower than assumed.
    """

    SIZE: ClassVar = 32

    extra_delays_s: tuple[float, ...] = (0.0,) * SIZE  # Beyond the mean delay.
    slowdowns: tuple[float, ...] = tuple(np.geomspace(0.8, 2, SIZE).tolist())
    loss: float = 0.05


@dataclass(frozen=True, slots=True)
class TileSetup:
    grid: Grid
    number_bytes: int  # Of a result.
    most_amplification: float  # How much mixtures may enlarge rounding errors; 0 rules them out.
    local: bool | None  # As for `Master`.
    master_rate: float
    steady: bool = False  # In the cluster's last job no work was late or lost.
    most_tile_cells: int = 1 << 30
    master_bytes_per_s: float = tuning.FIRST_COPY_BYTES_PER_S  # The rate of its copying and mixing.
    tile_s: float = tuning.TASK_S
    input_bytes: tuple[int, int] | None = None  # Of a number of A and of B, unless as of a result.
    variation: Variation = Variation()
    wave: tuple[WaveTask, ...] = ()  # The tasks to begin with, if the job is not to be streamed.

    @property
    def most_mixed_cells(self) -> int:
        return most_mixed_cells(self.most_amplification)


def most_mixed_cells(most_amplification: float) -> int:
    """Solving for m cells seldom amplifies errors by more than 4m."""
    return int(min(tuning.MOST_MIXED_CELLS, most_amplification / 4))


@dataclass(slots=True, eq=False, kw_only=True)
class TileTask(Task[Area | Mixture]):
    """``arrives_s`` and ``due_s`` are predictions: its inputs are there, and its result is back."""

    server: str
    tile: Area  # For a mixture this is any one cell, which stands for its size.
    mixture: Mixture | None = None
    overtaken: bool = False  # Its server has answered a later task, so this one may be lost.
    passed: int = 0  # How many later tasks its server has answered since its bands were there.
    awaits_bands: bool = False
    leaves_s: float = 0.0  # When the master will have sent the tasks before it.
    arrives_s: float = 0.0
    due_s: float = 0.0
    transfer_s: float = 0.0  # What it still needs of links. That may well take longer.
    parts: tuple[Area, ...] = ()  # What it has put into the product.
