"""A mission's picture of each UAV's battery, link rate and latency over the first slot."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ._figures import label, legend_marker, new_figure
from ._flights import FirstSlot

_UAV_COLOURS = [colormaps["tab20b"](n) for n in (0, 13, 5, 9, 17, 3, 15, 7, 11)]


def draw_over_time(slot: FirstSlot, narrow: bool) -> Figure:
    figure = new_figure(9, 6.5 + narrow, narrow)
    battery, link, latency = panels = figure.subplots(3, sharex=True)
    few, keys = len(slot.periods) <= len(_UAV_COLOURS), dict[str, Any]()
    for number, (name, flight) in enumerate(slot.periods.items()):
        colour = _UAV_COLOURS[number] if few and len(slot.periods) > 1 else "0.15"
        style: dict[str, Any] = {"color": colour, "lw": 1.5 if few else 0.5}
        style |= {"marker": "o", "ms": 3} if few else {"alpha": 0.25}
        # Each UAV is drawn a little later, so that its marks do not hide the others'.
        shift_s = few * number * slot.scenario.time.period_s / 20
        times_s = np.array([each.start_s for each in flight]) + shift_s
        ends_s = [shift_s, *(times_s + slot.scenario.time.period_s)]
        left = [each.battery_percent for each in flight]
        (line,) = battery.plot(ends_s, [100 + 0 * left[0], *left], **style)
        link.plot(times_s, [each.used_mbit_s for each in flight], **style)
        low_s, median_s, high_s = np.transpose([each.latencies_s for each in flight])
        latency.plot(times_s, median_s, **style)
        if few:
            latency.vlines(times_s, low_s, high_s, color=colour, alpha=0.3, lw=3)
            keys[label(name, 18)] = line
        if few and name in slot.routes:
            best = [each.best_mbit_s for each in flight]
            link.plot(times_s, best, ":", color=colour, lw=1)
            for each in filter(lambda each: each.handover, flight):
                link.plot(each.start_s + shift_s, each.used_mbit_s, "o", mfc="white", mec=colour)
    if few:
        keys["10th to 90th percentile"] = Line2D([], [], color="0.15", alpha=0.3, lw=3)
    if few and slot.routes:
        keys["fastest link in reach"] = Line2D([], [], color="0.15", ls=":", lw=1)
        keys["handover"] = legend_marker("o", "white")
    if not few:
        keys[f"each of {len(slot.periods):,} UAVs"] = line
    titles = "battery left (%)", "link rate (Mbit/s)", "median latency (s)"
    for axes, title in zip(panels, titles, strict=True):
        axes.update_datalim([(0, 0)])  # So that every scale includes zero.
        axes.autoscale_view()
        axes.set_ylabel(title)
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    latency.set_xlabel("time since the slot began (s)")
    figure.legend(
        keys.values(), keys, loc="outside lower center", ncols=2 if narrow else 4, frameon=False
    )
    return figure
