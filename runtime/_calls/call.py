"""One call of ``matmul``: checked before any work, then run whole or in blocks."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from skydot._base.sparse import is_sparse
from skydot._formats.arrays.stored import Stored
from skydot.cluster.internal import dispatcher_of
from skydot.coding.internal import Operands, check_any_operands, check_not_sparse
from skydot.runtime._core.control import JobControl
from skydot.runtime._job import Result, Settings

from .blockwise import Journal, multiply_in_blocks
from .budget import Blocks, Budget
from .in_memory import multiply_in_memory
from .output import check_out, deliver


class Call:
    def __init__(self, a: Any, b: Any, out: Any = None) -> None:
        self.operands = check_any_operands(a, b)
        self._out = out[0] if isinstance(out, tuple) and len(out) == 1 else out
        self._target = None if self._out is None else check_out(self._out, self.operands)

    def blocks(self, budget: Budget) -> Blocks | None:
        """Raises `InputError` for a budget that cannot work."""
        return budget.blocks(self.operands, self._target)

    def run(self, master: Settings, control: JobControl, journal: Journal | None = None) -> Result:
        operands, target = self.operands, self._target
        if not master.streams:
            check_not_sparse("a", operands.a)
            check_not_sparse("b", operands.b)
        dispatcher = dispatcher_of(master.cluster)
        dispatcher.check_open()
        blocks = self.blocks(
            Budget.of(
                master.memory, master.cluster.servers, dispatcher.shares_memory, master.streams
            )
        )
        with control.part(operands.multiply_adds):
            if blocks:
                with dispatcher.pool.hosts.arena.at_most(blocks.shared_bytes):
                    return self._in_blocks(master, blocks.lengths, control, journal)
            result = multiply_in_memory(master, operands, control)
            if target is None:
                return result
            deliver(result.product, target)
            return replace(result, product=self._out)

    def _in_blocks(
        self,
        master: Settings,
        lengths: tuple[int, ...],
        control: JobControl,
        journal: Journal | None,
    ) -> Result:
        operands, target, out = self.operands, self._target, self._out
        if target is None:
            out = np.empty(operands.product_shape, operands.product_dtype)
            target = check_out(out, operands)
            apart: contextlib.AbstractContextManager[Stored] = contextlib.nullcontext(target)
        else:
            apart = _apart_from_operands(target, operands)
        with apart as safe, safe.marked_unfinished():
            journal = journal if safe is target else None
            report = multiply_in_blocks(master, operands, safe, lengths, control, journal)
        return Result(out[()] if self._out is None else out, report)


@contextlib.contextmanager
def _apart_from_operands(target: Stored, operands: Operands) -> Iterator[Stored]:
    """An output that would overwrite what is yet to be read goes to a temporary file first."""
    dense = (each for each in (operands.a, operands.b) if not is_sparse(each))
    if not any(
        target.may_overlap(each if isinstance(each, Stored) else Stored(each)) for each in dense
    ):
        yield target
        return
    with tempfile.TemporaryFile() as file:
        if hasattr(os, "posix_fallocate"):  # On a full disk, writing to a map kills the process.
            os.posix_fallocate(file.fileno(), 0, target.nbytes)
        yield (draft := Stored(np.memmap(file, target.dtype, "w+", shape=target.shape)))
        with target.marked_unfinished():
            draft.copy_to(target)
