"""From results to the product."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skydot._base.arrays import Array
from skydot._base.errors import InputError
from skydot.coding._accuracy.freivalds import WrongProduct
from skydot.coding._kernels.blocks import Block, aligned_empty, has_contiguous_rows, mix
from skydot.coding._operands.operands import Operands

from .checking import product_check, rounding_bound
from .encoder import Encoder
from .excluded_lines import compute_excluded_lines
from .guard import AccuracyGuard


class Decoder:
    def __init__(self, encoder: Encoder, guard: AccuracyGuard, operands: Operands) -> None:
        self._encoder, self._guard, self._operands = encoder, guard, operands

    def decode(
        self, results: Mapping[int, ArrayLike], out: Array | None = None, *, check: bool = False
    ) -> Any:
        """With ``check``, raises `WrongProduct` for a product that is not A times B."""
        encoder, decoding = self._encoder, self._guard.recipe(results)
        arrays = [self._checked_result(index, results[index]) for index in decoding.copies]
        if out is not None and self._can_decode_into(out, arrays):
            product = out
        else:
            size = len(encoder.left.matrix), encoder.right.matrix.shape[1]
            product = aligned_empty(size, encoder.decoded_dtype)

        mix(list(map(Block, arrays)), decoding.weights, self._blocks_of(product))
        error = rounding_bound(encoder, self._guard.decoding_error(decoding))
        if check and not product_check(encoder).accepts(product, error):
            raise WrongProduct
        return self.finish(product, out)

    def finish(self, product: Array, out: Array | None = None) -> Any:
        """Add the excluded lines, join any digits, and give the product its type and shape."""
        encoder = self._encoder
        compute_excluded_lines(product, encoder.left, encoder.right, encoder.decoded_dtype)
        if encoder.digits:
            product = encoder.digits.join(product)

        if out is None:
            return self._operands.as_product(product)
        if product is not out:
            with np.errstate(over="ignore"):
                out[...] = product.reshape(out.shape)
        return out

    def unscaled_output(self, product: Array) -> Block:
        """The product as a block whose scales undo those of the operands' lines."""
        return Block.scaled(
            product, self._encoder.left.inverse_scales, self._encoder.right.inverse_scales
        )

    def _blocks_of(self, product: Array) -> list[Block]:
        whole, cells = self.unscaled_output(product), np.ndindex(self._encoder.code.grid[::2])
        return [whole.part(cell, self._encoder.result_shape) for cell in cells]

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
