"""What other layers use of this one. It is outside the compatibility promise."""

from ._interval import too_short
from ._ledger import JobRecord
from ._state import MissionState
from ._world import World
