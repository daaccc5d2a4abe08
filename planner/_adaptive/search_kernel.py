"""The dynamic program over (round, copies missing), compiled.

A round begins with a *lead time*, which stands for all that its copies spend on the links. Then it
waits, until enough copies are in or until the deadline. Local copies finish one after another from
the round's start. Copies that miss the deadline are taken as lost, which makes the number missing
the whole state.

With m copies missing, an order of l local copies, a placement and a deadline has the value

    the round's own value + Σ P(j copies are back by the deadline) × later[m − l − j]

where the sum is over j < m − l, and ``later`` is the best value from the next round on. Finishing
locally is always allowed, and is the only choice after the last round. No deadline comes before the
local copies are done, so those always count.
"""

import numpy as np
from numpy.typing import NDArray

from skydot._base.arrays import Doubles, Integers
from skydot._base.jit import kernel, subroutine


@kernel
def arrival_counts(placements: Integers, by_station: Doubles, outages: Doubles) -> Doubles:
    """P(exactly j copies are back), by placement, time and j below k.

    ``by_station`` has each station's `ArrivalDistribution.table`. Stations are independent, so
    their counts are convolved.
    """
    stations, _, times, k = by_station.shape
    counts = np.zeros((len(placements), times, k))
    for placement in range(len(placements)):
        for time in range(times):
            counts[placement, time, 0] = 1.0
            for station in range(stations):
                n, outage = placements[placement, station], outages[station]
                for j in range(k - 1 if n else -1, -1, -1):
                    total = 0.0
                    for here in range(j + 1):
                        total += (
                            by_station[station, n, time, here] * counts[placement, time, j - here]
                        )
                    counts[placement, time, j] = (
                        outage * counts[placement, time, j] + (1 - outage) * total
                    )
    return counts


@subroutine
def _pair(missing: int, local: int) -> int:
    """A flat index for 1 ≤ missing and 0 ≤ local ≤ missing."""
    return (missing - 1) * (missing + 2) // 2 + local


@kernel
def round_values(
    between: Doubles,
    at_deadline: Doubles,
    times_s: Doubles,
    deadlines: Integers,
    sent: Integers,
    placement_values: Doubles,
    leads_s: Doubles,
    local_s: Doubles,
    per_work_second: float,
    per_second: float,
    per_decoding: float,
    plain: int,
    spares: bool,
) -> Doubles:
    """The value of one round itself, by placement, `_pair` and deadline.

    The first round is listed as if k + 1 copies were missing. ``placement_values``, ``leads_s`` and
    ``local_s`` have an entry for it, and then one for later rounds. ``leads_s`` goes on by
    placement and by the number of results that are needed.

    The wait is integrated over the intervals that end at ``times_s``: each counts with the
    probability that copies are still missing. ``between`` is `arrival_counts` in the middle of each
    interval, and ``deadlines`` indexes the times. Orders that cannot succeed are infinite, and
    without ``spares`` so are those with more copies than are missing. A job is taken to need
    decoding unless its first round has only plain copies, and all of them come back.
    """
    k = between.shape[2]
    values = np.full((len(between), _pair(k + 1, k) + 1, len(deadlines)), np.inf)
    fewer_than = np.zeros((len(times_s) + 1, k + 1))  # The first row is for the lead time.
    fewer_than[0, 1:] = 1.0
    for placement in range(len(between)):
        for time in range(len(times_s)):
            for j in range(k):
                fewer_than[time + 1, j + 1] = fewer_than[time + 1, j] + between[placement, time, j]
        for row in range(1, k + 2):
            missing, later = min(row, k), int(row <= k)
            most_local = missing if spares else missing - sent[placement]
            for local in range(max(0, missing - sent[placement]), most_local + 1):
                own_s, lead_s = local_s[later], leads_s[later, placement, missing]
                for done in range(1, local + 1):  # Local copies help only if they are done in time.
                    shorter_s = leads_s[later, placement, missing - done]
                    lead_s = min(lead_s, max(shorter_s, done * own_s))
                value, start_s, done, deadline = placement_values[later, placement], 0.0, 0, 0
                for time in range(-1, len(times_s)):
                    end_s = lead_s + (times_s[time] if time >= 0 else 0.0)
                    while done < local:
                        stop_s = min(end_s, (done + 1) * own_s)
                        waiting_s = (stop_s - start_s) * fewer_than[time + 1, missing - done]
                        value, start_s = value + (per_second + per_work_second) * waiting_s, stop_s
                        if (done + 1) * own_s * (1 - 1e-12) > end_s:
                            break
                        done += 1
                    value += per_second * (end_s - start_s) * fewer_than[time + 1, missing - done]
                    start_s = end_s
                    if deadline < len(deadlines) and deadlines[deadline] == time:
                        decoding = 0.0 if later or local + sent[placement] <= plain else 1.0
                        for j in range(0 if later or decoding else missing - local):
                            decoding += at_deadline[placement, j, deadline]
                        if done == local:
                            total = value + per_decoding * decoding
                            values[placement, _pair(row, local), deadline] = total
                        deadline += 1
    return values


@kernel
def best_policies(
    values: Doubles,
    at_deadline: Doubles,
    allowed: NDArray[np.bool_],
    allowed_first: NDArray[np.bool_],
    all_local: Doubles,
    entering: Doubles,
) -> tuple[Doubles, Integers]:
    """The least expected value under each row of ``allowed`` placements, and its choices.

    ``values`` is `round_values`, and ``at_deadline`` is `arrival_counts` by placement, count and
    deadline. ``all_local`` is the value of one local copy in the first round and in later ones, and
    ``entering`` is that of reaching each round. The first round's placement must be in
    ``allowed_first``.

    A choice is (local copies, placement, deadline), by round and copies missing. The placement −1
    means finishing locally.
    """
    rounds, k, deadlines = len(entering), at_deadline.shape[1], at_deadline.shape[2]
    least = np.empty(len(allowed))
    choices = np.full((len(allowed), rounds, k + 1, 3), -1)
    later, now, total = np.zeros(k + 1), np.zeros(k + 1), np.zeros(deadlines)
    floors = np.full(values.shape[:2], np.inf)
    for placement, pair, deadline in np.ndindex(values.shape):
        floors[placement, pair] = min(floors[placement, pair], values[placement, pair, deadline])
    for subset in range(len(allowed)):
        for missing in range(k + 1):
            later[missing] = missing * all_local[1]
        for round in range(rounds - 1, -1, -1):
            for missing in range(k + 1):
                now[missing] = missing * all_local[min(1, round)]
            for placement in range(len(values)):
                if not (allowed[subset, placement] if round else allowed_first[subset, placement]):
                    continue
                for missing in range(1 if round else k, k + 1):
                    for local in range(missing + 1):
                        pair, remote = _pair(missing + (round == 0), local), missing - local
                        if floors[placement, pair] >= now[missing]:
                            continue  # This round alone costs more than the best so far.
                        for deadline in range(deadlines):
                            total[deadline] = values[placement, pair, deadline]
                        for j in range(remote):
                            for deadline in range(deadlines):
                                total[deadline] += (
                                    at_deadline[placement, j, deadline] * later[remote - j]
                                )
                        for deadline in range(deadlines):
                            if total[deadline] < now[missing]:
                                now[missing] = total[deadline]
                                choices[subset, round, missing, 0] = local
                                choices[subset, round, missing, 1] = placement
                                choices[subset, round, missing, 2] = deadline
            for missing in range(1, k + 1):
                later[missing] = now[missing] + entering[round]
        least[subset] = later[k]
    return least, choices
