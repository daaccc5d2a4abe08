"""Mixed copies over the cells that are still out, and getting those cells back from them.

(Σ uᵢAᵢ)(Σ vⱼBⱼ) = Σ uᵢvⱼCᵢⱼ. Less the cells that are known, any m such results give any m others.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Doubles
from skydot.coding._codes.draws import stripe_weights

from .grid import Cell


class Mixture(NamedTuple):
    """One cell's worth of work, on weighted sums of some bands of A and some of B."""

    number: int  # Decides the weights.
    rows: tuple[int, ...]
    columns: tuple[int, ...]

    def weights(self, side: int) -> Doubles:
        return stripe_weights(self.number, (len(self.rows), len(self.columns)), side)


class Recovery(NamedTuple):
    """Each missing cell as a weighted sum of the mixtures' results, and then of ``known`` cells."""

    known: list[Cell]
    weights: Doubles
    amplification: float  # How much their rounding errors grow.


def recovery(mixtures: Sequence[Mixture], missing: Sequence[Cell]) -> Recovery | None:
    """None if the mixtures do not determine the missing cells."""
    if len(mixtures) < len(missing):
        return None
    places = {cell: place for place, cell in enumerate(missing)}
    covered = [[(i, j) for i in each.rows for j in each.columns] for each in mixtures]
    for cells in covered:
        for cell in cells:
            places.setdefault(cell, len(places))
    sums = np.zeros((len(mixtures), len(places)))
    for row, mixture, cells in zip(sums, mixtures, covered, strict=True):
        row[[places[cell] for cell in cells]] = np.outer(*map(mixture.weights, (0, 1))).ravel()
    unknown, known = np.hsplit(sums, [len(missing)])
    inverse, _, rank, _ = np.linalg.lstsq(unknown, np.eye(len(mixtures)))
    if rank < len(missing):
        return None
    weights = np.hstack([inverse, -inverse @ known])
    amplification = float(np.linalg.norm(weights, axis=1).max())
    return Recovery(list(places)[len(missing) :], weights, amplification)
