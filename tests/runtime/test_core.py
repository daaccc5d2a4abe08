"""The core, with strategies that it has never seen: on real servers, and against sums by hand."""

import math

import numpy as np
import pytest
from reference import assert_product
from streams import virtual

from skydot import Cluster, InputError, Master
from skydot.cluster.internal import Draws, HostLink
from skydot.cluster.stragglers import Model
from skydot.coding.internal import Area, Grid, check_operands
from skydot.runtime._core import messages as m
from skydot.runtime._core.sizes import TileSizes
from skydot.runtime._core.strategy import Round, Strategy, Task, TaskState
from skydot.runtime._core.virtual_cluster import VirtualCluster
from skydot.runtime._strategies.tiles.base import TileStrategy
from skydot.runtime._strategies.tiles.cells import CellTracker
from skydot.runtime.internal import Hardware, Job, Streaming, WorkStealing


class OneRowEach(TileStrategy):
    """An idle server gets a row of cells that no one is expected to deliver."""

    tracker_type = CellTracker

    def assign(self):
        tracker = self.tracker
        for worker in self.table.workers:
            taken = {task.tile.top for task in tracker.primary.values()}
            rows = sorted({row for row, _ in tracker.missing()} - taken)
            if rows and worker.present and not self.table.depth[worker.index]:
                tracker.issue(worker, Area(rows[0], rows[0] + 1, 0, tracker.grid.columns))
        return math.inf


@pytest.fixture(scope="module")
def cluster():
    with Cluster(2, stragglers="drop:0.3", seed=2) as cluster:
        yield cluster


@pytest.mark.parametrize(("strategy", "cells"), [(OneRowEach, 4), (WorkStealing, 1)])
def test_one_class_runs_on_real_servers_and_in_the_simulator(cluster, rng, strategy, cells):
    a, b = rng.normal(size=(2, 200, 200))
    real = Job(Master(cluster, local=False)).run(check_operands(a, b), strategy, cells_a_side=4)
    assert_product(real.product, a, b)
    simulated = virtual(2, "drop:0.3").run(Grid.even((200,) * 3, 4), strategy=strategy)
    for report in real.report, simulated:
        assert {copy.cells for copy in report.copies} == {cells}
        assert sum(copy.cells for copy in report.copies if copy.fate == "used") == 16


class Scripted(Strategy):
    """Gives its commands at the start, and finishes when all their tasks are back."""

    def __init__(self, *commands):
        self.rounds, self._commands = [Round("start", 1, 0.0)], list(commands)
        self.tasks = [
            Task(each.task, 1, each.work, each.station, each.server)
            for each in commands
            if isinstance(each, m.Compute)
        ]

    def handle(self, now_s, events):
        for event in events:
            if isinstance(event, m.TaskReturned):
                self.tasks[event.task].state = TaskState.RETURNED
        self.done = not any(task.out for task in self.tasks)
        commands, self._commands = self._commands, []
        return [m.Finish(tuple(range(len(self.tasks))))] if self.done else commands

    def progress(self):
        return 0


# A band is 4 MB and a cell's result 2 MB. Computing and calls take no time.
SIZES = TileSizes(Grid((1000, 1000, 1000), 2, 2))
HARDWARE = Hardware(server_operations_per_s=1e18, bytes_per_s=1e6, call_s=0)
CELL = Area(0, 1, 0, 1)


def finished_s(*commands, **hosts):
    cluster = VirtualCluster({"near": 1, "far": 1}, HARDWARE, hosts)
    report = cluster.run(Scripted(*commands), SIZES, Draws(Model(), 0, 1))
    return [round(copy.finished_s, 6) for copy in report.copies]


def compute(task, host, tile=CELL):
    return m.Compute(task, 1, tile, host, f"{host}/1")


@pytest.mark.parametrize(
    ("link", "expected_s"),
    [
        (HostLink(), 4 + 4 + 2),
        (HostLink(downlink_bytes_per_s=5e5), 8 + 8 + 2),
        (HostLink(uplink_bytes_per_s=1e5), 4 + 4 + 20),
        (HostLink(round_trip_s=3), 4 + 4 + 2 + 3),
    ],
)
def test_each_part_of_a_hosts_link_counts(link, expected_s):
    assert finished_s(compute(0, "far"), far=link) == [expected_s]


def test_hosts_share_the_masters_link_and_get_each_block_once():
    beside = Area(0, 1, 1, 2)
    tasks = compute(0, "near"), compute(1, "far"), compute(2, "far", beside)
    # Results come back on the master's downlink, while its uplink carries the next bands.
    assert finished_s(*tasks) == [8 + 2, 16 + 2, 20 + 2]


def test_a_host_can_pass_blocks_on():
    def moves(source):
        return [m.Move(side, (0,), "far", source) for side in (0, 1)]

    near = HostLink(uplink_bytes_per_s=8e6)
    to_near = [m.Move(side, (0,), "near") for side in (0, 1)]
    # The first band is passed on while the second still comes from the master.
    assert finished_s(*to_near, *moves("near"), compute(0, "far"), near=near) == [8 + 0.5 + 2]
    # From a host that lacks them, they come from the master.
    assert finished_s(*moves("near"), compute(0, "far"), near=near) == [8 + 2]


def test_strategies_are_told_what_is_known_of_the_network():
    class Listening(Streaming):
        def handle(self, now_s, events):
            heard.extend(each.network for each in events if isinstance(each, m.NetworkMeasured))
            return super().handle(now_s, events)

    heard, hosts = [], {"slow": HostLink(2e7, 2e7, 0.05), "fast": HostLink(2e8, 2e8, 0.002)}
    master = virtual({"slow": 1, "fast": 1}, hosts=hosts, bytes_per_s=1e12, call_s=0)
    for _ in range(4):
        master.run((3000,) * 3, strategy=Listening)
    for host, true in hosts.items():
        measured = heard[-1].link(host)
        assert measured == pytest.approx(true, rel=0.05)


def test_a_strategy_that_would_wait_for_ever_is_stopped(cluster, operands):
    class Idle(TileStrategy):
        tracker_type = CellTracker

        def assign(self):
            return math.inf

    master = Master(cluster, local=True)  # It computes one tile, and then has nothing to do.
    with pytest.raises(AssertionError, match="would never end"):
        Job(master).run(check_operands(np.ones((200, 9)), np.ones((9, 200))), Idle, 4)
    with pytest.raises(AssertionError, match="would never end"):
        virtual(2).run(Grid.even((200,) * 3, 4), True, strategy=Idle)
    with pytest.raises(InputError, match="works in rounds"):
        Job(Master(cluster, deadline=1)).run(check_operands(*operands), Idle)
