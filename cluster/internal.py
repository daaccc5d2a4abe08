"""What other layers use of this one. It is outside the compatibility promise."""

from ._block_cache import BlockCache, BlockSpec
from ._cluster import dispatcher_of
from ._dispatcher import Dispatcher, ServerInfo
from ._ray.private_ray import PrivateRay
from ._ray.session import inside_ray_worker
from ._servers.messages import Timing
from ._servers.shared_memory import Layout
from ._servers.stations import DEFAULT_SERVERS, server_names, station_sizes, straggler_model
from ._transport.channel import Reply, Request
from ._transport.staging import OperandBuffer, Payload, Stager
from .stragglers._injection import Draws, Injector
from .stragglers._models import draw, terms
