"""Random trials of the time of a stream.

A stream keeps all its servers and links busy until near its end, so its work is treated as a fluid.
The hosts get the shares with which they finish together, as in ``tiles/partition.py``, unless the
master or its link is slower than that. The job then ends with the delays of the last tiles.
"""

import math

import numpy as np

from skydot._base.arrays import Doubles
from skydot.coding.internal import Area, Grid
from skydot.runtime._core import tuning
from skydot.runtime._core.limits import Needs
from skydot.runtime._core.sizes import TileSizes
from skydot.runtime._strategies.tiles.partition import Hosts, square_shares

from .conditions import Conditions, with_recovery
from .schedule import JobTrials, ProductSize


def master_does_all(trials: JobTrials) -> bool:
    return not trials.needs.servers_s


def stream_trials(known: Conditions, size: ProductSize) -> JobTrials:
    sizes, master, calls = TileSizes(size.grid, size.number_bytes), known.master, known.calls
    result_bytes = sizes.result_bytes(size.grid.whole)
    start_s, finish_s = master.copy_s(sizes.operand_bytes) / 2, master.finish_s(result_bytes)
    rates, master_rate = _working_rates(known, size)
    by_master_s = start_s + size.grid.work(size.grid.whole) / master.rate + finish_s
    by_master = JobTrials(np.full(tuning.TRIALS, by_master_s), Needs(0, 0, 0, by_master_s))
    if not rates.any():
        return by_master

    # Tiles halve in size until they are about as short as a call.
    rough_s = size.grid.work(size.grid.whole) / (rates.sum() + master_rate)
    last_tile_s = max(
        tuning.LEAST_TILE_S, calls.base_s(0.5), tuning.LEAST_TILE_SHARE_OF_JOB * rough_s
    )
    working = np.flatnonzero(rates)[: size.grid.whole.size]
    tiles = len(working) * max(1.0, math.log2(1 + rough_s / last_tile_s))
    cell_work = _cell_work(size.grid, tiles)

    cells, fluid_s, links_s = _fluid(known, sizes, rates / cell_work, master_rate / cell_work)
    offloaded = min(1.0, float(cells.sum()) / size.grid.whole.size)
    master_s = master.copy_s(sizes.operand_bytes) / 2 + offloaded * tiles * master.task_s
    first_s = min(master_s, master_s / math.sqrt(tiles))  # Until the first tiles have their bands.
    undelayed_s = start_s + max(first_s + fluid_s, master_s)

    last_s = min(last_tile_s, fluid_s)
    moved_bytes = (sizes.operand_bytes + result_bytes) / math.sqrt(tiles * len(working))
    explained_s = float(calls.law.explained_s(np.array(last_s), np.array(moved_bytes)))
    delays_s = np.maximum(0, known.delays_s(working.tolist(), tuning.TRIALS) + explained_s)
    # Others repeat a last tile that is much slower than expected.
    slower = np.minimum(calls.slowdowns(len(working), tuning.TRIALS) - 1, tuning.SLACK)
    ending_s = (delays_s + last_s * slower).max(axis=1)
    ending_s = with_recovery(ending_s, float(known.notice_s(max(0.0, explained_s) + last_s)))
    times_s = undelayed_s + offloaded * ending_s + finish_s
    if master_rate and np.median(times_s) > by_master_s:
        return by_master

    per_byte_s = calls.law.s_per_byte * moved_bytes
    compute_s = size.grid.whole.size * cell_work / (rates.sum() + master_rate)
    delay_s = max(0.0, offloaded * float(np.median(ending_s)) - per_byte_s)
    master_s += start_s + finish_s + (offloaded < 0.5) * compute_s
    return JobTrials(times_s, Needs(compute_s, links_s + per_byte_s, delay_s, master_s))


def _working_rates(known: Conditions, size: ProductSize) -> tuple[Doubles, float]:
    """The rate of each server and of the master, which is 0 for one that would not work."""
    rates, machines = known.rates.copy(), np.array(known.machines, int)
    taken = np.zeros(len(rates))  # Of each machine's cores. The fastest servers fill them.
    for server in np.argsort(-rates, kind="stable").tolist():
        taken[machines[server]] += known.loads[server]
        if taken[machines[server]] - known.loads[server] / 2 > 1:
            taken[machines[server]] -= known.loads[server]
            rates[server] = 0
    rates /= np.maximum(1, taken[machines])
    beside = known.beside_master
    helps = not beside.all() and known.master.rate > tuning.LEAST_SHARE_FOR_MASTER * rates.sum()
    if size.local or (size.local is None and helps) or not len(rates):
        return rates * ~beside, known.master.rate
    return rates, 0.0


def _cell_work(grid: Grid, tiles: float) -> float:
    """The work for a cell, if the grid is cut into that many tiles."""
    cells = max(1.0, grid.whole.size / tiles)
    width = min(grid.columns, max(1, round(math.sqrt(cells))))
    tile = Area(0, min(grid.rows, max(1, round(cells / width))), 0, width)
    return grid.mean_work(tile) / tile.size


def _fluid(
    known: Conditions, sizes: TileSizes, cells_per_s: Doubles, master_cells_per_s: float
) -> tuple[Doubles, float, float]:
    """The cells of each host, the time until their results are back, and the links' part of it."""
    whole, hosts = sizes.grid.whole, np.array(known.hosts)
    servers = np.unique(hosts, return_index=True)[1]  # One for each host.
    speeds, uplinks = np.bincount(hosts, cells_per_s), known.uplinks[servers]
    if np.isinf(uplinks).all():
        fluid_s = whole.size / (speeds.sum() + master_cells_per_s)
        return speeds * fluid_s, fluid_s, float(known.round_trips_s.max())

    cell_bytes, cell = sizes.result_bytes(Area(0, 1, 0, 1)), Area(0, 1, 0, 1)
    downlinks, round_trips_s = known.downlinks[servers], known.round_trips_s[servers]
    speeds = np.maximum(1e-12, np.minimum(speeds, uplinks / cell_bytes))
    start_s = round_trips_s + sizes.band_bytes(cell) / downlinks + cell_bytes / uplinks
    everyone = Hosts(
        np.append(speeds, max(1e-12, master_cells_per_s)),
        np.append(downlinks, np.inf),
        np.append(start_s, 0.0),
    )
    shares, fluid_s = square_shares(whole, everyone, sizes.band_bytes)
    cells, remote = shares[:-1], np.isfinite(downlinks)
    if not cells.any():
        return cells, fluid_s, 0.0
    sides = np.sqrt(cells / whole.size)  # A square of C needs that share of A and of B.
    in_s = min(1.0, float(sides[remote].sum())) * sizes.operand_bytes / known.master_uplink
    out_s = float(cells[remote].sum()) * cell_bytes / known.master_downlink
    own_s = np.maximum(sides * sizes.operand_bytes / downlinks, cells * cell_bytes / uplinks)
    first_s = float(cells @ start_s / cells.sum())
    links_s = max(in_s, out_s, float(cells @ own_s / cells.sum()))
    # The cells that need the master's last bands can begin only when those have arrived.
    master_link_s = max(in_s + tuning.AFTER_LAST_BAND * max(out_s, fluid_s - first_s), out_s)
    return cells, max(fluid_s, first_s + master_link_s), links_s + first_s
