"""The public interface to one coded product: making its copies, and decoding their results."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from skydot._base.arrays import Array
from skydot._base.checks import whole_number
from skydot._base.errors import InputError
from skydot.coding._coder.coder import Coder
from skydot.coding._coder.encoder import Copy, ScaledOperandCache
from skydot.coding._coder.linear_code import LinearCode, plain_indices
from skydot.coding._operands.operands import check_operands


class CodedProduct:
    """The product of two operands under a code. `Code.encode` makes one.

    Its methods may be called from several threads.

    Attributes:
        code: The code in use.
        shape, dtype: Those of the product.
        tolerance: The most error allowed, relative to ‖row‖·‖column‖; 0 for an exact product.
        copy_shape: (m, n, p), where a copy multiplies m×n by n×p.
    """

    def __init__(
        self,
        code: LinearCode,
        a: ArrayLike,
        b: ArrayLike,
        tolerance: float | None,
        prepared: ScaledOperandCache | None = None,
    ) -> None:
        """Pass the same ``prepared`` for several products of one A, to scale A only once."""
        operands = check_operands(a, b)
        coder = Coder(code, operands, tolerance, prepared)
        self.code, self.tolerance = code, coder.tolerance
        self.shape, self.dtype = operands.product_shape, operands.product_dtype
        self._encoder, self._guard, self._decoder = coder.encoder, coder.guard, coder.decoder
        self.copy_shape = self._encoder.copy_shape

    def copy(self, index: int) -> Copy:
        """The two matrices of a copy; its result is their ``numpy.matmul``. Any index ≥ 0 works."""
        return self.copies([index])[0]

    def copies(self, indices: Iterable[int], buffers: Sequence[Copy] | None = None) -> list[Copy]:
        """Several copies, in one pass over the operands.

        With ``buffers``, one `empty_copy` for each index, nothing is allocated and every matrix
        returned is contiguous. Plain copies may be read-only views of the operands.
        """
        return self._encoder.copies(self._checked(indices), buffers)

    def empty_copy(self) -> Copy:
        """Room for one copy, to pass to `copies` again and again."""
        return self._encoder.empty_copy()

    def shortfall(self, indices: Iterable[int]) -> int:
        """How many more copies to get before trying to decode; 0 if these meet the tolerance."""
        return self._guard.shortfall(self._checked(indices))

    def error_estimate(self, indices: Iterable[int]) -> float:
        """A cautious estimate of the error from these copies, in the terms of ``tolerance``."""
        return self._guard.error_estimate(self._checked(indices))

    def decode(self, results: Mapping[int, ArrayLike], *, out: Array | None = None) -> Any:
        """The product, from results keyed by their copy's index; written to ``out`` if given.

        Raises `ShortfallError` if they are too few, or would not meet the tolerance.
        """
        if not isinstance(results, Mapping):
            raise InputError(
                f"results must map copy indices to results, got {type(results).__name__}"
            )
        by_index = dict(zip(self._checked(results), results.values(), strict=True))
        return self._decoder.decode(by_index, out)

    def _checked(self, indices: Iterable[int]) -> list[int]:
        return [
            whole_number("a copy's index", index, plain_indices(self.code).start)
            for index in indices
        ]
