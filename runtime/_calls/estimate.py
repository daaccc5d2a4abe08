"""One call of ``estimate``: sizing a product as `in_memory` would run it, and forecasting that."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from skydot._base import checks
from skydot._base.errors import InputError
from skydot._base.sparse import is_sparse
from skydot.cluster.internal import dispatcher_of
from skydot.coding.internal import (
    Grid,
    Operands,
    PiecedProduct,
    TiledProduct,
    check_any_operands,
    check_not_sparse,
    check_operands,
)
from skydot.runtime._core import tuning
from skydot.runtime._core.estimates import ClusterEstimates
from skydot.runtime._data.grid import GridData
from skydot.runtime._data.pieces import PieceData
from skydot.runtime._data.tiles import TileData
from skydot.runtime._job import Job, Settings, code_for, rounds_for, rounds_kind
from skydot.runtime._learned import Learned
from skydot.runtime._schedules.round_times import round_trials
from skydot.runtime._schedules.stream_times import master_does_all, stream_trials
from skydot.runtime._schedules.time_estimate import TimeEstimate
from skydot.runtime._strategies.probe import PROBED_CELL, Probing
from skydot.runtime._strategies.rounds import exact_shortfall

from .in_memory import LEAST_JOB

_LONGEST_SAMPLE = 100_000  # Inner sizes beyond this are computed in the same types.


def estimate(master: Settings, a: Any, b: Any, dtype: Any) -> TimeEstimate:
    operands = check_any_operands(_stand_in("a", a, dtype), _stand_in("b", b, dtype))
    dispatcher = dispatcher_of(master.cluster)
    dispatcher.check_open()
    jobs, shape, in_pieces = _jobs(operands, master.streams)
    sample = _dense_sample(master, operands, shape[1])
    size = sample.size(master.local, master.memory is None)
    size = size._replace(grid=Grid.of(shape, master.cluster.servers))
    own: GridData = sample
    if not master.streams:
        check_not_sparse("a", operands.a)
        check_not_sparse("b", operands.b)
    elif whole := _whole_data(master, operands, in_pieces):
        own, size = whole, whole.size(master.local, master.memory is None)

    learned = Learned.of(dispatcher)
    dense_kind = sample.kind if master.streams else rounds_kind(operands)
    chooser = learned.chooser(own.kind if master.streams else dense_kind)
    if not chooser.estimates.calls():  # Other work is counted in dense multiply-adds too.
        chooser = learned.chooser(dense_kind)
    look = partial(learned.look, chooser)

    def usual_stream_s() -> float:
        return float(np.median(stream_trials(chooser.conditions(look), size).times_s))

    _probe(master, chooser.estimates, sample.product.dtype, usual_stream_s)
    known = chooser.conditions(look)
    if master.streams:
        schedule = chooser.choose(size, look, fresh=True)
        trials, error = chooser.forecast(known, size, schedule)
        text = "one task on the master" if master_does_all(trials) else str(schedule)
    else:
        code = code_for(master, shape)
        rounds = rounds_for(master, code, shape, exact_shortfall(code))
        (trials, text), error = round_trials(known, rounds), tuning.UNCHECKED_FORECAST_ERROR
    low_s, usual_s, high_s = (jobs * np.quantile(trials.times_s, [0.05, 0.5, 0.95])).tolist()
    needs = trials.needs.by_name()
    alone_rate = max(known.master.rate, chooser.estimates.master_alone_rate)
    return TimeEstimate(
        usual_s,
        (min(low_s, usual_s / error), max(high_s, usual_s * error)),
        jobs * size.grid.work(size.grid.whole) / alone_rate,
        max(needs, key=needs.__getitem__),
        text if jobs == 1 else f"{jobs:,} jobs, each {text}",
    )


def _stand_in(name: str, operand: Any, dtype: Any) -> Any:
    """For a shape, an array of that shape that takes no memory."""
    if not isinstance(operand, tuple) or not all(isinstance(n, Integral) for n in operand):
        return operand
    shape = [checks.whole_number(f"a length in the shape of {name}", n) for n in operand]
    try:
        return np.broadcast_to(np.ones((), dtype), shape)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} cannot have shape {operand} and dtype {dtype!r}: {error}"
        ) from None


def _jobs(operands: Operands, streams: bool) -> tuple[int, tuple[int, int, int], bool]:
    """How many jobs there would be, their (m, n, p), and whether they are cut into pieces."""
    (m, n, p), count = operands.shape, math.prod(operands.stack)
    if math.prod(operands.b.shape[:-2]) == 1:
        return 1, (count * m, n, p), is_sparse(operands.a) or is_sparse(operands.b)
    if math.prod(operands.a.shape[:-2]) == 1 or not operands.multiply_adds:
        return 1, (m, n, count * p), False
    if streams and m * n * p < LEAST_JOB:
        return 1, (count * m, n, p), True
    return count, (m, n, p), False


def _dense_sample(master: Settings, operands: Operands, inner: int) -> TileData:
    """A product of one row and one column, which is computed in the same types as the whole."""
    length = min(max(1, inner), _LONGEST_SAMPLE)
    pair = check_operands(np.ones(length, operands.a.dtype), np.ones(length, operands.b.dtype))
    return TileData(TiledProduct(pair, master.tolerance, 1, cells_a_side=1), master.coded_ending)


def _whole_data(master: Settings, operands: Operands, in_pieces: bool) -> GridData | None:
    """Where the work depends on more than the shape: on sparsity, or on the size of integers."""
    a, b, servers = operands.a, operands.b, master.cluster.servers
    if in_pieces:
        a, b = (
            each
            if is_sparse(each)
            else np.broadcast_to(
                np.ones((), each.dtype),
                (math.prod(operands.stack),) * bool(operands.stack) + each.shape[-2:],
            )
            for each in (a, b)
        )
        pieces = Operands(a, b, operands.product_shape, operands.product_dtype)
        return PieceData(PiecedProduct(pieces, master.tolerance, servers))
    in_memory = all(isinstance(each, np.ndarray) and all(each.strides) for each in (a, b))
    if operands.exact and in_memory and not operands.stack:
        return TileData(TiledProduct(operands, master.tolerance, servers), master.coded_ending)
    return None


def _probe(
    master: Settings, estimates: ClusterEstimates, dtype: Any, forecast_s: Callable[[], float]
) -> None:
    """Measure the servers and the master, if they have not been, with ever larger probes."""
    asks_servers = not estimates.calls()
    if not asks_servers and estimates.master_alone_rate:
        return
    for number, edge in enumerate(tuning.PROBE_SIZES, 1):
        pair = check_operands(*np.ones((2, edge, edge), dtype))
        job = Job(master, draws=dispatcher_of(master.cluster).draws(-number))
        data = TileData(TiledProduct(pair, None, 1, cells_a_side=1), False)
        report = job.drive(Probing(asks_servers), data, estimates).report
        elapsed_s, own_s = report.elapsed_s, max(1e-9, report.copies[-1].compute_s or 0.0)
        estimates.master_alone_rate = data.sizes.operations(PROBED_CELL) / own_s
        if elapsed_s > tuning.PROBE_S and elapsed_s > forecast_s() / tuning.PROBE_RARITY:
            return
