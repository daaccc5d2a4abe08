"""The dynamic program over (round, copies missing), compiled.

A round encodes and sends all its copies, then waits. Local copies finish one after another
during the wait, which ends when enough copies are in or at the deadline. Copies that miss the
deadline are taken as lost; that is what makes the number missing the whole state.
"""

import numpy as np
from numpy.typing import NDArray

from skydot._base.arrays import Doubles, Integers
from skydot._base.jit import kernel, subroutine


@kernel
def arrival_counts(spreads: Integers, by_station: Doubles, outage: Doubles) -> Doubles:
    """P(exactly j copies are back) for j below k, by spread of copies over stations and by time.

    ``by_station`` has each station's `Arrivals.table`.
    """
    stations, _, times, k = by_station.shape
    counts = np.zeros((len(spreads), times, k))
    for spread in range(len(spreads)):
        for time in range(times):
            counts[spread, time, 0] = 1.0
            for station in range(stations):
                n, dark = spreads[spread, station], outage[station]
                for j in range(k - 1 if n else -1, -1, -1):
                    total = 0.0
                    for here in range(j + 1):
                        total += by_station[station, n, time, here] * counts[spread, time, j - here]
                    counts[spread, time, j] = dark * counts[spread, time, j] + (1 - dark) * total
    return counts


@subroutine
def _pair(missing: int, local: int) -> int:
    return (missing - 1) * (missing + 2) // 2 + local


@kernel
def round_values(
    between: Doubles,
    times_s: Doubles,
    deadlines: Integers,
    sent: Integers,
    spread_values: Doubles,
    local_s: float,
    per_local_copy: float,
    per_local_second: float,
    per_second: float,
    spares: bool,
) -> Doubles:
    """What a round itself adds, by spread, by (missing, local copies), and by deadline.

    ``between`` is `arrival_counts` in the middle of each interval that ends at ``times_s``, and
    ``deadlines`` indexes those times. Orders that cannot succeed are infinite.
    """
    k = between.shape[2]
    values = np.full((len(between), _pair(k, k) + 1, len(deadlines)), np.inf)
    fewer_than = np.zeros((len(times_s), k + 1))
    for spread in range(len(between)):
        for time in range(len(times_s)):
            for j in range(k):
                fewer_than[time, j + 1] = fewer_than[time, j] + between[spread, time, j]
        for missing in range(1, k + 1):
            most_local = missing if spares else missing - sent[spread]
            for local in range(max(0, missing - sent[spread]), most_local + 1):
                value, start_s, slot = spread_values[spread] + local * per_local_copy, 0.0, 0
                for time in range(len(times_s)):
                    done = int(min(local, (start_s + times_s[time]) / 2 / local_s))
                    rate = per_second + (per_local_second if done < local else 0.0)
                    value += rate * (times_s[time] - start_s) * fewer_than[time, missing - done]
                    start_s = times_s[time]
                    if slot < len(deadlines) and deadlines[slot] == time:
                        if start_s >= local * local_s * (1 - 1e-12):
                            values[spread, _pair(missing, local), slot] = value
                        slot += 1
    return values


@kernel
def best_policies(
    values: Doubles,
    floors: Doubles,
    at_deadline: Doubles,
    allowed: NDArray[np.bool_],
    all_local: Doubles,
    entering: Doubles,
) -> tuple[Doubles, Integers]:
    """The least expected value under each row of ``allowed`` spreads, and its choices.

    ``floors`` is the least of ``values`` over deadlines.
    ``at_deadline`` is `arrival_counts` by spread, count and deadline. ``all_local`` is the value
    of finishing locally by copies missing, and ``entering`` that of reaching each round. A choice
    is (local copies, spread, deadline) by round and copies missing; spread −1 is all local.
    """
    rounds, k, deadlines = len(entering), at_deadline.shape[1], at_deadline.shape[2]
    least = np.empty(len(allowed))
    choices = np.full((len(allowed), rounds, k + 1, 3), -1)
    later, now, total = np.zeros(k + 1), np.zeros(k + 1), np.zeros(deadlines)
    for option in range(len(allowed)):
        for missing in range(k + 1):
            later[missing] = all_local[missing]
        for round in range(rounds - 1, -1, -1):
            for missing in range(k + 1):
                now[missing] = all_local[missing]
            for spread in range(len(values)):
                if not allowed[option, spread]:
                    continue
                for missing in range(1 if round else k, k + 1):
                    for local in range(missing + 1):
                        pair, remote = _pair(missing, local), missing - local
                        if floors[spread, pair] >= now[missing]:
                            continue  # The round alone is too dear, as most are.
                        for slot in range(deadlines):
                            total[slot] = values[spread, pair, slot]
                        for j in range(remote):
                            for slot in range(deadlines):
                                total[slot] += at_deadline[spread, j, slot] * later[remote - j]
                        for slot in range(deadlines):
                            if total[slot] < now[missing]:
                                now[missing] = total[slot]
                                choices[option, round, missing, 0] = local
                                choices[option, round, missing, 1] = spread
                                choices[option, round, missing, 2] = slot
            for missing in range(1, k + 1):
                later[missing] = now[missing] + entering[round]
        least[option] = later[k]
    return least, choices
