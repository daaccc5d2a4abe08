"""The arrays that the playout's kernel reads and works in."""

from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Array, Doubles, Integers


def _record(whole: str, real: str) -> np.dtype[np.void]:
    return np.dtype(
        [*((name, "i8") for name in whole.split()), *((name, "f8") for name in real.split())]
    )


# A policy's job. The rates are those of `Rates`.
JOB = _record(
    "k plain",
    "encode_s local_s decode_s hover_w per_second per_local_second per_local_copy per_round "
    "penalty per_job",
)
LINK = _record("site", "send_s server_s per_sent per_received send_j receive_j")
SITE = _record(
    "servers first_server delays first_delay",
    "scale slow slow_factor slow_spell_s loss outage outage_spell_s interval_s",
)
STATION = _record("queued busy first last", "link_free_s")
UAV = _record(
    "policy done round plain_only first_copy copies sending next_index in_hand plain_in_hand "
    "secured plain_secured local_round",
    "started_s ready_s local_free_s value energy_j",
)
COPY = _record("uav plain link round luck lost out server next", "")

# Columns of the account of a round. The copies sent, then received, follow by link.
SECONDS, LOCAL_SECONDS, LOCAL_COPIES, OFFLOADED, ENTERED, SENT = range(6)
VALUE, LATENCY_S, ENERGY_J = range(3)


class Model(NamedTuple):
    """The first six are by policy."""

    jobs: Array
    links: Array
    local: Integers
    sent: Integers
    deadline_s: Doubles
    admission: Doubles
    sites: Array
    delays_s: Doubles
    speeds: Doubles


class State(NamedTuple):
    uavs: Array
    copies: Array
    stations: Array
    busy: Array  # By server.
    marks: Array  # By UAV and plain copy.
    admitted: Integers  # By link.
    times_s: Doubles  # With ``events``, a heap of ``pending[0]`` entries.
    events: Integers
    pending: Integers
    accounts: Doubles  # Sums, by policy and round. The last round is the master's own finish.
    visits: Doubles  # And by the number missing.

    @staticmethod
    def of(model: Model, fleet: int, most_copies: int) -> "State":
        policies, rounds, states, links = model.sent.shape
        events = fleet * (most_copies + 2 * rounds + 2)
        return State(
            np.zeros(fleet, UAV),
            np.zeros(fleet * most_copies, COPY),
            np.zeros(len(model.sites), STATION),
            np.zeros(len(model.speeds), np.bool_),
            np.zeros((fleet, states), np.int8),
            np.zeros(links, np.int64),
            np.empty(events),
            np.empty(events, np.int64),
            np.zeros(1, np.int64),
            np.zeros((policies, rounds + 1, SENT + 2 * links)),
            np.zeros((policies, rounds + 1, states)),
        )
