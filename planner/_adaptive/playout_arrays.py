"""The arrays that the playout's kernel reads and works in.

Numba's cache does not notice a change to this file. After one, touch `playout_kernel.py` too.
"""

from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Array, Doubles, Integers


def _record(integers: str, floats: str) -> np.dtype[np.void]:
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()]
    return np.dtype(fields)


# The job of one policy, with the fields of `JobCosts` and `ObjectiveRates`. `plain` is the number
# of plain copies. Without latencies, no result counts until `hold_s` after its round was sent.
JOB = _record(
    "k plain uncoded s t",
    "local_s encode_s pack_s decode_s assemble_s a_share hover_w airborne_s hold_s "
    "per_second per_work_second per_round penalty",
)
# One of a policy's links, with the fields of `LinkCosts` and `ObjectiveRates`. `station` is −1 if
# there is none, if it is out of reach, or if a copy does not fit its servers.
LINK = _record(
    "station can_mix",
    "send_s receive_s send_share receive_share round_trip_s send_j receive_j price server_s mix_s "
    "per_copy per_upload per_received",
)
# A base station with its `Latency`. The integers locate its part of `speeds` and of `delays_s`.
STATION = _record(
    "servers first_server delays first_delay",
    "scale slow slow_factor slow_spell_s loss outage outage_spell_s interval_s",
)
# A linked list of copies.
LIST = _record("first last", "")
# A station's load. `queued` counts the copies sent there that are not yet computed, and `busy`
# those being served. `returning` says whether a result is on its downlink.
LOAD = _record("queued busy returning", "uplink_free_s")
# A UAV's job in progress. It has made `copies` copies, stored from `first_copy` on, of which
# `earlier_copies` came before this round. `secured` counts the copies that are in hand or are its
# own work, and so cannot be lost. Its downloads were last brought up to date at `downloads_s`, and
# the one on `next_link` is the next to end, at `next_download_s`.
UAV = _record(
    "policy done round plain_only first_copy copies earlier_copies next_index in_hand "
    "plain_in_hand secured plain_secured local_round next_link",
    "started_s local_free_s downloads_s next_download_s value radio_j",
)
# A copy. `plain` says which plain copy it is, and `link` is −1 for local work. An offloaded copy
# is `active` until it is computed or cancelled. `next` follows it in a station's list. Its upload
# may begin at `ready_s` and takes `upload_s`. Its result does not count before `due_s`.
COPY = _record(
    "uav plain link key lost active server next", "ready_s upload_s sent_s server_s due_s"
)
# The copy that is crossing a link, or −1, and the link time that it still needs. It moves at the
# share `speed` of the link's rate, and would take the share `demand` of the radio at full speed.
TRANSFER = _record("copy end", "left_s speed demand")

# The columns of `PlayoutState.accounts`.
SECONDS, LOCAL_S, SENDING_S, DECODE_S, FEES, SEND_J, RECEIVE_J, OFFLOADED, ENTERED = range(9)
# The measures of a job, which are the first axis of a playout's results. The last is what its
# period takes from the battery.
VALUE, LATENCY_S, BATTERY_J = range(3)


class PlayoutInputs(NamedTuple):
    """What the kernel only reads. The first seven arrays are by policy."""

    jobs: Array
    links: Array
    local: Integers
    sent: Integers
    deadline_s: Doubles
    admission: Doubles
    mixes: Array
    stations: Array
    delays_s: Doubles
    speeds: Doubles


class PlayoutState(NamedTuple):
    """What the kernel writes. It is allocated here, because the kernel cannot make arrays."""

    uavs: Array
    copies: Array
    loads: Array  # By station.
    waiting: Array  # By station, the copies that wait for a server.
    computed: Array  # By station, the results that wait for its downlink.
    busy: Array  # By server.
    plain_status: Array  # By UAV and plain copy: 0, or whether it is secured or in hand.
    held: Array  # By UAV, link, operand and plain block: whether the station has it.
    uploads: Array  # By link, for the round that is being sent.
    downloads: Array  # By UAV and link.
    admitted: Integers  # By link, the copies of the order that is being carried out.
    times_s: Doubles  # This and `events` form a binary heap of `pending[0]` entries.
    events: Integers
    pending: Integers
    accounts: Doubles  # Sums by policy, round and column. An extra round is the local finish.
    visits: Doubles  # How often each policy entered each round with each number missing.

    @staticmethod
    def of(inputs: PlayoutInputs, fleet_size: int, most_copies: int) -> "PlayoutState":
        policies, rounds, states, links = inputs.sent.shape
        # Beside its own event, a copy can outdate that of another download twice.
        events = fleet_size * (3 * most_copies + rounds + 2)
        stations, blocks = len(inputs.stations), (inputs.jobs["s"] * inputs.jobs["t"]).max()
        return PlayoutState(
            np.zeros(fleet_size, UAV),
            np.zeros(fleet_size * most_copies, COPY),
            np.zeros(stations, LOAD),
            np.zeros(stations, LIST),
            np.zeros(stations, LIST),
            np.zeros(len(inputs.speeds), np.bool_),
            np.zeros((fleet_size, states), np.int8),
            np.zeros((fleet_size, links, 2, blocks), np.bool_),
            np.zeros((1, links), TRANSFER),
            np.zeros((fleet_size, links), TRANSFER),
            np.zeros(links, np.int64),
            np.empty(events),
            np.empty(events, np.int64),
            np.zeros(1, np.int64),
            np.zeros((policies, rounds + 1, ENTERED + 1)),
            np.zeros((policies, rounds + 1, states)),
        )
