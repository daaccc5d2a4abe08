"""What is to be multiplied, the ways to run it, and what a forecast says of one."""

from dataclasses import dataclass
from typing import NamedTuple

from skydot._base.arrays import Doubles
from skydot._base.words import counted
from skydot.coding.internal import Grid
from skydot.runtime._core.limits import Needs
from skydot.runtime._strategies.tiles.task import WaveTask


class ProductSize(NamedTuple):
    """All that a choice of schedule needs to know of a product and its master.

    Attributes:
        grid: The cells for a stream.
        number_bytes: Of an entry of A, of B and of a result.
        most_mixed_cells, most_tile_cells, local: As in `TileSetup`.
        may_wave: False rules out a wave, whose results would all be in memory at once.
    """

    grid: Grid
    number_bytes: tuple[int, int, int]
    most_mixed_cells: int
    local: bool | None
    may_wave: bool = True
    most_tile_cells: int = 1 << 30


@dataclass(frozen=True)
class JobSchedule:
    """A stream on the grid, or if it has a ``wave``, those tasks at once."""

    grid: Grid
    wave: tuple[WaveTask, ...] = ()

    @property
    def needed(self) -> int:
        return len({task.tile for task in self.wave if task.tile})

    @property
    def spare_work(self) -> float:
        """As a share of the product."""
        return len(self.wave) / self.needed - 1 if self.wave else 0.0

    def __str__(self) -> str:
        if not self.wave:
            return "a stream of tiles, each sized to its server's speed"
        tasks, needed = len(self.wave), self.needed
        where = f"on {counted(len({task.server for task in self.wave}), 'server')}"
        if not self.wave[-1].tile:
            return f"one wave of {tasks} coded copies {where}, of which any {needed} suffice"
        if tasks == needed:
            return f"one wave of {counted(needed, 'tile')} {where}, with no spare copies"
        if needed == 1:
            return f"one wave of {tasks} copies of the whole product {where}, of which one suffices"
        return f"one wave of {needed} tiles {where}, each sent {tasks // needed} times"


class JobTrials(NamedTuple):
    """A job's time in each of many trials, and what it needs of each resource."""

    times_s: Doubles
    needs: Needs
