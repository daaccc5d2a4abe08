"""Seeded models of slow and failing servers.

Models add up with ``+`` and are confined to a station or a server with `Model.at`. Each has a
text form, which `parse` reads:

>>> parse("delay:300ms + drop:0.1@bs2") == Delay(0.3) + Drop(0.1).at("bs2")
True

To add a built-in model, subclass `Model` in ``_models.py`` (or in ``_occupying.py`` if other work
queues behind it), give it a text form in ``_text.py``, and export it here.
"""

from ._draws import Trip
from ._effect import Effect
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
from ._occupying import Replay, Speed, Spells, Uplink
from ._text import parse

__all__ = [
    "Corrupt",
    "Crash",
    "Delay",
    "Drop",
    "Duplicate",
    "Effect",
    "Link",
    "Model",
    "Outage",
    "Pareto",
    "Replay",
    "ShiftedExponential",
    "Slow",
    "Speed",
    "Spells",
    "Trace",
    "Trip",
    "Uplink",
    "parse",
]
