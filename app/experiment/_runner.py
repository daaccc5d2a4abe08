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
from skydot._formats.text import PathLike
from skydot.cluster import Cluster
from skydot.cluster.internal import Draws, dispatcher_of
from skydot.cluster.stragglers import Model
from skydot.coding.internal import Operands, check_operands
from skydot.runtime import Master, Result, SparePolicy
from skydot.runtime.internal import Job, Learned, Workload

from ._cells import Cell, Experiment
from ._config import Config
from ._entries import entry_of
from ._journal import Entry, ExperimentJournal, describe
from ._loading import load_experiment
from ._results import Results, write_outputs
from ._schemes import Contender
from ._tuning import contender_for


def run_experiment(
    experiment: Mapping[str, Any] | PathLike | Experiment,
    folder: PathLike | None = None,
    address: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    nodes: Mapping[str, str] | None = None,
    **changes: Any,
) -> Results:
    """Compare schemes under the same stragglers, on Ray or with ``simulate=True``.

    Args:
        experiment: A TOML file, or a dict with its keys. In a dict, ``schemes`` may also hold
            codes and policies, and ``stragglers`` models.
        folder: Where to record each job and write the report. A run resumes there.
        address, nodes: As for `Cluster`.
        progress: Called with the jobs done and the total.
        changes: Keys that replace the experiment's, like ``jobs=50``.

    >>> from skydot.cluster.stragglers import Drop
    >>> schemes = ["uncoded", "polydot"]
    >>> results = run_experiment({"schemes": schemes, "stragglers": [Drop(0.1)]}, simulate=True)
    >>> [round(row["p95_s"], 2) for row in results.summary]
    [0.26, 0.01]
    """
    if not isinstance(experiment, Experiment):
        experiment = load_experiment(experiment, changes)
    elif changes:
        raise InputError("an experiment that is loaded already takes no changes")
    if not experiment.config.simulate:
        _check_memory(experiment)
    with ExperimentJournal(
        None if folder is None else Path(folder), describe(experiment)
    ) as journal:
        jobs, report = experiment.config.jobs, progress or (lambda *_: None)
        done, total = sum(job <= jobs for _, job in journal.entries), jobs * len(experiment.cells)
        report(done, total)
        for entry in _missing_entries(experiment, journal, address, nodes):
            journal.add(entry)
            report(done := done + 1, total)
    results = Results(journal.description, journal.entries)
    if folder is not None:
        write_outputs(experiment, results, Path(folder))
    return results


def _missing_entries(
    experiment: Experiment,
    journal: ExperimentJournal,
    address: str | None,
    nodes: Mapping[str, str] | None,
) -> Iterator[Entry]:
    """Cells take turns, so that a machine's drift hits all alike."""
    config, numbered = experiment.config, enumerate(experiment.cells)
    for _, group in itertools.groupby(numbered, lambda each: each[1].setting.stations):
        cells = dict(group)
        jobs = itertools.product(range(1, config.jobs + 1), cells)
        if todo := [(n, job) for job, n in jobs if (n, job) not in journal.entries]:
            yield from (
                _simulated(cells, todo)
                if config.simulate
                else _on_ray(config, cells, todo, address, nodes)
            )


def _simulated(cells: dict[int, Cell], todo: list[tuple[int, int]]) -> Iterator[Entry]:
    contender = cache(lambda n: contender_for(cells[n], cells[n].setting.config.hardware))
    last = dict.fromkeys(cells, 0)
    for number, job in todo:
        own = contender(number)
        for earlier in range(last[number] + 1, job) if own.scheme.streams else ():
            own.simulate(earlier)  # A resumed stream knows what it would have known.
        last[number] = job
        yield entry_of(own, number, own.simulate(job), None)


def _on_ray(
    config: Config,
    cells: dict[int, Cell],
    todo: list[tuple[int, int]],
    address: str | None,
    nodes: Mapping[str, str] | None,
) -> Iterator[Entry]:
    workload = cache(lambda shape: Workload(shape, config.seed))

    def run(number: int, job: int) -> Entry:
        (contender, multiply), setting = ready[number], cells[number].setting
        work = workload(setting.shape)
        result = multiply(check_operands(*work.operands(job)), setting.draws(job))
        return entry_of(contender, number, result.report, work.error(job, result.product))

    stations = next(iter(cells.values())).setting.stations
    # The cluster closes first, so that after Ctrl-C the jobs in flight end at once, unrecorded.
    with (
        Background(config.concurrency, "skydot-job") as threads,
        Cluster(stations=stations, nodes=nodes, address=address) as cluster,
    ):
        ready = {
            number: _made_ready(cluster, cell, workload(cell.setting.shape))
            for number, cell in cells.items()
        }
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


def _made_ready(
    cluster: Cluster, cell: Cell, work: Workload
) -> tuple[Contender, Callable[[Operands, Draws], Result]]:
    rate = cell.size.operations() / _untroubled_s(cluster, cell, work)
    hardware = cell.setting.config.hardware.model_copy(update={"server_operations_per_s": rate})
    own = contender_for(cell, hardware)
    if cell.scheme.streams:
        master = Master(cluster, local=False, coded_ending=own.coded_ending)
    else:
        master = Master(
            cluster,
            own.cell.code,
            policy=own.policy,
            deadline=own.timeout_s,
            tolerance=own.tolerance,
        )
    # A scheme must not gain by what another has measured.
    learned = Learned(dispatcher_of(cluster), cell.setting.draws(0))

    def multiply(operands: Operands, draws: Draws) -> Result:
        return Job(master, None, draws, learned).run(operands, own.strategy, own.cells_a_side)

    return own, multiply


def _untroubled_s(cluster: Cluster, cell: Cell, work: Workload) -> float:
    """A copy's usual time with no stragglers. Measuring it also warms every server."""
    spare = max(0, cluster.servers - cell.code.threshold)
    master = Master(
        cluster, cell.code, policy=SparePolicy(spare), deadline=3600, tolerance=math.inf
    )
    for _ in range(3):
        result = Job(master, draws=Draws(Model(), 0, 0)).run(check_operands(*work.operands(0)))
    first = result.report.copies[: cluster.servers]  # Later ones wait behind these.
    back = [e for e in first if e.finished_s] or [e for e in result.report.copies if e.finished_s]
    return statistics.median((each.finished_s or 0) - (each.started_s or 0) for each in back)


def _check_memory(experiment: Experiment) -> None:
    for cell in experiment.cells:
        m, n, p = cell.setting.shape
        copies = max(cell.code.threshold, cell.setting.servers) * (
            cell.size.input_bytes + cell.size.result_bytes()
        )
        if experiment.config.concurrency * (24 * (m * n + n * p + m * p) + copies) > memory_bytes():
            raise InputError(
                f"size {m}×{n}×{p} does not fit in this machine's memory; simulate instead"
            )
