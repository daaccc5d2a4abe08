"""A product in blocks that fit a budget. Each is read, multiplied, added up and written."""

import copy
import itertools
import math
import queue
import threading
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from skydot._base.arrays import Array
from skydot._base.errors import IntegerOverflowError
from skydot._base.sparse import by_rows, is_sparse
from skydot._base.threads import Background
from skydot._formats.arrays.stored import Region, Stored
from skydot.coding.internal import Operands, check_any_operands, choose_digits, working_dtype
from skydot.runtime._core.control import JobControl
from skydot.runtime._core.report import Report
from skydot.runtime._job import Settings

from .in_memory import multiply_in_memory
from .joining import ReportJoiner
from .output import check_fits


class Journal(Protocol):
    """The regions of the output that are on disk, from this run or an earlier one."""

    def has(self, region: Region) -> bool: ...
    def add(self, region: Region) -> None: ...


def multiply_in_blocks(
    master: Settings,
    operands: Operands,
    out: Stored,
    lengths: tuple[int, ...],
    control: JobControl,
    journal: Journal | None,
) -> Report:
    """An entry's error is at most the tolerance times Σ‖aₖ‖‖bₖ‖ over the cuts, so within ‖a‖‖b‖."""
    sizes, dtype = (*operands.stack, *operands.shape), operands.product_dtype
    *stack, rows, inner, columns = map(_cuts, sizes, lengths)
    regions = list(itertools.product(*stack, rows, columns))
    finished = [bool(journal and journal.has(region)) for region in regions]
    with control.part(sizes[-2] * sum(map(_size, itertools.compress(regions, finished)))):
        regions = [region for region, done in zip(regions, finished, strict=True) if not done]
    # Going back and forth, the last blocks of one sum are often the first of the next.
    steps = [(r, k) for n, r in enumerate(regions) for k in inner[:: -1 if n % 2 else 1]]

    tolerance, joiner = operands.tolerance(master.tolerance), ReportJoiner(operands)
    wide = dtype if operands.exact or len(inner) == 1 else working_dtype(dtype)
    rounding = 0.0 if wide == dtype else float(np.finfo(dtype).eps) / 2
    if rounding:
        master = copy.copy(master)
        master.tolerance = max(tolerance - rounding, tolerance / 2)

    def write(region: Region, total: Array) -> None:
        check_fits(total, out.dtype)
        with np.errstate(over="ignore"):
            out.write(region, total.astype(dtype, copy=False))
        if journal:
            out.flush()
            journal.add(region)

    total: Array | None = None
    writing = None
    with _Reader(operands, lengths, wide) as reader, Background(1, "skydot-write") as writer:
        for number, ((region, _), (left, right)) in enumerate(
            zip(steps, reader.pairs(steps), strict=True), 1
        ):
            total = _add(total, _product(master, left, right, control, joiner))
            if writing:  # The budget has room for it beside one product, and no more.
                writing.result()
            if number % len(inner) == 0:
                writing, total = writer.submit(write, region, total), None
        if writing:
            writing.result()
    return joiner.report(tolerance, rounding)


def _product(
    master: Settings, left: Any, right: Any, control: JobControl, joiner: ReportJoiner
) -> Array:
    """Wide integers are multiplied digit by digit, so fewer of them fit at a time."""
    operands = check_any_operands(left, right)
    if operands.exact and not (is_sparse(left) or is_sparse(right)):
        digits = choose_digits(left, right)
        if digits.a_count > 1 or digits.b_count > 1:
            rows, _, columns = operands.shape
            product = np.empty(operands.product_shape, operands.product_dtype)
            cuts = (
                _cuts(rows, -(-rows // digits.a_count)),
                _cuts(columns, -(-columns // digits.b_count)),
            )
            for i, j in itertools.product(*cuts):
                part = check_any_operands(left[..., i, :], right[..., j])
                product[..., i, j] = _job(master, part, control, joiner)
            return product
    return _job(master, operands, control, joiner)


def _job(master: Settings, operands: Operands, control: JobControl, joiner: ReportJoiner) -> Array:
    with control.part(operands.multiply_adds):
        result = multiply_in_memory(master, operands, control)
    joiner.add(result.report)
    return np.asarray(result.product)


def _add(total: Array | None, term: Array) -> Array:
    if total is None:
        return term
    if total.dtype.kind == "i" and (((total + term) < total) != (term < 0)).any():
        raise IntegerOverflowError(
            "an entry of the product, or a partial sum of it, is more than int64 can hold; "
            "convert an operand to float64 for a rounded product"
        )
    with np.errstate(all="ignore"):
        return np.add(total, term, out=total)


class _Reader:
    """Reads the next blocks while these are multiplied, into two rooms for each operand.

    One thread does all the reading. Dask starts a pool for every thread that calls it, and the
    allocator holds freed memory for each of them, so a thread for each block would pass the budget.
    """

    def __init__(self, operands: Operands, lengths: tuple[int, ...], wide: np.dtype[Any]) -> None:
        self._sides = [
            by_rows(each) if is_sparse(each) else each for each in (operands.a, operands.b)
        ]
        self._wide = None if wide == operands.product_dtype else wide
        self._most = math.prod(lengths[:-1]), math.prod(lengths) // lengths[-3]
        self._rooms: list[list[Array]] = [[], []]
        self._last: list[tuple[Region, Any]] = [((), None)] * 2
        self._asked: queue.SimpleQueue[tuple[Region, slice] | None] = queue.SimpleQueue()
        self._read: queue.SimpleQueue[tuple[Any, Any] | BaseException] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="skydot-read", daemon=True)

    def __enter__(self) -> "_Reader":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._asked.put(None)
        self._thread.join()

    def pairs(self, steps: list[tuple[Region, slice]]) -> Iterator[tuple[Any, Any]]:
        self._asked.put(steps[0] if steps else None)
        for number in range(1, len(steps) + 1):
            if isinstance(pair := self._read.get(), BaseException):
                raise pair
            self._asked.put(steps[number] if number < len(steps) else None)
            yield pair

    def _serve(self) -> None:
        try:
            while step := self._asked.get():
                self._read.put(self._pair(*step))
        except BaseException as error:
            self._read.put(error)

    def _pair(self, region: Region, inner: slice) -> tuple[Any, Any]:
        *stack, rows, columns = region
        return self._block(0, stack, rows, inner), self._block(1, stack, inner, columns)

    def _block(self, side: int, stack: list[slice], *lines: slice) -> Any:
        matrix, rooms = self._sides[side], self._rooms[side]
        own = zip(stack[len(stack) + 2 - matrix.ndim :], matrix.shape[:-2], strict=True)
        region = *(slice(0, 1) if size == 1 else cut for cut, size in own), *lines
        if region != self._last[side][0]:
            dtype = matrix.dtype if self._wide is None else np.result_type(matrix.dtype, np.float64)
            if isinstance(matrix, Stored):
                rooms.append(rooms.pop(0) if len(rooms) == 2 else np.empty(self._most[side], dtype))
                shape = [cut.stop - cut.start for cut in region]
                block = matrix.read(region, rooms[-1][: _size(region)].reshape(shape))
            else:
                block = matrix[region].astype(dtype, copy=False)
            self._last[side] = region, block
        return self._last[side][1]


def _cuts(size: int, length: int) -> list[slice]:
    return [slice(start, min(size, start + length)) for start in range(0, size, length)]


def _size(region: Region) -> int:
    return math.prod(cut.stop - cut.start for cut in region)
