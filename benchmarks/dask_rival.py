"""Dask's distributed scheduler as a rival for edge_hosts.py.

The scheduler and the client are on the master's host, and each edge host has two workers of one
thread. Like Skydot, Dask is told neither the servers' speeds nor the links' rates. A Dask worker
moves its own data, so it also sends and receives only during its turns on the core.

There are three ways to write the product, each on any grid of tiles: `tiles` (the contender dask),
`scattered` (dask-scatter) and `array` (dask-array). Compare with the best of them.

Dask looks for a route to a public address only if it listens on all addresses or inside one
process. So every listener here is given its host's address, even the HTTP server that always runs.
"""

import asyncio
import itertools
import os
import signal
import subprocess
import sys
from functools import partial

import emulated_hosts as emulated
import numpy as np

SCHEDULER_PORT = 8786
SETTINGS = {
    "distributed.comm.compression": False,  # Random numbers do not compress.
    "distributed.scheduler.work-stealing-interval": "100ms",  # The default of 1 s is a whole job.
    # Watching itself would cost a worker part of its turns.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.admin.large-graph-warning-threshold": "100GB",
    "logging.distributed": "error",
}


def launch(host, program, *options):
    import dask

    here = emulated.address_of(host)
    command = ["ip", "netns", "exec", emulated.own_namespace(host)]
    command += [sys.executable, "-m", f"distributed.cli.{program}", *options]
    command += [f"--host={here}", "--no-dashboard", f"--dashboard-address={here}:0"]
    env = os.environ | {
        "DASK_INTERNAL_INHERIT_CONFIG": dask.config.serialize(dask.config.config),
        "DASK_TEMPORARY_DIRECTORY": os.environ["HOME"],
        **dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"),
    }
    return subprocess.Popen(command, env=env)


def bands(length, grid):
    return [slice(length * i // grid, length * (i + 1) // grid) for i in range(grid)]


async def by_tiles(client, grid, a, b):
    """Scatters bands, and submits each tile as soon as both of its bands have arrived.

    Sending, computing and gathering overlap, and hosts with faster links take more of the bands.
    """
    rows, columns = bands(len(a), grid), bands(b.shape[1], grid)
    product = np.empty((len(a), b.shape[1]), a.dtype)
    unsent = [(side, number) for number in range(grid) for side in (0, 1)]
    lefts, rights, fetches = {}, {}, []

    async def fetch(i, j):
        tile = client.submit(np.matmul, lefts[i], rights[j], pure=False)
        product[rows[i], columns[j]] = await client.gather(tile, direct=True)

    async def feed(workers):
        for worker in itertools.cycle(workers):
            if not unsent:
                return
            side, number = unsent.pop(0)
            band = np.ascontiguousarray(b[:, columns[number]] if side else a[rows[number]])
            held = await client.scatter(band, workers=[worker], direct=True, hash=False)
            (rights if side else lefts)[number] = held
            ready = [(i, number) for i in lefts] if side else [(number, j) for j in rights]
            fetches.extend(asyncio.create_task(fetch(i, j)) for i, j in ready)

    workers = sorted(await client.nthreads())
    await asyncio.gather(*(feed(workers[first : first + 2]) for first in range(0, len(workers), 2)))
    await asyncio.gather(*fetches)
    return product


def tiles(client, grid, a, b):
    return client.sync(by_tiles, client, grid, a, b)


def scattered(client, grid, a, b):
    """Scatters all bands first, so that the scheduler sees every tile at once."""
    rows, columns = bands(len(a), grid), bands(b.shape[1], grid)
    held = client.scatter(
        [a[r] for r in rows] + [b[:, c].copy() for c in columns], direct=True, hash=False
    )
    lefts, rights = held[:grid], held[grid:]
    cells = [[client.submit(np.matmul, x, y, pure=False) for y in rights] for x in lefts]
    return np.block(client.gather(cells, direct=True))


def array(client, grid, a, b):
    """What most users would write. The bands travel in the task graph, through the scheduler."""
    import dask.array

    # Without a name, Dask would hash the operands first.
    left = dask.array.from_array(a, chunks=(-(-len(a) // grid), -1), name=False)
    right = dask.array.from_array(b, chunks=(-1, -(-b.shape[1] // grid)), name=False)
    # Tile by tile, so that no worker has to put all of C together.
    cells = (left @ right).to_delayed()
    parts = client.gather(client.compute(list(cells.flat)), direct=True)
    width = cells.shape[1]
    return np.block([parts[first : first + width] for first in range(0, len(parts), width)])


def start(method, grid):
    """Gives a function that multiplies, the workers' processes, and a function that ends them."""
    import dask
    import distributed

    dask.config.set(SETTINGS)
    address = f"tcp://{emulated.address_of('master')}:{SCHEDULER_PORT}"
    scheduler = launch("master", "dask_scheduler", f"--port={SCHEDULER_PORT}")
    options = [address, "--nthreads=1", "--no-nanny", "--memory-limit=0"]
    workers = [launch(host, "dask_worker", *options) for host in emulated.EDGES for _ in range(2)]
    client = distributed.Client(address, timeout=120, direct_to_workers=True)
    client.wait_for_workers(len(workers), timeout=120)
    pids = [each.pid for each in workers]
    assert set(client.run(os.getpid).values()) == set(pids)
    # Imports are part of starting, and not of the first job.
    client.run(exec, "import dask.array", {})
    method(client, 2, np.ones((4, 4)), np.ones((4, 4)))

    def end():
        client.close()
        for process in [*workers, scheduler]:
            process.send_signal(signal.SIGSTOP)  # Or it would complain about those that go first.
        for process in [*workers, scheduler]:
            process.kill()
            process.wait()

    return partial(method, client, grid), pids, end
