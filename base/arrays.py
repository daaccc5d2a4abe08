"""Short names for the types of arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Doubles = NDArray[np.float64]
Integers = NDArray[np.int64]

Shape = tuple[int, int, int]  # (m, n, p), of an m×n by n×p product.
