"""Which sets of copies keep one product within its tolerance."""

import math
from collections.abc import Iterable
from functools import lru_cache

from skydot._base.errors import InputError, ShortfallError
from skydot._base.words import counted
from skydot.coding._accuracy.rounding import result_error, roundoff
from skydot.coding._operands.operands import Operands

from .decoding_weights import Recipe, recipe
from .encoder import Encoder
from .linear_code import plain_indices

_cached_recipe = lru_cache(maxsize=64)(recipe)


class AccuracyGuard:
    """Errors are relative to ‖row‖·‖column‖; for integers, to those of their digits."""

    def __init__(self, encoder: Encoder, operands: Operands, tolerance: float) -> None:
        self._code, self._spread, self._exact = encoder.code, encoder.spread, operands.exact
        self.allowed_error = encoder.digits.tolerance if encoder.digits else tolerance
        self.final_rounding = 0.0 if operands.exact else roundoff(operands.product_dtype)
        self.result_error = result_error(
            self._code.threshold, encoder.copy_shape, encoder.precision
        )

        least = self.result_error + self.final_rounding
        if tolerance < min(least, operands.default_tolerance):
            raise InputError(
                f"tolerance must be at least {1.05 * least:.1e} for a {operands.product_dtype} "
                f"product of this size, got {tolerance:g}"
            )

    def shortfall(self, indices: Iterable[int]) -> int:
        copies = frozenset(indices)
        return 0 if self._usable(copies) else max(1, self._code.threshold - len(copies))

    def recipe(self, indices: Iterable[int]) -> Recipe:
        """Raises `ShortfallError` for copies that would not meet the tolerance."""
        copies = frozenset(indices)
        if found := self._usable(copies):
            return found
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
        found = _cached_recipe(self._code, copies)
        return self.decoding_error(found) + self.final_rounding if found else math.inf

    def decoding_error(self, found: Recipe) -> float:
        """Before the product is rounded to its own type."""
        spread = 1.0 if self._is_plain(found) else self._spread
        return spread * (self.result_error * found.amplification + found.residual)

    def _usable(self, copies: frozenset[int]) -> Recipe | None:
        found = _cached_recipe(self._code, copies)
        # Plain copies are an ordinary block product, so there is nothing better to wait for.
        if found is None or self._is_plain(found):
            return found
        within = self.decoding_error(found) + self.final_rounding <= self.allowed_error
        return found if within else None

    def _is_plain(self, found: Recipe) -> bool:
        return found.copies == tuple(plain_indices(self._code))
