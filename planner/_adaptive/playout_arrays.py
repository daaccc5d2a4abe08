"""The arrays that the playout's kernel reads and works in.

Numba's cache does not notice a change to this file. After one, touch `playout_kernel.py` too.
"""

from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Array, Doubles, Integers


def _record(integers: str, floats: str) -> np.dtype[np.void]:
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()]
    return np.dtype(fields)


# The job of one policy. `plain` is the number of plain copies, and the fields from `per_second` on
# are those of `ObjectiveRates`.
JOB = _record(
    "k plain",
    "encode_s local_s decode_s hover_w per_second per_local_second per_local_copy per_round "
    "penalty per_job",
)
# One of a policy's links. `station` is −1 if there is none, or if a copy does not fit its servers.
LINK = _record("station", "send_s server_s per_sent per_received send_j receive_j")
# A base station with its `Latency`. The integers locate its part of `speeds` and of `delays_s`.
STATION = _record(
    "servers first_server delays first_delay",
    "scale slow slow_factor slow_spell_s loss outage outage_spell_s interval_s",
)
# A station's queue. `queued` counts the copies sent there that have not ended, and `busy` those
# being served. The waiting ones form a linked list from `first` to `last`.
QUEUE = _record("queued busy first last", "link_free_s")
# A UAV's job in progress. It has made `copies` copies, stored from `first_copy` on, of which
# `earlier_copies` came before this round. `secured` counts the copies that are in hand or are its
# own work, and so cannot be lost. `ready_s` is when this round's copies are all sent.
UAV = _record(
    "policy done round plain_only first_copy copies earlier_copies next_index in_hand "
    "plain_in_hand secured plain_secured local_round",
    "started_s ready_s local_free_s value energy_j",
)
# A copy. `plain` says which plain copy it is, and `link` is −1 for local work. An offloaded copy
# is `active` until it ends or is cancelled. `next` follows it in its station's queue.
COPY = _record("uav plain link key lost active server next", "")

# The columns of `PlayoutState.accounts`. From SENT on, there is a column for the copies sent on
# each link, and then one for the results received on each.
SECONDS, LOCAL_SECONDS, LOCAL_COPIES, OFFLOADED, ENTERED, SENT = range(6)
# The measures of a job, which are the first axis of a playout's results.
VALUE, LATENCY_S, ENERGY_J = range(3)


class PlayoutInputs(NamedTuple):
    """What the kernel only reads. The first six arrays are by policy."""

    jobs: Array
    links: Array
    local: Integers
    sent: Integers
    deadline_s: Doubles
    admission: Doubles
    stations: Array
    delays_s: Doubles
    speeds: Doubles


class PlayoutState(NamedTuple):
    """What the kernel writes. It is allocated here, because the kernel cannot make arrays."""

    uavs: Array
    copies: Array
    queues: Array  # By station.
    busy: Array  # By server.
    plain_status: Array  # By UAV and plain copy: 0, or whether it is secured or in hand.
    admitted: Integers  # By link, the copies of the order that is being carried out.
    times_s: Doubles  # This and `events` form a binary heap of `pending[0]` entries.
    events: Integers
    pending: Integers
    accounts: Doubles  # Sums by policy, round and column. An extra round is the local finish.
    visits: Doubles  # How often each policy entered each round with each number missing.

    @staticmethod
    def of(inputs: PlayoutInputs, fleet_size: int, most_copies: int) -> "PlayoutState":
        policies, rounds, states, links = inputs.sent.shape
        events = fleet_size * (most_copies + 2 * rounds + 2)
        return PlayoutState(
            np.zeros(fleet_size, UAV),
            np.zeros(fleet_size * most_copies, COPY),
            np.zeros(len(inputs.stations), QUEUE),
            np.zeros(len(inputs.speeds), np.bool_),
            np.zeros((fleet_size, states), np.int8),
            np.zeros(links, np.int64),
            np.empty(events),
            np.empty(events, np.int64),
            np.zeros(1, np.int64),
            np.zeros((policies, rounds + 1, SENT + 2 * links)),
            np.zeros((policies, rounds + 1, states)),
        )
