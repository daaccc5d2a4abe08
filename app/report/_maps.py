"""What the maps of plans and of missions share. Most of all, that is names that stay readable."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from ._figures import label

Place = tuple[float, float]

MOST_NAMED = 30
AXIS_NAMES = {"xlabel": "east (m)", "ylabel": "north (m)"}
_GAP_POINTS = 8
# The directions in which a name may stand from its place, in order of preference.
_DIRECTIONS = (1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1), (0, -1), (1, 0), (-1, 0)


def name_places(
    axes: Axes, places: Iterable[tuple[str, Place]], lines: Sequence[Sequence[Place]]
) -> None:
    """Put each name on the side where it meets the fewest other names, places and lines.

    Call it last, since it measures the finished figure.
    """
    names: defaultdict[Place, list[str]] = defaultdict(list)
    for name, place in places:
        names[place].append(name)
    axes.figure.draw_without_rendering()  # type: ignore[union-attr]
    to_pixels, inside = axes.transData.transform, axes.get_window_extent()
    paths = [Path(to_pixels(np.array(line))) for line in lines]
    taken = [Bbox([to_pixels(place)] * 2).padded(_GAP_POINTS) for place in names]
    for place, own in names.items():
        backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
        text = axes.annotate(
            label(", ".join(own)), place, (0, 0), textcoords="offset points", bbox=backing, zorder=5
        )
        text.set_in_layout(False)
        tried = []
        for distance in (_GAP_POINTS, 2.5 * _GAP_POINTS):
            for east, north in _DIRECTIONS:
                style = {
                    "position": (distance * east, distance * north),
                    "horizontalalignment": ("center", "left", "right")[east],
                    "verticalalignment": ("center", "bottom", "top")[north],
                }
                text.set(**style)
                box = text.get_window_extent()
                outside = not (inside.contains(*box.min) and inside.contains(*box.max))
                crossed = sum(path.intersects_bbox(box, filled=False) for path in paths)
                tried.append((10 * (box.count_overlaps(taken) + outside) + crossed, style, box))
        _, style, box = min(tried, key=lambda each: each[0])
        text.set(**style)
        taken.append(box)
