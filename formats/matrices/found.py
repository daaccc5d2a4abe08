"""A matrix, and how its file was understood."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Found:
    """``doubts`` name other readings, and the options that choose them."""

    matrix: Any
    source: str
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    has_row_labels: bool = False  # Whether the first column of a table was left out as labels.
