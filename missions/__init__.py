"""Flying a scenario: on Ray, or on a virtual clock."""

from ._flying import fly
from ._summary import Mission
from ._world import Slowdown

__all__ = ["Mission", "Slowdown", "fly"]
