"""What other layers use of this one. It is outside the compatibility promise."""

from ._cluster import dispatcher_of
from ._ray.private_ray import PrivateRay
from ._ray.session import inside_ray_worker
from ._servers.channel import Channel, Parcel, Reply, Trial
from ._servers.dispatcher import Dispatcher
from ._servers.shared import Layout
from ._servers.stations import server_names, station_sizes, straggler_model
from .stragglers._models import draw, terms

__all__ = [
    "Channel",
    "Dispatcher",
    "Layout",
    "Parcel",
    "PrivateRay",
    "Reply",
    "Trial",
    "dispatcher_of",
    "draw",
    "inside_ray_worker",
    "server_names",
    "station_sizes",
    "straggler_model",
    "terms",
]
