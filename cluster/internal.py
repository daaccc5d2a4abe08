"""What other layers use of this one. It is outside the compatibility promise."""

from ._cluster import dispatcher_of
from ._connections.addresses import DEFAULT_PORT, SCHEME, address_text, is_served
from ._connections.key_file import KEY_VARIABLE, key_path, make_key, read_key
from ._connections.memory_limit import HOST_FULL
from ._connections.messages import Timing
from ._connections.shared_memory import Layout
from ._dispatcher import Dispatcher, ServerInfo
from ._emulated_links import EmulatedLinks, has_links
from ._hosts.buffers import Buffer
from ._network import LONG_STALL_S, UNLIMITED_BYTES_PER_S, HostLink, Network, is_measured, stall_s
from ._ray.private_ray import PrivateRay
from ._ray.session import inside_ray_worker
from ._serve.opening import open_service
from ._serve.settings import ServeSettings
from ._servers.stations import DEFAULT_SERVERS, server_names, station_sizes, straggler_model
from ._table import ServerRow
from ._transport.block_cache import BlockCache, BlockSpec
from ._transport.channel import Channel, RemoteServer, Reply, Request
from ._transport.payload import Payload
from .stragglers._injection import Draws, Injector
from .stragglers._models import draw, only_links, terms
