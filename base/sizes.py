"""Amounts of memory, as people write them."""

import math
import re
from numbers import Integral

from .errors import InputError

_PREFIXES = "kmgt"


def parse_bytes(name: str, size: object) -> int:
    """From a number of bytes, or text like 2GB, 1.5 GiB or 500m."""
    found = re.fullmatch(
        r"\s*(\d+\.?\d*(?:e\d\d?)?|\.\d+)\s*(?:([kmgt])(i?))?b?\s*", str(size).lower()
    )
    if isinstance(size, Integral) and not isinstance(size, bool) and int(size) > 0:
        return int(size)
    if isinstance(size, float) and 1 <= size < math.inf:
        return int(size)
    if isinstance(size, str) and found:
        power = _PREFIXES.index(found[2]) + 1 if found[2] else 0
        if size_bytes := int(float(found[1]) * (1024 if found[3] else 1000) ** power):
            return size_bytes
    raise InputError(
        f"{name} must be a size like '2GB' or '500MiB', or a number of bytes, got {size!r}"
    )


def at_least_bytes(size_bytes: float) -> str:
    """Rounded up, and in a form that `parse_bytes` reads."""
    if size_bytes < 1e10:
        return f"{math.ceil(size_bytes / 1e6)}MB"
    return f"{math.ceil(size_bytes / 1e9)}GB"
