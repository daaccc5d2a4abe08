"""Playing a policy out on random latencies, as the master would, compiled.

Unlike the search, this lets late results count, ends a job when its plain copies are in, and
pays to receive only the results that come.
"""

import numpy as np

from skydot._base.arrays import Doubles, Integers
from skydot._base.jit import kernel, subroutine

# Columns of a station's law.
SERVER_S, SCALE, SLOW_PROBABILITY, SLOW_FACTOR, LOSS, OUTAGE, DELAYS = range(7)
# Columns of the account of a round. The copies sent, then received, follow by station.
SECONDS, LOCAL_SECONDS, LOCAL_COPIES, OFFLOADED, ENTERED, SENT = range(6)


@subroutine
def _uniform(key: int) -> float:
    """SplitMix64. A draw depends only on what it is for, so policies meet the same luck."""
    x = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((x ^ (x >> np.uint64(31))) >> np.uint64(11))) / 2.0**53


@subroutine
def _latency_s(laws: Doubles, delays_s: Doubles, station: int, key: int) -> float:
    if _uniform(key) < laws[station, LOSS]:
        return np.inf
    delay_s = delays_s[station, int(_uniform(key + 1) * laws[station, DELAYS])]
    slow = (
        laws[station, SLOW_FACTOR] if _uniform(key + 2) < laws[station, SLOW_PROBABILITY] else 1.0
    )
    return float(laws[station, SCALE] * slow * (laws[station, SERVER_S] + delay_s))


@kernel
def play(
    local: Integers,
    sent: Integers,
    deadline_s: Doubles,
    plain: int,
    laws: Doubles,
    delays_s: Doubles,
    send_s: Doubles,
    encode_s: float,
    local_s: float,
    rates: Doubles,
    seed: int,
    samples: int,
) -> tuple[Doubles, Doubles, Doubles, Doubles]:
    """Each sample's value and time before decoding; and summed, the accounts and states visited.

    ``rates`` prices the accounts: a row for each round, and one more for the local finish.
    """
    rounds, k, stations = sent.shape[0], sent.shape[1] - 1, sent.shape[2]
    values, times_s = np.zeros(samples), np.zeros(samples)
    accounts, visits = np.zeros(rates.shape), np.zeros((rounds + 1, k + 1))
    room = (rounds + 1) * k
    for count in sent.flat:
        room += count
    due_s, origin, is_plain = np.empty(room), np.empty(room, np.int64), np.empty(room, np.bool_)
    account = np.empty(rates.shape[1])

    for sample in range(samples):
        now_s, in_hand, plain_in_hand, issued, waiting = 0.0, 0, 0, 0, 0
        for round in range(rounds + 1):
            missing = k - in_hand
            visits[round, missing] += 1
            account[:] = 0
            finishing_plain = round == rounds and plain - plain_in_hand < missing
            own = local[round, missing] if round < rounds else min(missing, plain - plain_in_hand)
            ready_s = now_s + own * encode_s
            for station in range(stations if round < rounds else 0):
                account[SENT + station] = sent[round, missing, station]
                account[OFFLOADED] = max(account[OFFLOADED], min(1, sent[round, missing, station]))
                ready_s += sent[round, missing, station] * send_s[station]

            for n in range(own):
                due_s[waiting], origin[waiting] = ready_s + (n + 1) * local_s, -1
                is_plain[waiting] = issued < plain or finishing_plain
                issued, waiting = issued + 1, waiting + 1
            for station in range(stations):
                key = ((((seed << 22) + sample) * 128 + round) * 8 + station) << 12
                dark = _uniform(key) < laws[station, OUTAGE]
                for n in range(int(account[SENT + station])):
                    if not dark:
                        due_s[waiting] = ready_s + _latency_s(
                            laws, delays_s, station, key + 1 + 3 * n
                        )
                        origin[waiting], is_plain[waiting] = station, issued < plain
                        waiting += 1
                    issued += 1

            end_s = np.inf
            if account[OFFLOADED] and own < missing:
                end_s = (ready_s + deadline_s[round, missing]) * (1 + 1e-12)
            done = False
            while waiting and not done:
                first = 0
                for n in range(1, waiting):
                    first = n if due_s[n] < due_s[first] else first
                if due_s[first] > end_s:
                    break
                if origin[first] >= 0:
                    account[SENT + stations + origin[first]] += 1
                in_hand += 1
                plain_in_hand += is_plain[first] and not (finishing_plain and origin[first] >= 0)
                done = in_hand == k or plain_in_hand == plain
                end_s = max(ready_s, due_s[first]) if done else end_s
                waiting -= 1
                due_s[first], origin[first] = due_s[waiting], origin[waiting]
                is_plain[first] = is_plain[waiting]

            account[SECONDS], account[ENTERED], account[LOCAL_COPIES] = end_s - now_s, 1, own
            account[LOCAL_SECONDS] = min(own * local_s, end_s - ready_s)
            for column in range(len(account)):
                accounts[round, column] += account[column]
                values[sample] += rates[round, column] * account[column]
            now_s = end_s
            if done:
                break
        times_s[sample] = now_s
    return values, times_s, accounts, visits
