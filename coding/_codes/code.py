"""The base class of codes."""

from numpy.typing import ArrayLike

from skydot._base.checks import whole_number
from skydot.coding._coder.linear_code import LinearCode

from .product import CodedProduct


class Code(LinearCode):
    """A linear code for matrix products. To add one, give its grid, threshold and weights.

    Skydot works out the decoding, and refuses any set of results that would miss the tolerance,
    so a faulty code costs time but cannot give a wrong product. A code must not change once made.

    >>> import numpy as np
    >>> class Doubled(Code):
    ...     grid, threshold = (2, 1, 1), 2
    ...     def weights(self, index):
    ...         return [[1], [index]], [[1]]
    >>> job = Doubled().encode([[1, 2], [3, 4]], [5, 6])
    >>> job.decode({i: np.matmul(*job.copy(i)) for i in (2, 7)})
    array([17, 39])
    """

    def encode(self, a: ArrayLike, b: ArrayLike, *, tolerance: float | None = None) -> CodedProduct:
        """Prepare ``a @ b``. Copies are made on demand, so leave the operands unchanged meanwhile.

        ``tolerance`` bounds each entry's error relative to ‖its row of A‖·‖its column of B‖.
        Infinity turns the guard off, for studying a code's error.
        """
        return CodedProduct(self, a, b, tolerance)


def check_counts(code: Code, *fields: str, least: int = 1) -> None:
    """Check that these fields of a frozen dataclass are whole numbers, and store them as int."""
    for name in fields:
        object.__setattr__(code, name, whole_number(name, getattr(code, name), least))
