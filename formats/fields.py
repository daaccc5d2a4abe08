"""The kinds of value in scenarios and experiments."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field

from skydot._base.arrays import Shape

LARGEST_SIZE = 10**7

# Bounds are far beyond any real value, and keep every cost finite.
Count = Annotated[int, Field(strict=True, ge=1, le=10**9)]
Amount = Annotated[float, Field(strict=True, ge=0, le=1e18)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e18)]
Price = Annotated[float, Field(strict=True, ge=0, le=1e9)]
Position = Annotated[float, Field(strict=True, ge=-1e9, le=1e9)]
Decibels = Annotated[float, Field(strict=True, ge=-300, le=300)]
Probability = Annotated[float, Field(strict=True, ge=0, le=1)]
Flag = Annotated[bool, Field(strict=True)]
Name = Annotated[str, Field(min_length=1)]


def check_probabilities(probabilities: Sequence[float] | None, count: int, of: str) -> None:
    """Leaving them out means that all are equal."""
    if count == 0:
        raise ValueError(f"{of} is empty; give at least one value")
    if probabilities is None:
        return
    if len(probabilities) != count:
        raise ValueError(
            f"{of} has {count} values but probabilities has {len(probabilities)}; give one for each"
        )
    total = math.fsum(probabilities)
    if abs(total - 1) > 1e-6:
        raise ValueError(f"probabilities sum to {total:.6g}; make them sum to 1")


def is_whole(value: object, least: int, most: int) -> bool:
    return type(value) is int and least <= value <= most


def check_size(value: Any) -> Any:
    if is_whole(value, 1, LARGEST_SIZE):
        return value
    if (
        isinstance(value, list | tuple)
        and len(value) == 3
        and all(is_whole(n, 1, LARGEST_SIZE) for n in value)
    ):
        return list(value)
    raise ValueError(
        f"got {value!r}; a size is a whole number N from 1 to {LARGEST_SIZE}, or [m, n, p]"
    )


def as_shape(size: int | Sequence[int]) -> Shape:
    return (size, size, size) if isinstance(size, int) else (size[0], size[1], size[2])
