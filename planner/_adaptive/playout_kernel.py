"""A discrete-event simulation of a fleet's periods, compiled.

It follows the same rules as the master's rounds and the missions' network, but shares no code with
them. A forecast that comes true in a mission therefore checks both, and a change to either side's
rules needs the same change in the other.

In each period all UAVs start a job at time 0, with empty queues. A UAV opens a round by looking up
its order, encoding the copies, and sending them over each station's link, which carries one UAV's
copies at a time. Three kinds of event follow, taken in this order at equal times:

- ARRIVAL: the round's copies are all sent, and join their stations' queues.
- RESULT: a local or offloaded copy has ended. If the UAV now has enough, it finishes and cancels
  its other copies.
- DEADLINE: the UAV opens its next round. Earlier copies stay out, and count if they come.

After its last round a UAV computes locally whatever is missing, so every job ends.

There is no stream of random numbers. Each draw is a hash of a *key*, which is derived from the seed
and from what the draw is for: period, UAV, round, station and copy. Two policies thus meet the same
delays and losses, and any period can be played without the others. Traces and spells outlast a
period, so they use ``flight``: the flight's key, and the period's start time.

Numba's cache watches only this file, so every function that the kernel calls is here.
"""

from typing import Any

import numpy as np

from skydot._base.arrays import Doubles, Integers
from skydot._base.jit import lean_kernel, subroutine

from .playout_arrays import (
    ENERGY_J,
    ENTERED,
    LATENCY_S,
    LOCAL_COPIES,
    LOCAL_SECONDS,
    OFFLOADED,
    SECONDS,
    SENT,
    VALUE,
    PlayoutInputs,
    PlayoutState,
)

_ARRIVAL, _RESULT, _DEADLINE = range(3)
_IN_HAND, _SECURED = 1, 2  # A secured copy is in hand, or is the UAV's own work.
_NONE = -1


@subroutine
def _subkey(key: int, purpose: int) -> int:
    """Derive the key for one purpose from another key, with the SplitMix64 hash."""
    x = np.uint64(key) + np.uint64(purpose + 1) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((x ^ (x >> np.uint64(31))) >> np.uint64(11)))


@subroutine
def _uniform(key: int, purpose: int) -> float:
    return _subkey(key, purpose) / 2.0**53


@subroutine
def _push(state: PlayoutState, at_s: float, kind: int, subject: int) -> None:
    """Add an event to the heap. Its subject is a copy for a result, and otherwise a UAV."""
    times_s, events = state.times_s, state.events
    event, place = kind << 40 | subject, state.pending[0]
    state.pending[0] += 1
    while place:
        above = (place - 1) >> 1
        if times_s[above] < at_s or (times_s[above] == at_s and events[above] < event):
            break
        times_s[place], events[place], place = times_s[above], events[above], above
    times_s[place], events[place] = at_s, event


@subroutine
def _before(state: PlayoutState, one: int, other: int) -> Any:
    times_s = state.times_s
    return times_s[one] < times_s[other] or (
        times_s[one] == times_s[other] and state.events[one] < state.events[other]
    )


@subroutine
def _pop(state: PlayoutState) -> tuple[float, int, int]:
    """Remove the earliest event, and return its time, kind and subject."""
    times_s, events, place = state.times_s, state.events, 0
    at_s, event = times_s[0], events[0]
    state.pending[0] = last = state.pending[0] - 1
    while 2 * place + 1 < last:
        below = 2 * place + 1
        below += below + 1 < last and _before(state, below + 1, below)
        if not _before(state, below, last):
            break
        times_s[place], events[place], place = times_s[below], events[below], below
    times_s[place], events[place] = times_s[last], events[last]
    return at_s, event >> 40, event & (1 << 40) - 1


@subroutine
def _admit(
    inputs: PlayoutInputs, state: PlayoutState, policy: int, round: int, missing: int, needed: int
) -> Any:
    """Cut an order down by the policy's admission rules, into ``state.admitted``.

    Returns the number of copies admitted, and the highest load at a station that gets any.
    """
    admitted, total, load = state.admitted, 0, 0.0
    for limit in range(2):  # First `most_load` cuts any copies, then `most_spare_load` cuts spares.
        spare, total = total - needed, 0
        for link in range(len(admitted)):
            count = admitted[link] if limit else inputs.sent[policy, round, missing, link]
            if count:
                station = inputs.links[policy, link].station
                servers, queued = inputs.stations[station].servers, state.queues[station].queued
                room = max(0, int(min(1e9, inputs.admission[policy, limit] * servers)) - queued)
                cut = max(0, min(spare, count - room) if limit else count - room)
                count, spare = count - cut, spare - cut
                load = max(load, queued / servers) if limit and count else load
            admitted[link], total = count, total + count
    return total, load


@subroutine
def _new_copy(state: PlayoutState, who: int, job: Any, of_plain: bool, link: int) -> Any:
    """Make the UAV's next copy: a new one, or with ``of_plain`` the next unsecured plain one."""
    uav = state.uavs[who]
    copy = state.copies[uav.first_copy + uav.copies]
    index = uav.next_index
    if of_plain:
        index = 0
        if uav.copies > uav.earlier_copies:
            index = state.copies[uav.first_copy + uav.copies - 1].plain + 1
        while state.plain_status[who, index]:
            index += 1
    uav.next_index, uav.copies = max(uav.next_index, index + 1), uav.copies + 1
    copy.uav, copy.link, copy.active, copy.server = who, link, 1, _NONE
    copy.plain, copy.lost = index if index < job.plain < job.k else _NONE, 0
    return copy


@subroutine
def _reserve_links(
    inputs: PlayoutInputs, state: PlayoutState, who: int, ready_s: float, total: int
) -> float:
    """Encode and send the admitted copies link by link, and return when the last is sent."""
    uav = state.uavs[who]
    for link in range(len(state.admitted) if total else 0):
        count, costs = state.admitted[link], inputs.links[uav.policy, link]
        if count:
            queue = state.queues[costs.station]
            encoded_s = ready_s + count * inputs.jobs[uav.policy].encode_s
            queue.link_free_s = ready_s = max(encoded_s, queue.link_free_s) + count * costs.send_s
            state.accounts[uav.policy, uav.round, SENT + link] += count
            uav.value += count * costs.per_sent
            uav.energy_j += count * costs.send_j
    return ready_s


@subroutine
def _send(
    inputs: PlayoutInputs, state: PlayoutState, who: int, of_plain: bool, key: int, flight: Any
) -> None:
    """Make the admitted copies. Those sent to a station in an outage are never served."""
    uav = state.uavs[who]
    for link in range(len(state.admitted)):
        count, number = state.admitted[link], inputs.links[uav.policy, link].station
        if not count:
            continue
        station, station_key = inputs.stations[number], _subkey(key, number)
        outage = _uniform(station_key, _NONE)
        if station.outage_spell_s:
            spell = int((flight[1] + uav.ready_s) / station.outage_spell_s)
            outage = _uniform(_subkey(flight[0], 3 * number), spell)
        for place in range(count):
            copy = _new_copy(state, who, inputs.jobs[uav.policy], of_plain, link)
            copy.key, copy.active = _subkey(station_key, place), outage >= station.outage
            state.queues[number].queued += copy.active


@subroutine
def _open_round(
    inputs: PlayoutInputs, state: PlayoutState, who: int, now_s: float, key: int, flight: Any
) -> None:
    """Carry out the policy's next order, unless the UAV has secured enough copies already."""
    uav = state.uavs[who]
    policy, rounds, job = uav.policy, inputs.sent.shape[1], inputs.jobs[uav.policy]
    missing, plain = job.k - uav.secured, job.plain - uav.plain_secured
    if missing <= 0 or plain <= 0:
        return
    if uav.round >= 0:
        state.accounts[policy, uav.round, SECONDS] += now_s - uav.started_s
    uav.round, uav.started_s, uav.earlier_copies = uav.round + 1, now_s, uav.copies
    round, local, total, load = uav.round, 0, 0, 0.0
    state.visits[policy, round, missing] += 1
    if round < rounds:
        local = total = inputs.local[policy, round, missing]
        for link in range(len(state.admitted)):
            total += inputs.sent[policy, round, missing, link]
        uav.plain_only = uav.plain_only if round else total < job.k
        needed = min(missing, plain) if uav.plain_only else missing
        total, load = _admit(inputs, state, policy, round, missing, needed - local)
        local = max(local, needed - total)
    local = local if total else min(missing, plain)
    # If fewer plain copies are lacking than copies of any kind, the round repeats just those.
    of_plain = round > 0 and local + total == plain < missing

    encoded_s = max(now_s, uav.ready_s) + local * job.encode_s
    ready_s = uav.ready_s = _reserve_links(inputs, state, who, encoded_s, total)
    for _ in range(local):
        uav.local_free_s, uav.local_round = max(uav.local_free_s, ready_s) + job.local_s, round
        _push(state, uav.local_free_s, _RESULT, uav.first_copy + uav.copies)
        _new_copy(state, who, job, of_plain, _NONE)
    if total:
        _send(inputs, state, who, of_plain, _subkey(_subkey(key, who), round), flight)
    for place in range(local):
        _secure(state, who, state.copies[uav.first_copy + uav.earlier_copies + place].plain)
    if total:
        wait_s = inputs.deadline_s[policy, round, missing] + load * inputs.admission[policy, 2]
        _push(state, ready_s, _ARRIVAL, who)
        _push(state, (ready_s + wait_s) * (1 + 1e-12), _DEADLINE, who)
    state.accounts[policy, round, ENTERED] += 1
    state.accounts[policy, round, OFFLOADED] += total > 0
    state.accounts[policy, round, LOCAL_COPIES] += local
    state.accounts[policy, round, LOCAL_SECONDS] += local * job.local_s
    uav.value += local * (job.per_local_copy + job.per_local_second * job.local_s)
    uav.value += job.per_round * (total > 0) + job.penalty * (round == rounds - 1)


@subroutine
def _secure(state: PlayoutState, who: int, plain: int) -> None:
    """Count a copy that can no longer be lost. A repeated plain copy counts only once."""
    uav = state.uavs[who]
    if plain == _NONE:
        uav.secured += 1
    elif not state.plain_status[who, plain]:
        state.plain_status[who, plain] = _SECURED
        uav.secured, uav.plain_secured = uav.secured + 1, uav.plain_secured + 1


@subroutine
def _station_of(inputs: PlayoutInputs, state: PlayoutState, copy: Any) -> Any:
    return inputs.links[state.uavs[copy.uav].policy, copy.link].station


@subroutine
def _serve(
    inputs: PlayoutInputs, state: PlayoutState, number: int, now_s: float, flight: Any
) -> None:
    """Start a station's waiting copies on its free servers, the fastest first."""
    queue, station, server = state.queues[number], inputs.stations[number], 0
    while queue.first != _NONE and queue.busy < station.servers:
        place, copy = queue.first, state.copies[queue.first]
        queue.first = copy.next
        if not copy.active:
            continue
        while state.busy[station.first_server + server]:
            server += 1
        copy.server, queue.busy = station.first_server + server, queue.busy + 1
        state.busy[copy.server], copy.lost = True, _uniform(copy.key, 0) < station.loss
        delay, slow, at_s = _uniform(copy.key, 1), _uniform(copy.key, 2), flight[1] + now_s
        if station.interval_s:
            laps = at_s / station.interval_s / station.delays
            delay = (laps + _uniform(_subkey(flight[0], 3 * number + 1), int(laps))) % 1
        if station.slow_spell_s:
            server_key = _subkey(_subkey(flight[0], 3 * number + 2), server)
            slow = _uniform(server_key, int(at_s / station.slow_spell_s))
        time_s = inputs.links[state.uavs[copy.uav].policy, copy.link].server_s
        time_s += inputs.delays_s[station.first_delay + int(delay * station.delays)]
        time_s *= station.scale * (station.slow_factor if slow < station.slow else 1.0)
        _push(state, now_s + time_s / inputs.speeds[copy.server], _RESULT, place)


@subroutine
def _release(inputs: PlayoutInputs, state: PlayoutState, copy: Any) -> None:
    """Take an ended or cancelled copy off its station, and free its server."""
    queue = state.queues[_station_of(inputs, state, copy)]
    copy.active, queue.queued = 0, queue.queued - 1
    if copy.server != _NONE:
        state.busy[copy.server], queue.busy = False, queue.busy - 1


@subroutine
def _arrive(inputs: PlayoutInputs, state: PlayoutState, who: int) -> None:
    """Append the offloaded copies of the UAV's round to their stations' queues."""
    uav = state.uavs[who]
    for place in range(uav.first_copy + uav.earlier_copies, uav.first_copy + uav.copies):
        copy = state.copies[place]
        if copy.link != _NONE:
            queue = state.queues[_station_of(inputs, state, copy)]
            if queue.first == _NONE:
                queue.first = place
            else:
                state.copies[queue.last].next = place
            queue.last, copy.next = place, _NONE


@subroutine
def _receive(inputs: PlayoutInputs, state: PlayoutState, copy: Any) -> Any:
    """Handle a copy that has ended, and return whether its UAV now has enough."""
    uav = state.uavs[copy.uav]
    if copy.link != _NONE:
        _release(inputs, state, copy)
        if copy.lost:
            return False
        costs = inputs.links[uav.policy, copy.link]
        state.accounts[uav.policy, uav.round, SENT + len(state.admitted) + copy.link] += 1
        uav.value, uav.energy_j = uav.value + costs.per_received, uav.energy_j + costs.receive_j
        _secure(state, copy.uav, copy.plain)
    if copy.plain == _NONE:
        uav.in_hand += 1
    elif state.plain_status[copy.uav, copy.plain] != _IN_HAND:
        state.plain_status[copy.uav, copy.plain] = _IN_HAND
        uav.in_hand, uav.plain_in_hand = uav.in_hand + 1, uav.plain_in_hand + 1
    job = inputs.jobs[uav.policy]
    return uav.in_hand >= job.k or uav.plain_in_hand >= job.plain


@subroutine
def _finish(inputs: PlayoutInputs, state: PlayoutState, who: int, now_s: float) -> Any:
    """End a job: cancel its copies, refund the local work not done, and return its latency."""
    uav = state.uavs[who]
    job, enough_s, uav.done = inputs.jobs[uav.policy], max(now_s, uav.ready_s), 1
    for place in range(uav.first_copy, uav.first_copy + uav.copies):
        copy = state.copies[place]
        if copy.active and copy.link != _NONE:
            _release(inputs, state, copy)
    undone_s, latency_s = max(0.0, uav.local_free_s - enough_s), enough_s + job.decode_s
    state.accounts[uav.policy, uav.local_round, LOCAL_SECONDS] -= undone_s
    state.accounts[uav.policy, uav.round, SECONDS] += enough_s - uav.started_s
    uav.value += job.per_job + job.per_second * latency_s - job.per_local_second * undone_s
    uav.energy_j += job.hover_w * latency_s
    return latency_s


@subroutine
def _reset(state: PlayoutState, who: int, policy: int) -> None:
    uav = state.uavs[who]
    uav.policy, uav.round = policy, _NONE
    uav.first_copy = who * (len(state.copies) // len(state.uavs))
    uav.done = uav.copies = uav.next_index = uav.local_round = 0
    uav.in_hand = uav.plain_in_hand = uav.secured = uav.plain_secured = 0
    uav.ready_s = uav.local_free_s = uav.value = uav.energy_j = 0.0
    for index in range(state.plain_status.shape[1]):
        state.plain_status[who, index] = 0


@lean_kernel
def play(
    inputs: PlayoutInputs,
    state: PlayoutState,
    policies: Integers,
    start_order: Integers,
    numbers: Integers,
    seed: int,
    flight_periods: int,
    period_s: float,
    results: Doubles,
) -> None:
    """Play the periods, and fill ``results`` by measure, period and UAV.

    ``numbers`` gives each period's place among the draws, which decides its random numbers and its
    flight.
    """
    fleet_size = policies.shape[1]
    for period in range(len(policies)):
        key = _subkey(seed, numbers[period])
        flight_number, within = divmod(numbers[period], flight_periods)
        flight_key = _subkey(_subkey(seed, _NONE), flight_number)
        start_s = 1e6 * _uniform(flight_key, _NONE) + (within + _uniform(key, _NONE)) * period_s
        flight = flight_key, start_s
        for number in range(len(state.queues)):
            state.queues[number].link_free_s, state.queues[number].first = 0.0, _NONE
        state.pending[0], unfinished, started = 0, fleet_size, 0
        while unfinished:
            if started < fleet_size:  # A job opens its first round as if a deadline had passed.
                now_s, kind, who = 0.0, _DEADLINE, start_order[period, started]
                started += 1
                _reset(state, who, policies[period, who])
            else:
                now_s, kind, who = _pop(state)
            place, who = who, state.copies[who].uav if kind == _RESULT else who
            uav = state.uavs[who]
            if uav.done:
                continue
            if kind == _DEADLINE:
                _open_round(inputs, state, who, now_s, key, flight)
                continue
            if kind == _ARRIVAL:
                _arrive(inputs, state, who)
            elif _receive(inputs, state, state.copies[place]):
                results[LATENCY_S, period, who] = _finish(inputs, state, who, now_s)
                results[VALUE, period, who] = uav.value
                results[ENERGY_J, period, who] = uav.energy_j
                unfinished -= 1
            for link in range(len(state.admitted)):
                number = inputs.links[uav.policy, link].station
                if number != _NONE and state.queues[number].first != _NONE:
                    _serve(inputs, state, number, now_s, flight)
