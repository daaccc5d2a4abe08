"""The code and the deadline for a job that names neither."""

import math

from skydot._base.arrays import Shape
from skydot.coding import Code, PolyDot, Stripes
from skydot.coding.internal import flops

from .policy import Split

_LEAST_BLOCK = 256  # Smaller blocks spend their time in Ray, not in BLAS.
_LEAST_DEADLINE_S = 0.5
_PATIENCE = 3
_MEMORY_BYTES_PER_S, _NETWORK_BYTES_PER_S = 1e9, 1e8


def default_code(shape: Shape, servers: int) -> Code:
    """The finest polynomial code that leaves a third of the servers spare, and at least 2×2."""
    rows, inner, columns = shape
    if inner > 8 * max(rows, columns):  # Nearly a dot product: cut only the inner size.
        return PolyDot(s=2, t=1)
    if max(rows, columns) > 8 * min(rows, columns):
        stripes = max(4, min(2 * servers // 3, max(rows, columns) // _LEAST_BLOCK))
        return Stripes(stripes, 1) if rows > columns else Stripes(1, stripes)
    finest = min(math.isqrt(2 * servers // 3), min(rows, columns) // _LEAST_BLOCK)
    return PolyDot(s=1, t=max(2, finest))


def default_deadline_s(
    copy_shape: Shape, is_complex: bool, remote: bool, round: int, split: Split
) -> float:
    """Three times what this machine would need to move and multiply the whole round.

    It doubles with each round, in case the servers are simply slower than that.
    """
    rows, inner, columns = copy_shape
    parts = 2 if is_complex else 1
    compute_s = 2 * parts**2 * rows * inner * columns / flops()
    moved = 8 * parts * (rows * inner + inner * columns + rows * columns)
    move_s = moved / (_NETWORK_BYTES_PER_S if remote else _MEMORY_BYTES_PER_S)
    copies = split.local + sum(split.offload.values())
    first_s = _LEAST_DEADLINE_S + _PATIENCE * copies * (compute_s + move_s)
    return math.ldexp(first_s, min(round - 1, 4))
