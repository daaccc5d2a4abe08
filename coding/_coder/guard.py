"""Deciding which sets of copies keep a product within its tolerance.

In exact arithmetic, any k results of a good code give the product. In floating point, some sets of
k are nearly dependent, and decoding them would amplify rounding errors beyond the tolerance. The
guard estimates that error from the decoding weights alone, and counts such a set as one copy short.

The set of all plain copies is always accepted, so a job can always finish.
"""

import math
from collections.abc import Iterable
from functools import lru_cache

from skydot._base.errors import ShortfallError
from skydot._base.words import counted
from skydot.coding._accuracy.rounding import checked_error, result_error, roundoff
from skydot.coding._operands.operands import Operands

from .decoding_weights import DecodingWeights, decoding_weights
from .encoder import Encoder
from .linear_code import plain_indices

_cached_weights = lru_cache(maxsize=64)(decoding_weights)


class AccuracyGuard:
    """Judges the sets of copies of one product. Errors are relative to ‖row‖·‖column‖.

    For an integer product, the rows and columns are those of the matrices of digits.

    Attributes:
        allowed_error: The most error that a set of copies may cause.
        final_rounding: The error of rounding the decoded product to its own type.
        result_error: The error of one result, before decoding amplifies it.
    """

    def __init__(self, encoder: Encoder, operands: Operands, tolerance: float) -> None:
        self._code, self._norm_ratio, self._exact = encoder.code, encoder.norm_ratio, operands.exact
        self.allowed_error = encoder.digits.tolerance if encoder.digits else tolerance
        self.final_rounding = 0.0 if operands.exact else roundoff(operands.product_dtype)
        self.result_error = result_error(
            encoder.code.threshold, encoder.copy_shape, encoder.precision
        )
        what = f"a {operands.product_dtype} product of this size"
        checked_error(tolerance, operands, self.result_error, what)

    def shortfall(self, indices: Iterable[int]) -> int:
        copies = frozenset(indices)
        return 0 if self._usable(copies) else max(1, self._code.threshold - len(copies))

    def decoding_weights(self, indices: Iterable[int]) -> DecodingWeights:
        """The decoding weights. Raises `ShortfallError` if they miss the tolerance."""
        copies = frozenset(indices)
        if decoding := self._usable(copies):
            return decoding
        if len(copies) < self._code.threshold:
            cause = (
                f"{self._code} needs {counted(self._code.threshold, 'result')}, got {len(copies)}"
            )
        elif self._exact:
            cause = f"these {len(copies)} copies are too alike to give exact integers"
        else:
            cause = (
                f"these {len(copies)} copies are too alike: the error could reach "
                f"{self.error_estimate(copies):.1e} and the tolerance is {self.allowed_error:g}"
            )
        shortfall = self.shortfall(copies)
        raise ShortfallError(f"{cause}; add {shortfall} more", shortfall)

    def error_estimate(self, indices: Iterable[int]) -> float:
        copies = frozenset(indices)
        if self._exact:
            return 0.0 if self._usable(copies) else math.inf
        decoding = _cached_weights(self._code, copies)
        return self.decoding_error(decoding) + self.final_rounding if decoding else math.inf

    def decoding_error(self, decoding: DecodingWeights) -> float:
        """The error after decoding, before the product is rounded to its type."""
        norm_ratio = 1.0 if self._is_plain(decoding) else self._norm_ratio
        return norm_ratio * (self.result_error * decoding.amplification + decoding.residual)

    def _usable(self, copies: frozenset[int]) -> DecodingWeights | None:
        decoding = _cached_weights(self._code, copies)
        # Plain copies are an ordinary block product, so there is nothing better to wait for.
        if decoding is None or self._is_plain(decoding):
            return decoding
        within = self.decoding_error(decoding) + self.final_rounding <= self.allowed_error
        return decoding if within else None

    def _is_plain(self, decoding: DecodingWeights) -> bool:
        return decoding.copies == tuple(plain_indices(self._code))
