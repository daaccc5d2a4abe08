"""Choosing the blocks in which a product fits a memory budget.

A product that is too large is cut along A's rows, the inner size and B's columns. Smaller blocks
need less memory, but the operands are then read and sent more often. So this estimates the peak
memory of many block shapes, and of those that fit takes the one with the least extra work.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from skydot._base.errors import InputError
from skydot._base.host import memory_bytes
from skydot._base.sizes import at_least_bytes
from skydot._base.sparse import is_sparse
from skydot._formats.arrays.stored import Stored
from skydot.coding.internal import Operands, working_dtype

_MASTER_BYTES, _SERVER_BYTES = 12 << 20, 5 << 20  # Mostly what BLAS packs its operands into.
_CHUNKS_IN_TRANSIT = 3
_RESULTS_IN_TRANSIT = 1.5  # As a multiple of the product, with spare tiles and rounded sizes.
_LEAST_EDGE = 128
# In multiply-adds: reading and sending a number, adding one up, and starting a job.
_READ_COST, _SUM_COST, _JOB_COST = 300, 120, 3e8


class Blocks(NamedTuple):
    """Lengths along the stack's axes, and then A's rows, the inner size and B's columns."""

    lengths: tuple[int, ...]
    shared_bytes: int  # Of the budget, for memory that is shared with servers.


@dataclass(frozen=True)
class Budget:
    """``copies`` counts the places that hold what is sent, such as Ray's store at both ends."""

    size_bytes: int | None
    servers: int
    copies: float = 1

    @staticmethod
    def of(size_bytes: int | None, servers: int, shares_memory: bool, streams: bool) -> "Budget":
        """Rounds send mixed and spare copies too."""
        return Budget(size_bytes, servers, (1 if shares_memory else 3) * (1 if streams else 3))

    def takes_blocks_on_disk(self, operands: Operands) -> bool:
        """Whether the product has to be done in blocks, with its output on disk.

        Raises `InputError` for a budget that is too small even then.
        """
        try:
            if self.blocks(operands, None, must_fit=True) is None:
                return False
        except InputError:
            if operands.sparse_product or not operands.product_shape:
                return self.size_bytes is not None and bool(self.blocks(operands, None))
        on_disk = np.broadcast_to(np.zeros((), operands.product_dtype), operands.product_shape)
        self.blocks(
            operands,
            Stored(on_disk.view(np.memmap)).reshape((*operands.stack, *operands.shape[::2])),
        )
        return bool(operands.product_shape)

    def blocks(
        self, operands: Operands, out: Stored | None, must_fit: bool = False
    ) -> Blocks | None:
        """The blocks to use; None if the product can be one job.

        With no ``size_bytes``, only a product with arrays on disk is cut, to fit half the memory.
        """
        stored = [each for each in (operands.a, operands.b, out) if _on_disk(each)]
        if self.size_bytes is None and not stored:
            return None
        size_bytes, sizes = (
            self.size_bytes or memory_bytes() // 2,
            (*operands.stack, *operands.shape),
        )
        needs = _MemoryEstimate(operands, out, self)
        if needs.all_bytes(sizes) <= size_bytes or not operands.multiply_adds:
            return None
        choices = [] if operands.sparse_product else list(_choices(operands, out))
        fitting = [each for each in choices if needs.all_bytes(each) <= size_bytes]
        if not fitting and self.size_bytes is None and not must_fit:
            return None
        if not fitting:
            least = at_least_bytes(min(map(needs.all_bytes, [sizes, *choices])))
            held = ", most of it for the product; give an out on disk to need less"
            held *= (
                out is None
                and not operands.sparse_product
                and 2 * needs.result_bytes > needs.fixed_bytes
            )
            if not held and 2 * needs.chunks_bytes > max(size_bytes, needs.fixed_bytes):
                held = "; arrays are read in whole chunks, so smaller chunks would need less"
            raise InputError(
                f"memory of {size_bytes / 1e6:g}MB is too little for this product on "
                f"{self.servers} servers; it needs at least {least}{held}"
            )
        best = min(fitting, key=lambda lengths: _cost(sizes, lengths))
        return Blocks(best, int(needs.shared_bytes(best) + size_bytes - needs.all_bytes(best)))


class _MemoryEstimate:
    def __init__(self, operands: Operands, out: Stored | None, budget: Budget) -> None:
        self._operands, self._copies, self._out = operands, budget.copies, out
        self._sizes = *operands.stack, *operands.shape
        self._number_bytes = working_dtype(operands.product_dtype).itemsize
        stored = [each.chunk_bytes for each in (operands.a, operands.b, out) if _on_disk(each)]
        self.result_bytes = math.prod(operands.product_shape) * operands.product_dtype.itemsize
        if operands.sparse_product:
            self.result_bytes = _most_entries(operands) * (self._number_bytes + 4) * 2
        self.chunks_bytes = _CHUNKS_IN_TRANSIT * sum(sorted(stored)[-2:])
        self.fixed_bytes = (
            _MASTER_BYTES
            + _SERVER_BYTES * budget.servers
            + self.chunks_bytes
            + self.result_bytes * (out is None)
        )

    def shared_bytes(self, lengths: tuple[int, ...]) -> float:
        left, right, result = self._block_bytes(lengths)
        return left + right + _RESULTS_IN_TRANSIT * result

    def all_bytes(self, lengths: tuple[int, ...]) -> float:
        operands, whole = self._operands, lengths == self._sizes
        *sides, result = self._block_bytes(lengths)
        total = self.fixed_bytes + self._copies * self.shared_bytes(lengths)
        for each, size_bytes in zip((operands.a, operands.b), sides, strict=True):
            in_place = not is_sparse(each) and not (_on_disk(each) and not (whole and each.mapped))
            total += size_bytes * ((not in_place) * (1 if whole else 2))  # The next is read ahead.
            total += size_bytes * 2 * (each.dtype.itemsize != self._number_bytes or operands.exact)
        sums = 2 if not whole else self._out is not None
        return total + result * (sums + 4 * operands.exact + (operands.product_dtype.itemsize < 8))

    def _block_bytes(self, lengths: tuple[int, ...]) -> tuple[float, float, float]:
        *stack, rows, inner, columns = lengths
        left, right = (
            math.prod(stack) * numbers * _bytes_of_a_number(each, self._number_bytes)
            for each, numbers in (
                (self._operands.a, rows * inner),
                (self._operands.b, inner * columns),
            )
        )
        result = math.prod(stack) * rows * columns * self._number_bytes
        return (
            left,
            right,
            min(result, self.result_bytes) if self._operands.sparse_product else result,
        )


def _on_disk(array: object) -> TypeGuard[Stored]:
    return isinstance(array, Stored) and type(array.source) is not np.ndarray


def _bytes_of_a_number(matrix: Any, number_bytes: int) -> float:
    if not is_sparse(matrix):
        return number_bytes
    return float((number_bytes + 8) * matrix.nnz / max(1, math.prod(matrix.shape)))


def _most_entries(operands: Operands) -> int:
    lengths = np.diff(operands.b.tocsr().indptr)
    terms = int(np.bincount(operands.a.tocsr().indices, minlength=len(lengths)) @ lengths)
    return min(terms, math.prod(operands.product_shape))


def _choices(operands: Operands, out: Stored | None) -> list[tuple[int, ...]]:
    """Runs of whole matrices of a stack, or blocks of one matrix."""
    stack, (a, b) = operands.stack, (operands.a, operands.b)
    choices = [
        (*[1] * axis, length, *stack[axis + 1 :], *operands.shape)
        for axis, size in enumerate(stack)
        for length in _lengths(size, 1, 1)
    ]
    owners = [(out, -2), (a, -2)], [(a, -1), (b, -2)], [(out, -1), (b, -1)]
    chunks = [
        max(each.chunks[axis] if isinstance(each, Stored) else 1 for each, axis in pair)
        for pair in owners
    ]
    lengths = (
        _lengths(size, chunk, _LEAST_EDGE)
        for size, chunk in zip(operands.shape, chunks, strict=True)
    )
    return choices + [(*[1] * len(stack), *each) for each in itertools.product(*lengths)]


def _lengths(size: int, chunk: int, least: int) -> set[int]:
    """Near-equal cuts into whole chunks, or else into equal parts of one."""
    counts = {round(1.3**power) for power in range(1 + math.ceil(math.log(size, 1.3)))}
    lengths = {min(size, chunk * math.ceil(size / count / chunk)) for count in counts}
    lengths |= {math.ceil(min(size, chunk) / 2**power) for power in range(1, chunk.bit_length())}
    return {each for each in lengths if each >= min(size, least)}


def _cost(sizes: tuple[int, ...], lengths: tuple[int, ...]) -> float:
    *stack, rows, inner, columns = lengths
    jobs = math.prod(-(-size // length) for size, length in zip(sizes, lengths, strict=True))
    moving = _READ_COST * inner * (rows + columns) + _SUM_COST * rows * columns
    return jobs * (_JOB_COST + math.prod(stack) * moving)
