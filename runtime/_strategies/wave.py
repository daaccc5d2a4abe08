"""Beginning a job with one wave: all its tiles at once, with spare copies.

A stream pays a call's delay again for each tile that a server gets. A wave pays it once, and its
spare copies hide the calls that are slow or lost. The wave is chosen before the job
(``_schedules/``). Whatever goes wrong with it is then mended as in any stream.
"""

from skydot.coding.internal import Area, Mixture

from .tiles.cells import CellTracker


def send_wave(tracker: CellTracker) -> None:
    """A tile whose servers have all gone since the wave was chosen waits in the queue."""
    grid, wave = tracker.grid, tracker.setup.wave
    unsent = dict.fromkeys(task.tile for task in wave if task.tile)
    for server, tile in wave:
        if (worker := tracker.table.by_name.get(server)) and worker.present:
            if tile:
                tracker.issue(worker, tile, spare=tile not in unsent)
                unsent.pop(tile, None)
            else:
                bands = tuple(range(grid.rows)), tuple(range(grid.columns))
                mixture = Mixture(len(tracker.tasks), *bands)
                tracker.issue(worker, Area(0, 1, 0, 1), spare=True, mixture=mixture)
    tracker.queue.take(grid.whole)
    tracker.queue.add(unsent)
