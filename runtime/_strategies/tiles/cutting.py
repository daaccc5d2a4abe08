"""Cutting tiles from rectangles of cells."""

import math

import numpy as np

from skydot._base.arrays import Array
from skydot.coding.internal import Area
from skydot.runtime._core import tuning


def cut_tile(area: Area, cells: float) -> tuple[Area, list[Area]]:
    """A nearly square tile of about that many cells from a corner; and the rest, nearest first."""
    rest: list[Area] = []
    while area.size > max(1, tuning.OVERSIZE * cells):
        top, bottom, left, right = area
        short, long = sorted((area.height, area.width))
        length = math.sqrt(cells) if short * short > 2 * cells else cells / short
        cut = max(1, long // max(2, round(long / max(1.0, length))))
        if long * short <= 2 * cells:
            cut = max(1, min(long - 1, round(cells / short)))
        if area.height >= area.width:
            area, other = Area(top, top + cut, left, right), Area(top + cut, bottom, left, right)
        else:
            area, other = Area(top, bottom, left, left + cut), Area(top, bottom, left + cut, right)
        rest.insert(0, other)
    return area, rest


def unknown_part(area: Area, known: Array) -> Area | None:
    """The smallest rectangle that holds all its unknown cells."""
    inside = known[area.slices]
    if not inside.any():
        return area
    rows, columns = (np.flatnonzero(~inside.all(axis)).tolist() for axis in (1, 0))
    if not rows:
        return None
    top, left = area.top, area.left
    return Area(top + rows[0], top + rows[-1] + 1, left + columns[0], left + columns[-1] + 1)
