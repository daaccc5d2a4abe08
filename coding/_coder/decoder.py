"""From results to the product, and checking that it is A times B."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skydot._base.arrays import Array
from skydot._base.errors import InputError
from skydot.coding._accuracy.freivalds import DenseCheck, allowed_difference
from skydot.coding._accuracy.rounding import roundoff
from skydot.coding._kernels.blocks import Block, aligned_empty, has_contiguous_rows, mix
from skydot.coding._operands.operands import Operands

from .encoder import Encoder
from .excluded_lines import compute_excluded_lines
from .guard import AccuracyGuard


class Decoder:
    """Makes the product from the results of copies, with the weights that the guard gives."""

    def __init__(self, encoder: Encoder, guard: AccuracyGuard, operands: Operands) -> None:
        self._encoder, self._guard, self._operands = encoder, guard, operands

    def decode(
        self, results: Mapping[int, ArrayLike], out: Array | None = None, *, check: bool = False
    ) -> Any:
        """The product. With ``check``, raises `WrongProduct` if it is not A times B."""
        encoder, decoding = self._encoder, self._guard.decoding_weights(results)
        arrays = [self._checked_result(index, results[index]) for index in decoding.copies]
        if out is not None and self._can_decode_into(out, arrays):
            product = out
        else:
            size = len(encoder.left.matrix), encoder.right.matrix.shape[1]
            product = aligned_empty(size, encoder.decoded_dtype)

        output = self.unscaled_output(product)
        blocks = output.partition(encoder.code.grid[::2], encoder.result_shape)
        mix(list(map(Block, arrays)), decoding.weights, blocks)
        if check:
            self.check(product, self._guard.decoding_error(decoding), self.new_check())
        return self.finish(product, out)

    def new_check(self) -> DenseCheck:
        """A check of the whole product, apart from its excluded lines. It needs no results."""
        a, b = self._encoder.left, self._encoder.right
        return DenseCheck(a.matrix, b.matrix, a.norms, b.norms)

    def check(
        self,
        product: Array,
        decoding_error: float,
        checker: DenseCheck,
        tolerance: float = math.inf,
    ) -> float:
        """As `DenseCheck.verify`. By default no row is a suspect."""
        return checker.verify(product, _rounding_bound(self._encoder, decoding_error), tolerance)

    def finish(self, product: Array, out: Array | None = None) -> Any:
        """Add the excluded lines, join any digits, and give the product its type and shape."""
        encoder = self._encoder
        compute_excluded_lines(product, encoder.left, encoder.right)
        if encoder.digits:
            product = encoder.digits.join(product)

        if out is None:
            return self._operands.as_product(product)
        if product is not out:
            with np.errstate(over="ignore"):
                out[...] = product.reshape(out.shape)
        return out

    def unscaled_output(self, product: Array) -> Block:
        """A view of the product that undoes the operands' scaling as it is written to."""
        a, b = self._encoder.left, self._encoder.right
        return Block.scaled(product, a.inverse_scales, b.inverse_scales)

    def _checked_result(self, index: int, result: ArrayLike) -> Array:
        """Check a result's shape and type, and put it in a layout that `mix` reads."""
        array = np.asarray(result)
        shape, dtype = self._encoder.result_shape, self._encoder.result_dtype
        if array.shape != shape or not np.can_cast(array.dtype, dtype, "equiv"):
            raise InputError(
                f"the result of copy {index} must be {dtype} of shape {shape}, "
                f"got {array.dtype} of shape {array.shape}"
            )
        if array.dtype.isnative and has_contiguous_rows(array):
            return array
        return np.array(array, dtype, order="C")

    def _can_decode_into(self, out: Array, results: Sequence[Array]) -> bool:
        """Check ``out``, and say whether the kernel can write straight into it."""
        shape, dtype = self._operands.product_shape, self._operands.product_dtype
        if not isinstance(out, np.ndarray) or (out.shape, out.dtype) != (shape, dtype):
            raise InputError(f"out must be a {dtype} array of shape {shape}")
        if not out.flags.writeable:
            raise InputError("out must be writable")
        inputs = [self._encoder.left.matrix, self._encoder.right.matrix, *results]
        return (
            out.dtype == self._encoder.decoded_dtype
            and out.ndim == 2
            and out.flags.c_contiguous
            and out.flags.aligned
            and not any(np.may_share_memory(out, matrix) for matrix in inputs)
        )


def _rounding_bound(encoder: Encoder, decoding_error: float) -> float:
    """The most error that right results leave in an entry, plus the check's own rounding."""
    inner, columns = encoder.right.matrix.shape
    # The check sums over the inner size and over the columns, and rounding errors in a sum grow
    # about as the square root of its length. A few more roundings come from its other steps.
    check_error = roundoff(np.float64) * (4 + math.sqrt(inner) + math.sqrt(columns))
    return decoding_error + roundoff(encoder.decoded_dtype) + check_error


def smallest_detectable_error(encoder: Encoder, decoding_error: float) -> float:
    """An entry whose relative error is larger than this fails the check.

    It is twice what the check allows, since rounding errors may cancel up to that allowance.
    """
    return 2 * allowed_difference(
        len(encoder.right.norms), _rounding_bound(encoder, decoding_error)
    )
