"""What other layers use of this one. It is outside the compatibility promise."""

from ._cluster import dispatcher_of
from ._ray.private_ray import PrivateRay
from ._ray.session import inside_ray_worker
from ._servers.channel import Channel, Reply, Shipment, Trial
from ._servers.depot import Depot, Load
from ._servers.dispatcher import Available, Dispatcher
from ._servers.packing import Packing, Parcel, Stock
from ._servers.shared import Layout
from ._servers.stations import DEFAULT_SERVERS, server_names, station_sizes, straggler_model
from ._servers.work import Timing
from .stragglers._models import draw, terms
from .stragglers._occupying import Uplinks

__all__ = [
    "DEFAULT_SERVERS",
    "Available",
    "Channel",
    "Depot",
    "Dispatcher",
    "Layout",
    "Load",
    "Packing",
    "Parcel",
    "PrivateRay",
    "Reply",
    "Shipment",
    "Stock",
    "Timing",
    "Trial",
    "Uplinks",
    "dispatcher_of",
    "draw",
    "inside_ray_worker",
    "server_names",
    "station_sizes",
    "straggler_model",
    "terms",
]
