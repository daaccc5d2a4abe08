"""Edge servers as Ray actors, and the ways in which they straggle. Ray loads on first use."""

from . import stragglers
from ._cluster import Cluster

__all__ = ["Cluster", "stragglers"]
