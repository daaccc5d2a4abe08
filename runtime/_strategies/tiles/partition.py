"""Dividing the grid among the hosts, so that all finish together and few bands travel.

A host needs one band for each row and each column of its rectangle, so a square needs the fewest.
Its share is limited by the slower of its servers and its link. Shares that suit squares are found
first. The grid is then cut into rectangles of those sizes, by halving again and again, and since
they are not quite square, the shares are corrected a few times.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Doubles
from skydot.coding.internal import Area
from skydot.runtime._core import tuning

_CORRECTIONS, _SEARCH_STEPS = 8, 30  # Limits on the effort of the search.


class Hosts(NamedTuple):
    """One entry for each host."""

    cells_per_s: Doubles
    bytes_per_s: Doubles
    start_s: Doubles  # When it could answer a task that took no time.

    def finish_s(self, cells: Doubles, size_bytes: Doubles) -> Doubles:
        """When each would be done with that many cells, whose bands have that size.

        As bands arrive at an even rate, the cells that can be computed grow with the square of the
        time. So the servers are idle at first, until that growth has caught up with them.
        """
        compute_s, link_s = cells / self.cells_per_s, size_bytes / self.bytes_per_s
        overlapped_s = compute_s + link_s**2 / (4 * compute_s + 1e-30)
        return np.asarray(self.start_s + np.where(2 * compute_s > link_s, overlapped_s, link_s))


def partition(whole: Area, hosts: Hosts, band_bytes: Callable[[Area], int]) -> dict[int, Area]:
    """A rectangle for each useful host, by index. ``band_bytes`` sizes an area's bands."""
    shares, _ = square_shares(whole, hosts, band_bytes)
    order = [
        int(n) for n in np.argsort(-shares, kind="stable") if shares[n] >= tuning.LEAST_REGION_CELLS
    ]
    order = order or [int(shares.argmax())]
    best, best_s = _corrected(whole, order, shares, hosts, band_bytes)
    # A tiny share becomes a long thin rectangle, which may cost more than it brings.
    while len(order) > 1 and (
        tiny := int((shares[order] < tuning.TINY_REGION * shares.max()).sum())
    ):
        order = order[: -max(1, tiny // 2)]
        areas, end_s = _corrected(whole, order, shares, hosts, band_bytes)
        if end_s > tuning.ABOUT_AS_FAST * best_s:
            break
        best, best_s = areas, min(end_s, best_s)
    return best


def _corrected(
    whole: Area, order: list[int], shares: Doubles, hosts: Hosts, band_bytes: Callable[[Area], int]
) -> tuple[dict[int, Area], float]:
    """The best rectangles that were found for these hosts, and when the last would be done."""
    best, best_s = dict[int, Area](), np.inf
    for _ in range(_CORRECTIONS if len(order) > 1 else 1):
        areas: dict[int, Area] = {}
        _bisect(whole, order, shares.tolist(), band_bytes, areas)
        cells, size_bytes = np.zeros((2, len(shares)))
        for index, area in areas.items():
            cells[index], size_bytes[index] = area.size, band_bytes(area)
        finish_s = np.where(cells > 0, hosts.finish_s(cells, size_bytes), np.nan)
        if np.nanmax(finish_s) < best_s:
            best, best_s = areas, float(np.nanmax(finish_s))
        shares = shares * np.nan_to_num(np.nanmean(finish_s) / finish_s, nan=1.0)
    return best, best_s


def square_shares(
    whole: Area, hosts: Hosts, band_bytes: Callable[[Area], int]
) -> tuple[Doubles, float]:
    """The cells of each host and their common end, if each had the shape of fewest bytes."""
    sizes = np.geomspace(tuning.LEAST_REGION_CELLS / 4, whole.size, 48)
    least_bytes = np.array([band_bytes(_best_shape(whole, each, band_bytes)) for each in sizes])
    times_s = hosts.finish_s(sizes[:, np.newaxis], least_bytes[:, np.newaxis])  # Size by host.
    times_s, every = np.maximum.accumulate(times_s), np.arange(len(hosts.start_s))

    def cells_by(end_s: float) -> Doubles:
        count = (times_s <= end_s).sum(axis=0)
        below, above = np.maximum(count - 1, 0), np.minimum(count, len(sizes) - 1)
        from_s, until_s = times_s[below, every], times_s[above, every]
        beyond = (end_s - from_s) / np.maximum(until_s - from_s, 1e-30)
        return np.asarray((count > 0) * (sizes[below] + beyond * (sizes[above] - sizes[below])))

    low_s, high_s = 0.0, float(times_s[-1].min())
    for _ in range(_SEARCH_STEPS):
        middle_s = (low_s + high_s) / 2
        low_s, high_s = (
            (low_s, middle_s) if cells_by(middle_s).sum() >= whole.size else (middle_s, high_s)
        )
    return cells_by(high_s), high_s


def _best_shape(whole: Area, cells: float, band_bytes: Callable[[Area], int]) -> Area:
    """A rectangle of about that many cells whose rows and columns cost the same."""
    row_bytes, column_bytes = _line_bytes(band_bytes)
    width = min(
        whole.width, max(1.0, cells / whole.height, (cells * row_bytes / column_bytes) ** 0.5)
    )
    return Area(0, max(1, round(cells / width)), 0, max(1, round(width)))


def _line_bytes(band_bytes: Callable[[Area], int]) -> tuple[int, int]:
    """What one more row adds to an area's bands, and what one more column does."""
    cell = band_bytes(Area(0, 1, 0, 1))
    return max(1, band_bytes(Area(0, 2, 0, 1)) - cell), max(1, band_bytes(Area(0, 1, 0, 2)) - cell)


def _bisect(
    area: Area,
    order: Sequence[int],
    shares: Sequence[float],
    band_bytes: Callable[[Area], int],
    found: dict[int, Area],
) -> None:
    """Cut the area's longer side between two groups of hosts with about equal shares."""
    if len(order) == 1 or area.size == 1:
        found[order[0]] = area
        return
    sums = np.cumsum([shares[index] for index in order])
    count = 1 + int(np.abs(sums[:-1] - sums[-1] / 2).argmin())
    row_bytes, column_bytes = _line_bytes(band_bytes)
    taller = area.height * row_bytes > area.width * column_bytes
    by_rows = area.width == 1 or (taller and area.height > 1)
    length = area.height if by_rows else area.width
    cut = min(length - 1, max(1, round(length * sums[count - 1] / sums[-1])))
    if by_rows:
        parts = area._replace(bottom=area.top + cut), area._replace(top=area.top + cut)
    else:
        parts = area._replace(right=area.left + cut), area._replace(left=area.left + cut)
    _bisect(parts[0], order[:count], shares, band_bytes, found)
    _bisect(parts[1], order[count:], shares, band_bytes, found)
