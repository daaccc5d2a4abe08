"""Seeded models of slow and failing servers.

Models add up with ``+`` and are confined to a station or a server with `Model.at`. Each has a
text form, which `parse` reads:

>>> parse("delay:300ms + drop:0.1@bs2") == Delay(0.3) + Drop(0.1).at("bs2")
True

To add a built-in model, subclass `Model`, give it a text form in ``_text.py``, export it here, and
try it with `skydot.check`. It belongs in ``_links.py`` if it limits a shared link, in
``_occupying.py`` if it slows a server down, and otherwise in ``_models.py``.
"""

from ._draws import Trip
from ._effect import Effect
from ._links import MasterLink, Stalls, StationLink, Uplink
from ._models import (
    Corrupt,
    Crash,
    Delay,
    Drop,
    Duplicate,
    Link,
    Model,
    Outage,
    Pareto,
    ShiftedExponential,
    Slow,
    Trace,
)
from ._occupying import Replay, Speed, Spells
from ._text import parse

__all__ = [
    "Corrupt",
    "Crash",
    "Delay",
    "Drop",
    "Duplicate",
    "Effect",
    "Link",
    "MasterLink",
    "Model",
    "Outage",
    "Pareto",
    "Replay",
    "ShiftedExponential",
    "Slow",
    "Speed",
    "Spells",
    "Stalls",
    "StationLink",
    "Trace",
    "Trip",
    "Uplink",
    "parse",
]
