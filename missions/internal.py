"""What other layers use of this one. It is outside the compatibility promise."""

from ._course import Course
from ._interval import too_short
from ._pace import Flown
from ._virtual_fleet import fly_asking
from ._world import World

__all__ = ["Course", "Flown", "World", "fly_asking", "too_short"]
