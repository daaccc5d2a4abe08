"""Mixtures, the coded copies with which a stream ends, and recovering cells from their results.

The problem: near the end of a job a few tiles are still out, and the master cannot know which of
them will be late. Repeating a cell helps only if that very cell is late.

The idea: a mixture multiplies a weighted sum of some bands of A by a weighted sum of some bands of
B. That is one cell's worth of work, and its result is a weighted sum of all the cells that those
bands cover:

    (Σ uᵢAᵢ)(Σ vⱼBⱼ) = Σ uᵢvⱼCᵢⱼ

The master subtracts the cells that it already has from each result. In general, m results then
solve for any m missing cells that they all cover. `recovery` says whether a given set does, and how
much it amplifies rounding errors. It needs no matrices, so the scheduler can ask it too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Doubles
from skydot.coding._codes.draws import stripe_weights

from .grid import Cell


class Mixture(NamedTuple):
    """A coded copy over the bands ``rows`` of A and the bands ``columns`` of B."""

    number: int  # The seed of its weights.
    rows: tuple[int, ...]
    columns: tuple[int, ...]

    def weights(self, side: int) -> Doubles:
        return stripe_weights(self.number, (len(self.rows), len(self.columns)), side)


class Recovery(NamedTuple):
    """Each missing cell as a weighted sum of the mixtures' results and the ``known`` cells.

    ``weights`` has a row for each missing cell. Its columns are the results, then the known cells.
    """

    known: list[Cell]
    weights: Doubles
    amplification: float  # How much the rounding errors of the results and known cells grow.


def solve_for_missing(mixtures: Sequence[Mixture], missing: Sequence[Cell]) -> Recovery | None:
    """Solve for the missing cells, or return None if the mixtures do not determine them."""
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
