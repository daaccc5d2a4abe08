"""Running an experiment's jobs, on Ray or simulated."""

import itertools
import math
import statistics
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import cache
from pathlib import Path
from typing import Any

from skydot._base.errors import ClusterError, InputError
from skydot._base.host import memory_bytes
from skydot._base.threads import Background
from skydot.cluster import Cluster
from skydot.cluster.internal import Trial
from skydot.cluster.stragglers import Model
from skydot.coding.internal import check_operands
from skydot.runtime import Master, Report, SparePolicy
from skydot.runtime.internal import Workload, run_job, simulate_job

from ._cells import Cell, Experiment
from ._journal import Entry, Journal

_TIMELINES_KEPT = 50


def run_experiment(
    experiment: Experiment,
    folder: Path,
    address: str | None,
    progress: Callable[[int, int], None],
    nodes: Mapping[str, str] | None = None,
) -> Journal:
    """Run whatever the folder does not have yet. Cells take turns, so drift hits all alike."""
    config = experiment.config
    if not config.simulate:
        _check_memory(experiment)
    with Journal(folder, experiment) as journal:
        total = config.jobs * len(experiment.cells)
        done = sum(job <= config.jobs for _, job in journal.entries)
        progress(done, total)
        numbered = enumerate(experiment.cells)
        for _, group in itertools.groupby(numbered, lambda each: each[1].setting.servers):
            cells = dict(group)
            todo = [
                (n, job)
                for job in range(1, config.jobs + 1)
                for n in cells
                if (n, job) not in journal.entries
            ]
            if not todo:
                continue
            if config.simulate:
                entries = _simulated(experiment, cells, todo)
            else:
                entries = _on_ray(experiment, cells, todo, address, nodes)
            for entry in entries:
                journal.add(entry)
                progress(done := done + 1, total)
    return journal


def _simulated(
    experiment: Experiment, cells: dict[int, Cell], todo: list[tuple[int, int]]
) -> Iterator[Entry]:
    config, hardware = experiment.config, experiment.config.hardware
    tuned = {
        n: cell.tuned(cell.size.operations / hardware.server_operations_per_s)
        for n, cell in cells.items()
    }
    for number, job in todo:
        cell, setting = cells[number], cells[number].setting
        trial = Trial(setting.model, config.seed, job)
        report = simulate_job(
            cell.code, *tuned[number], setting.shape, setting.stations, hardware, trial
        )
        yield _entry(experiment, number, report, None)


def _on_ray(
    experiment: Experiment,
    cells: dict[int, Cell],
    todo: list[tuple[int, int]],
    address: str | None,
    nodes: Mapping[str, str] | None,
) -> Iterator[Entry]:
    config = experiment.config
    workload = cache(lambda shape: Workload(shape, config.seed))

    def run(number: int, job: int) -> Entry:
        setting = cells[number].setting
        trial, work = Trial(setting.model, config.seed, job), workload(setting.shape)
        result = run_job(masters[number], check_operands(*work.operands(job)), trial=trial)
        return _entry(experiment, number, result.report, work.error(job, result.product))

    stations = next(iter(cells.values())).setting.stations
    # The cluster closes first, so that after Ctrl-C the jobs in flight end at once, unrecorded.
    with (
        Background(config.concurrency, "skydot-job") as threads,
        Cluster(stations=stations, nodes=nodes, address=address) as cluster,
    ):
        masters = {}
        for number, cell in cells.items():
            a, b = workload(cell.setting.shape).operands(0)
            policy, timeout_s = cell.tuned(_untroubled_s(cluster, cell, a, b))
            masters[number] = Master(
                cluster, cell.code, policy=policy, deadline=timeout_s, tolerance=cell.tolerance
            )
        waiting, running = iter(todo), set[Future[Entry]]()
        while True:
            running |= {
                threads.submit(run, *each)
                for each in itertools.islice(waiting, config.concurrency - len(running))
            }
            if not running:
                return
            finished, running = wait(running, timeout=0.25, return_when=FIRST_COMPLETED)
            if cluster.closed:
                raise ClusterError("Ray stopped during the experiment; run it again to resume")
            yield from (each.result() for each in finished)


def _untroubled_s(cluster: Cluster, cell: Cell, a: Any, b: Any) -> float:
    """A copy's usual time with no stragglers. Measuring it also warms every server."""
    spare = max(0, cluster.servers - cell.code.threshold)
    master = Master(
        cluster, cell.code, policy=SparePolicy(spare), deadline=3600, tolerance=cell.tolerance
    )
    for _ in range(3):
        copies = run_job(master, check_operands(a, b), trial=Trial(Model(), 0, 0)).report.copies
    return statistics.median(
        each.finished_s - (each.started_s or 0) for each in copies if each.finished_s
    )


def _entry(experiment: Experiment, number: int, report: Report, error: float | None) -> Entry:
    cell, config = experiment.cells[number], experiment.config
    size, energy, k = cell.size, config.energy, cell.code.threshold
    started = [copy for copy in report.copies if copy.started_s is not None]
    moved = sum(copy.bytes_sent + copy.bytes_received for copy in report.copies)
    times_s = [
        copy.compute_s for copy in report.copies if copy.station and copy.compute_s is not None
    ]
    server_s = statistics.median(times_s or [0]) * sum(bool(copy.station) for copy in started)
    effects = cell.setting.effects(config.seed, report.job, size)
    drawn_s = sorted(each.duration_s(0) for each in effects if not (each.dropped or each.crash))
    estimate = report.error_estimate
    return {
        "cell": number,
        "job": report.job,
        "latency_s": report.elapsed_s,
        "limit_s": drawn_s[k - 1] if len(drawn_s) >= k else None,
        "rounds": len(report.rounds),
        "copies": len(started),
        "local_copies": sum(not copy.station for copy in started),
        "wasted_work": max(0.0, len(started) * size.operations / math.prod(report.shape) - 1),
        "bytes": moved,
        "energy_j": energy.master_power_w * report.elapsed_s
        + energy.server_power_w * server_s
        + energy.link_j_per_byte * moved,
        "error": error,
        "error_estimate": estimate if math.isfinite(estimate) else None,
        "fallback": report.rounds[-1].fallback,
        "refused": any(each.cause == "accuracy" for each in report.rounds),
        "report": report.to_dict() if report.job <= _TIMELINES_KEPT else None,
    }


def _check_memory(experiment: Experiment) -> None:
    for cell in experiment.cells:
        m, n, p = cell.setting.shape
        copies = max(cell.code.threshold, cell.setting.servers) * (
            cell.size.sent_bytes + cell.size.result_bytes
        )
        if experiment.config.concurrency * (24 * (m * n + n * p + m * p) + copies) > memory_bytes():
            raise InputError(
                f"size {m}×{n}×{p} does not fit in this machine's memory; simulate instead"
            )
