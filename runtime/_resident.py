"""An operand that stays on the servers, as a linear operator."""

from __future__ import annotations

import copy
import math
import threading
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, NoReturn, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator

from skydot._base.errors import InputError
from skydot._base.sizes import at_least_bytes
from skydot._base.sparse import by_rows, is_sparse
from skydot._base.threads import Background
from skydot._formats.arrays.stored import Stored
from skydot.coding.internal import (
    Labels,
    as_any_operand,
    check_any_operands,
    check_labels,
    check_not_sparse,
    labels_of,
    packed_bytes,
)

from ._calls.in_memory import side_by_side
from ._calls.output import check_out, deliver
from ._core.control import JobControl, Progress, StoppableFuture
from ._job import JOBS_AT_ONCE, Result, Settings
from ._kept_operand import KeptAsCopies, KeptAsParts, check_keepable

DEFAULT_STORAGE = 2
_COPIES_OF_B_AND_PRODUCT = 3


class _SharedState:
    """The master's copy of the matrix, which an operator shares with its transpose.

    The servers hold the two apart, as two *sides*. The transpose is sent when it is first used.
    """

    def __init__(self, master: Settings, a: Any, storage: float | None) -> None:
        matrix = check_keepable(a, storage)
        if not master.streams and storage is not None:
            raise InputError(
                "storage is for streaming, which a code, policy, plan or deadline turns off"
            )
        self.master, self._storage = master, storage or DEFAULT_STORAGE
        self.dtype: np.dtype[Any] = matrix.dtype.newbyteorder("=")
        if is_sparse(matrix):
            if not master.streams:
                check_not_sparse("a", matrix)
            matrix = by_rows(matrix if matrix.ndim == 2 else matrix.reshape((1, -1)), copy=True)
        self._size_bytes = packed_bytes(matrix) if is_sparse(matrix) else matrix.nbytes
        self._check_budget(1)
        if not is_sparse(matrix):
            matrix = matrix.load() if isinstance(matrix, Stored) else matrix
            matrix = np.array(matrix, self.dtype, order="K", ndmin=2)
        self.matrix: Any = matrix
        self.threads = Background(JOBS_AT_ONCE, "skydot-job")
        self._sides: dict[bool, KeptAsParts | KeptAsCopies] = {}
        self._lock = threading.Lock()
        self.side(False)

    def side(self, transposed: bool) -> tuple[Any, KeptAsParts | KeptAsCopies]:
        with self._lock:
            if self.matrix is None:
                raise InputError("this kept operand is closed")
            matrix, master = self.matrix.T if transposed else self.matrix, self.master
            if transposed not in self._sides:
                self._check_budget(1 + transposed)
                self._sides[transposed] = (
                    KeptAsParts(master, matrix, self._storage)
                    if master.streams
                    else KeptAsCopies(master)
                )
            return matrix, self._sides[transposed]

    def close(self) -> None:
        with self._lock:
            self.matrix = None
            while self._sides:
                self._sides.popitem()[1].cache.close()

    def check_room_for(self, b: Any, shape: tuple[int, ...]) -> None:
        """A product with a kept operand is never done in blocks."""
        if (budget := self.master.memory) is not None and not is_sparse(b):
            columns, rows = math.prod(b.shape) // max(1, shape[-1]), math.prod(shape[:-1])
            number_bytes = np.result_type(self.dtype, b.dtype, np.float64).itemsize
            needed_bytes = _COPIES_OF_B_AND_PRODUCT * number_bytes * columns * (rows + shape[-1])
            if needed_bytes > budget:
                raise InputError(
                    f"memory of {budget / 1e6:g}MB is too little for this product with a kept "
                    f"operand; it needs at least {at_least_bytes(needed_bytes)}, or fewer columns"
                )

    def _check_budget(self, sides: int) -> None:
        needed_bytes, budget = self._size_bytes * (1 + sides * self._storage), self.master.memory
        if budget is not None and needed_bytes > budget:
            what = "a and its transpose" if sides > 1 else "a"
            raise InputError(
                f"memory of {budget / 1e6:g}MB is too little to keep {what} with storage "
                f"{self._storage:g}; that needs at least {at_least_bytes(needed_bytes)}"
            )


class Resident(LinearOperator):  # type: ignore[misc]
    """A matrix kept on the servers. `Master.keep` and `skydot.keep` make one.

    It is a SciPy ``LinearOperator``: solvers take it as it is, and sums, multiples, powers and
    products of operators are operators again. ``@`` with an array, on either side, runs on the
    servers. It works from a copy of the matrix, so changing yours has no effect.
    """

    ndim: int

    def __init__(self, master: Settings, a: Any, storage: float | None = None) -> None:
        self._store, self._labels = _SharedState(master, a, storage), labels_of(a)
        matrix = self._store.matrix
        super().__init__(self._store.dtype, matrix.shape)
        self.shape: tuple[int, ...] = matrix.shape[1:] if np.ndim(a) == 1 else matrix.shape
        self.ndim = len(self.shape)
        self._transposed = self._conjugated = False

    @property
    def T(self) -> Resident:
        """The transpose. Closing either closes both."""
        other = copy.copy(self)
        other.shape = self.shape[::-1]
        other.__dict__.update(
            _transposed=self._transposed != (self.ndim == 2),
            _labels=Labels(self._labels.names[::-1], self._labels.indexes[::-1]),
        )
        return other

    @property
    def H(self) -> Resident:
        """The conjugate transpose."""
        other = self.T
        other.__dict__.update(_conjugated=self._conjugated != (self.dtype.kind == "c"))
        return other

    def matmul(self, b: Any, out: Any = None, *, progress: Progress | None = None) -> Any:
        """The product ``self @ b``; see `Master.matmul`."""
        return self.run(b, out, progress=progress).product

    def run(self, b: Any, out: Any = None, *, progress: Progress | None = None) -> Result:
        """The product ``self @ b``, with its report."""
        return self._run(b, out, JobControl(progress))

    def submit(
        self, b: Any, out: Any = None, *, progress: Progress | None = None
    ) -> Future[Result]:
        """Like `run`, but returning at once."""
        control = JobControl(progress)
        return StoppableFuture(self._store.threads, control, lambda: self._run(b, out, control))

    def __matmul__(self, b: Any) -> Any:
        return self.dot(b) if isinstance(b, LinearOperator) else self.matmul(b)

    def __rmul__(self, a: Any) -> Any:
        return super().__rmul__(a) if np.isscalar(a) else self.__rmatmul__(a)

    def __rmatmul__(self, a: Any) -> Any:
        if isinstance(a, LinearOperator):
            return LinearOperator.dot(a, self)
        check_labels(labels_of(a), self._labels)
        left = as_any_operand("a", a)
        left = left.load() if isinstance(left, Stored) else left
        check_any_operands(
            left, np.broadcast_to(0, self.shape)
        )  # So that errors name the right sides.
        if left.ndim == 1:
            return self.T @ left
        product = self.T @ _swapped(left)
        return product if self.ndim == 1 else _swapped(product)

    def dot(self, x: Any) -> Any:
        """The product with an array; or with a number or an operator, another operator."""
        if isinstance(x, LinearOperator) and (self.ndim, x.ndim) != (2, 2):
            raise InputError("a kept vector is not an operator; multiply by the vector itself")
        return super().dot(x) if np.isscalar(x) or isinstance(x, LinearOperator) else self.matmul(x)

    # SciPy's own versions would refuse stacks, and strip the labels that are checked here.
    def matvec(self, x: Any) -> Any:
        return self.matmul(x)

    def rmatvec(self, x: Any) -> Any:
        return self.H.matmul(x)

    matmat = _matvec = _matmat = matvec
    rmatmat = _rmatvec = _rmatmat = rmatvec

    def _transpose(self) -> Resident:
        return self.T

    def _adjoint(self) -> Resident:
        return self.H

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        other.__dict__.update(vars(self))
        return other

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "a kept operand cannot be pickled or deep-copied, because the servers that hold it "
            "answer only to this process; pass the matrix, and call keep in the other process"
        )

    def close(self) -> None:
        """Free the matrix here and on the servers."""
        self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        state = (
            "closed"
            if self._store.matrix is None
            else "sparse"
            if is_sparse(self._store.matrix)
            else "dense"
        )
        return f"<Resident {'×'.join(map(str, self.shape))} {self.dtype}, {state}>"

    def _run(self, b: Any, out: Any, control: JobControl) -> Result:
        check_labels(self._labels, labels_of(b))
        if not self._store.master.streams:
            check_not_sparse("b", b)
        b = as_any_operand("b", b)
        self._store.check_room_for(b, self.shape)
        b = b.load() if isinstance(b, Stored) else b
        whole = check_any_operands(np.broadcast_to(np.zeros((), self.dtype), self.shape), b)
        matrix, kept = self._store.side(self._transposed)
        whole = replace(whole, a=whole.a if whole.stack else matrix)
        target = None if out is None else check_out(out, whole)
        operands = replace(whole, a=matrix, b=whole.b.conj() if self._conjugated else whole.b)
        with control.part(whole.multiply_adds):
            result = side_by_side(operands, lambda each: kept.run(each, control))
        product = result.product.conj() if self._conjugated else result.product
        if target is not None:
            deliver(product, target)
        return replace(result, product=product if out is None else out)


def _swapped(matrix: Any) -> Any:
    return matrix.T if is_sparse(matrix) else matrix.swapaxes(-1, -2)
