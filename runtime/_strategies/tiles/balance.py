"""Which host computes which cells: the regions at the start, and moving cells between them.

The first regions follow from what has been measured, which may be little or old. So a host that
has used up its region takes over part of the one that would end last, if the job gains by that
although the bands have to travel again.
"""

import math

import numpy as np

from skydot._base.arrays import Doubles
from skydot.coding.internal import Area
from skydot.runtime._core import tuning

from .cells import CellTracker
from .links import LinkState
from .partition import Hosts, partition
from .region import Offer

_OWNERS_TRIED = 3  # A limit on the effort of the search.


def divide_grid(tracker: CellTracker) -> None:
    """Turn the cells that wait at the start into regions."""
    queue, links = tracker.queue, tracker.table.links
    cells_per_s, start_s = _host_speeds(tracker)
    able = [link for link in links.all if cells_per_s[link.index]]
    queue.take(whole := max(queue.returned, key=lambda area: area.size))
    if len(able) == 1:
        return queue.add_region(able[0], whole)
    indices, master_bytes_per_s = (
        [link.index for link in able],
        links.master.measured.uplink_bytes_per_s,
    )
    bytes_per_s = [
        math.inf
        if link.costs_nothing
        else min(link.measured.downlink_bytes_per_s, master_bytes_per_s)
        for link in able
    ]
    hosts = Hosts(
        cells_per_s[indices], tuning.USUAL_LINK_SHARE * np.array(bytes_per_s), start_s[indices]
    )
    for number, area in partition(whole, hosts, tracker.table.band_bytes).items():
        queue.add_region(able[number], area)


def send_bands(tracker: CellTracker, link: LinkState) -> None:
    """Open more of the host's region, while its link has room."""
    region, links = tracker.queue.regions.get(link), tracker.table.links
    if region and links.bands_go_with_tasks(link):
        region.open_all()
    while region and not region.all_open and links.has_room(link):
        line = region.open_next(lambda area: links.missing_bytes(link, area))
        links.fetch(link, line, tracker.now_s)


def link_end_s(tracker: CellTracker, link: LinkState, area: Area | None = None) -> float:
    """When the host would have all the bands of that area, or else of its region."""
    links, region = tracker.table.links, tracker.queue.regions.get(link)
    area = area or (region.area if region and not region.all_open else None)
    return tracker.now_s + links.receiving_s(link, links.missing_bytes(link, area) if area else 0)


def region_end_s(tracker: CellTracker, link: LinkState) -> float:
    """When the host's workers would be done with its region, if no other host helped."""
    table, region = tracker.table, tracker.queue.regions.get(link)
    own = [each.index for each in table.on_link[link] if each.present and each.reliable]
    if not region or not own:
        return tracker.now_s
    cells_per_s, free_s = table.cells_per_s[own], table.free_s(tracker.now_s)[own]
    return float((region.cells + cells_per_s @ free_s) / cells_per_s.sum())


def take_over(tracker: CellTracker, taker: LinkState) -> bool:
    """Give a host that has no region the part of another's that helps most, if any helps."""
    queue, links, now_s = tracker.queue, tracker.table.links, tracker.now_s
    cells_per_s, start_s = (each.tolist() for each in _host_speeds(tracker))
    all_cells_per_s, own_cells_per_s = sum(cells_per_s), cells_per_s[taker.index]

    def end_s(link: LinkState, cells: int, area: Area | None = None) -> float:
        if not cells:
            return now_s
        if not (rate := cells_per_s[link.index]):  # The other hosts will have to share its cells.
            return now_s + cells / max(all_cells_per_s - own_cells_per_s, 1e-9)
        arrives_s = link_end_s(tracker, link, area) + link.measured.round_trip_s
        return float(
            max(
                start_s[link.index] + cells / rate,
                arrives_s + tuning.AFTER_LAST_BAND * cells / rate,
            )
        )

    def present_end_s(link: LinkState) -> float:
        return end_s(link, queue.regions[link].cells) if cells_per_s[link.index] else math.inf

    best: tuple[float, Offer, LinkState] | None = None
    for owner in sorted(queue.regions, key=present_end_s, reverse=True)[:_OWNERS_TRIED]:
        region, owner_cells_per_s = queue.regions[owner], cells_per_s[owner.index]
        by_s = now_s + (1 - tuning.LEAST_TAKEOVER_GAIN) * (present_end_s(owner) - now_s)
        fair_share = (
            own_cells_per_s / (own_cells_per_s + owner_cells_per_s) if region.all_open else 1
        )
        for offer in region.offers(max(1.0, region.cells * fair_share)):
            taker_s = end_s(taker, offer.part.size, offer.part)
            if (
                region.all_open
                and cells_per_s[owner.index]
                and (new_bytes := links.missing_bytes(taker, offer.part))
            ):
                sent_s = now_s + links.passing_on_s(owner, new_bytes)
                taker_s = max(
                    taker_s, sent_s + tuning.AFTER_LAST_BAND * offer.part.size / own_cells_per_s
                )
            owner_s = end_s(owner, region.cells - offer.part.size, offer.area)
            if (both_s := max(taker_s, owner_s)) < (best[0] if best else by_s):
                best = both_s, offer, owner
        if best:
            queue.hand_over(best[1], best[2], taker)
            send_bands(tracker, taker)
            return True
    return False


def _host_speeds(tracker: CellTracker) -> tuple[Doubles, Doubles]:
    """For each link, the cells a second of its trusted workers, and their mean time to be free."""
    table = tracker.table
    speeds, count = table.cells_per_s * table.trusted(), len(table.links.all)
    cells_per_s = np.bincount(table.link_index, speeds, count).astype(float)
    busy = np.bincount(table.link_index, speeds * table.free_s(tracker.now_s), count)
    return cells_per_s, busy / np.maximum(cells_per_s, 1e-30)
