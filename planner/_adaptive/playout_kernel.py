"""A discrete-event simulation of a fleet's periods, compiled.

It follows the same rules as the master's rounds and the missions' network, but shares no code with
them. A forecast that comes true in a mission therefore checks both, and a change to either side's
rules needs the same change in the other.

In each period all UAVs start a job at time 0, with empty queues. A UAV opens a round by looking up
its order. It starts on its local copies, and meanwhile codes and sends the others, as `uploads`
describes. Five kinds of event follow, taken in this order at equal times:

- ARRIVAL: a copy has reached its station, and joins the queue for a server.
- COMPUTED: a server is free again. Its result, unless lost, joins the queue for the downlink.
- DOWNLOADED: a result has crossed the downlink, which it had to itself. The UAV's radio is shared
  among the links on which results are coming.
- RESULT: a local copy has ended, or a result that was held is due. After any result, a UAV that has
  enough finishes and cancels its other copies.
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

from skydot._base.arrays import Array, Doubles, Integers
from skydot._base.jit import lean_kernel, subroutine

from .playout_arrays import (
    BATTERY_J,
    DECODE_S,
    ENTERED,
    FEES,
    LATENCY_S,
    LOCAL_S,
    OFFLOADED,
    RECEIVE_J,
    SECONDS,
    SEND_J,
    SENDING_S,
    VALUE,
    PlayoutInputs,
    PlayoutState,
)

_ARRIVAL, _COMPUTED, _DOWNLOADED, _RESULT, _DEADLINE = range(5)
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
    """Add an event to the heap. Its subject is a UAV for a download or deadline, or else a copy."""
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
                servers, queued = inputs.stations[station].servers, state.loads[station].queued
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
    copy.plain, copy.lost = index if index < job.plain else _NONE, 0
    return copy


@subroutine
def _share_radio(transfers: Array, row: int) -> None:
    """Set the speeds of a row's transfers. They get equal parts of the radio, or what they need."""
    share, links = 0.0, transfers.shape[1]
    while True:
        left, wanting = 1.0, 0
        for link in range(links):
            demand = transfers[row, link].demand
            left, wanting = left - demand * (demand <= share), wanting + (demand > share)
        if not wanting or left / wanting <= share:
            break
        share = left / wanting
    for link in range(links):
        transfer = transfers[row, link]
        transfer.speed = min(1.0, share / transfer.demand) if transfer.demand else 0.0


@subroutine
def _take_blocks(state: PlayoutState, job: Any, copy: Any) -> float:
    """Give a copy's station the plain blocks that it lacks for it, and return their size."""
    size, (cell, inner) = 0.0, divmod(copy.plain, job.s)
    for side in range(2):
        first, last = 0, job.s * job.t - 1
        if copy.plain != _NONE:
            first = last = (cell % job.t if side else cell // job.t) * job.s + inner
        for block in range(first, last + 1):
            if not state.held[copy.uav, copy.link, side, block]:
                state.held[copy.uav, copy.link, side, block] = True
                size += 1 - job.a_share if side else job.a_share
    return size


@subroutine
def _code_copies(
    inputs: PlayoutInputs, state: PlayoutState, who: int, of_plain: bool, now_s: float
) -> None:
    """Make and pay for the admitted copies, and book their stations' uplinks."""
    uav, coded_s = state.uavs[who], now_s
    policy, job = uav.policy, inputs.jobs[uav.policy]
    for link in range(len(state.admitted)):
        costs, upload, count = (
            inputs.links[policy, link],
            state.uploads[0, link],
            state.admitted[link],
        )
        upload.copy = uav.first_copy + uav.copies
        upload.end = upload.copy + count
        if not count:
            continue
        load, began_s, total = state.loads[costs.station], coded_s, 0.0
        free_s = booked_s = load.uplink_free_s
        for _ in range(count):
            copy = _new_copy(state, who, job, of_plain, link)
            size, coding_s, copy.server_s = 1.0, job.encode_s, costs.server_s
            mixed = not 0 <= copy.plain < job.uncoded
            if not mixed or (costs.can_mix and inputs.mixes[policy, link]):
                size = _take_blocks(state, job, copy)
                coding_s, copy.server_s = size * job.pack_s, costs.server_s + mixed * costs.mix_s
            coded_s, total = coded_s + coding_s, total + size
            copy.ready_s, copy.upload_s = max(coded_s, free_s * (size > 0)), size * costs.send_s
            if size:
                booked_s = max(booked_s, coded_s) + copy.upload_s
        load.uplink_free_s, upload.left_s = booked_s, state.copies[upload.copy].upload_s
        state.accounts[policy, uav.round, SENDING_S] += coded_s - began_s + total * costs.send_s
        state.accounts[policy, uav.round, FEES] += count * costs.price
        state.accounts[policy, uav.round, SEND_J] += total * costs.send_j
        uav.value += count * costs.per_copy + total * costs.per_upload
        uav.radio_j += total * costs.send_j
    uav.value += job.per_work_second * (coded_s - now_s)


@subroutine
def _upload(inputs: PlayoutInputs, state: PlayoutState, policy: int, now_s: float) -> float:
    """Find when each of the round's copies has left the UAV, and return the last of those times."""
    while True:
        next_s = np.inf
        for link in range(len(state.admitted)):
            upload = state.uploads[0, link]
            upload.demand = 0.0
            if upload.copy < upload.end:
                if state.copies[upload.copy].ready_s <= now_s:
                    upload.demand = inputs.links[policy, link].send_share
                else:
                    next_s = min(next_s, state.copies[upload.copy].ready_s)
        _share_radio(state.uploads, 0)
        for link in range(len(state.admitted)):
            upload = state.uploads[0, link]
            if upload.demand:
                next_s = min(next_s, now_s + upload.left_s / upload.speed)
        if next_s == np.inf:
            return now_s
        for link in range(len(state.admitted)):
            upload = state.uploads[0, link]
            if upload.demand and now_s + upload.left_s / upload.speed <= next_s:
                state.copies[upload.copy].sent_s, upload.copy = next_s, upload.copy + 1
                if upload.copy < upload.end:
                    upload.left_s = state.copies[upload.copy].upload_s
            else:
                upload.left_s = max(0.0, upload.left_s - upload.speed * (next_s - now_s))
        now_s = next_s


@subroutine
def _send(
    inputs: PlayoutInputs,
    state: PlayoutState,
    who: int,
    sent_s: float,
    key: int,
    flight: Any,
    losses: int,
) -> None:
    """Put the round's copies on their way. The first ``losses`` of them will be lost.

    Those sent to a station in an outage are never served.
    """
    uav = state.uavs[who]
    for link in range(len(state.admitted)):
        count, costs = state.admitted[link], inputs.links[uav.policy, link]
        if not count:
            continue
        station, station_key = inputs.stations[costs.station], _subkey(key, costs.station)
        outage = _uniform(station_key, _NONE)
        if station.outage_spell_s:
            spell = int((flight[1] + sent_s) / station.outage_spell_s)
            outage = _uniform(_subkey(flight[0], 3 * costs.station), spell)
        for place in range(count):
            number = state.uploads[0, link].end - count + place
            copy = state.copies[number]
            copy.key, copy.active = _subkey(station_key, place), outage >= station.outage
            copy.lost, losses = losses > 0, losses - 1
            copy.due_s = sent_s + inputs.jobs[uav.policy].hold_s
            if copy.active:
                state.loads[costs.station].queued += 1
                _push(state, copy.sent_s + costs.round_trip_s, _ARRIVAL, number)


@subroutine
def _open_round(
    inputs: PlayoutInputs,
    state: PlayoutState,
    who: int,
    now_s: float,
    key: int,
    flight: Any,
    losses: int,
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

    for _ in range(local):
        place, copy = uav.first_copy + uav.copies, _new_copy(state, who, job, of_plain, _NONE)
        own_s = job.local_s + job.encode_s * (not 0 <= copy.plain < job.uncoded)
        uav.local_free_s, uav.local_round = max(uav.local_free_s, now_s) + own_s, round
        _push(state, uav.local_free_s, _RESULT, place)
        state.accounts[policy, round, LOCAL_S] += own_s
        uav.value += job.per_work_second * own_s
    if total:
        _code_copies(inputs, state, who, of_plain, now_s)
        sent_s = _upload(inputs, state, policy, now_s)
        _send(inputs, state, who, sent_s, _subkey(_subkey(key, who), round), flight, losses)
        wait_s = inputs.deadline_s[policy, round, missing] + load * inputs.admission[policy, 2]
        _push(state, (sent_s + wait_s) * (1 + 1e-12), _DEADLINE, who)
    for place in range(local):
        _secure(state, who, state.copies[uav.first_copy + uav.earlier_copies + place].plain)
    state.accounts[policy, round, ENTERED] += 1
    state.accounts[policy, round, OFFLOADED] += total > 0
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
def _append(state: PlayoutState, queue: Any, place: int) -> None:
    if queue.first == _NONE:
        queue.first = place
    else:
        state.copies[queue.last].next = place
    queue.last, state.copies[place].next = place, _NONE


@subroutine
def _serve(
    inputs: PlayoutInputs, state: PlayoutState, number: int, now_s: float, flight: Any
) -> None:
    """Start a station's waiting copies on its free servers, the fastest first."""
    queue, load, station = state.waiting[number], state.loads[number], inputs.stations[number]
    server = 0
    while queue.first != _NONE and load.busy < station.servers:
        place, copy = queue.first, state.copies[queue.first]
        queue.first = copy.next
        if not copy.active:
            continue
        while state.busy[station.first_server + server]:
            server += 1
        copy.server, load.busy = station.first_server + server, load.busy + 1
        state.busy[copy.server] = True
        copy.lost |= _uniform(copy.key, 0) < station.loss
        delay, slow, at_s = _uniform(copy.key, 1), _uniform(copy.key, 2), flight[1] + now_s
        if station.interval_s:
            laps = at_s / station.interval_s / station.delays
            delay = (laps + _uniform(_subkey(flight[0], 3 * number + 1), int(laps))) % 1
        if station.slow_spell_s:
            server_key = _subkey(_subkey(flight[0], 3 * number + 2), server)
            slow = _uniform(server_key, int(at_s / station.slow_spell_s))
        time_s = copy.server_s + inputs.delays_s[station.first_delay + int(delay * station.delays)]
        time_s *= station.scale * (station.slow_factor if slow < station.slow else 1.0)
        _push(state, now_s + time_s / inputs.speeds[copy.server], _COMPUTED, place)


@subroutine
def _release(inputs: PlayoutInputs, state: PlayoutState, copy: Any) -> None:
    """Take a computed or cancelled copy off its station, and free its server."""
    load = state.loads[_station_of(inputs, state, copy)]
    copy.active, load.queued = 0, load.queued - 1
    if copy.server != _NONE:
        state.busy[copy.server], load.busy = False, load.busy - 1


@subroutine
def _set_download(
    inputs: PlayoutInputs, state: PlayoutState, who: int, link: int, place: int, now_s: float
) -> None:
    """Begin the download of a copy's result on a link, or with no copy end the one there."""
    uav, changed = state.uavs[who], state.downloads[who, link]
    costs = inputs.links[uav.policy, link]
    for other in range(len(state.admitted)):
        download = state.downloads[who, other]
        download.left_s = max(0.0, download.left_s - download.speed * (now_s - uav.downloads_s))
    state.loads[costs.station].returning = begins = place != _NONE
    changed.copy, changed.left_s, changed.demand = (
        place,
        costs.receive_s,
        begins * costs.receive_share,
    )
    _share_radio(state.downloads, who)
    uav.downloads_s, uav.next_download_s = now_s, np.inf
    for other in range(len(state.admitted)):
        download = state.downloads[who, other]
        if download.demand and now_s + download.left_s / download.speed < uav.next_download_s:
            uav.next_link, uav.next_download_s = other, now_s + download.left_s / download.speed
    if uav.next_download_s < np.inf:
        _push(state, uav.next_download_s, _DOWNLOADED, who)


@subroutine
def _return_next(inputs: PlayoutInputs, state: PlayoutState, number: int, now_s: float) -> None:
    """If a station's downlink is free, give it the oldest result that is still wanted."""
    queue = state.computed[number]
    while queue.first != _NONE and not state.loads[number].returning:
        place, copy = queue.first, state.copies[queue.first]
        queue.first = copy.next
        if not state.uavs[copy.uav].done:
            _set_download(inputs, state, copy.uav, copy.link, place, now_s)


@subroutine
def _receive(inputs: PlayoutInputs, state: PlayoutState, copy: Any) -> Any:
    """Take in a copy's result, and return whether its UAV now has enough."""
    uav = state.uavs[copy.uav]
    if copy.link != _NONE:
        costs = inputs.links[uav.policy, copy.link]
        state.accounts[uav.policy, uav.round, RECEIVE_J] += costs.receive_j
        uav.value, uav.radio_j = uav.value + costs.per_received, uav.radio_j + costs.receive_j
        _secure(state, copy.uav, copy.plain)
    if copy.plain == _NONE:
        uav.in_hand += 1
    elif state.plain_status[copy.uav, copy.plain] != _IN_HAND:
        state.plain_status[copy.uav, copy.plain] = _IN_HAND
        uav.in_hand, uav.plain_in_hand = uav.in_hand + 1, uav.plain_in_hand + 1
    job = inputs.jobs[uav.policy]
    return uav.in_hand >= job.k or uav.plain_in_hand >= job.plain


@subroutine
def _advance(
    inputs: PlayoutInputs, state: PlayoutState, kind: int, place: int, now_s: float
) -> Any:
    """Take a copy one step further, and return whether its result now counts."""
    copy = state.copies[place]
    if kind == _RESULT:
        return True
    costs = inputs.links[state.uavs[copy.uav].policy, copy.link]
    if kind == _ARRIVAL:
        _append(state, state.waiting[costs.station], place)
        return False
    if kind == _DOWNLOADED:
        _set_download(inputs, state, copy.uav, copy.link, _NONE, now_s)
    else:
        _release(inputs, state, copy)
        if copy.lost:
            return False
        if costs.receive_s:
            _append(state, state.computed[costs.station], place)
            return False
    if inputs.jobs[state.uavs[copy.uav].policy].hold_s and copy.due_s > now_s:
        _push(state, copy.due_s, _RESULT, place)
        return False
    return True


@subroutine
def _finish(inputs: PlayoutInputs, state: PlayoutState, who: int, now_s: float) -> Any:
    """End a job: cancel its copies, refund the local work not done, and return its latency."""
    uav = state.uavs[who]
    job, uav.done = inputs.jobs[uav.policy], 1
    for place in range(uav.first_copy, uav.first_copy + uav.copies):
        copy = state.copies[place]
        if copy.active and copy.link != _NONE:
            _release(inputs, state, copy)
    for link in range(len(state.admitted)):
        if state.downloads[who, link].demand:
            state.loads[inputs.links[uav.policy, link].station].returning = 0
    decode_s = job.assemble_s if uav.plain_in_hand >= job.plain else job.decode_s
    undone_s, latency_s = max(0.0, uav.local_free_s - now_s), now_s + decode_s
    state.accounts[uav.policy, uav.local_round, LOCAL_S] -= undone_s
    state.accounts[uav.policy, uav.round, SECONDS] += now_s - uav.started_s
    state.accounts[uav.policy, 0, DECODE_S] += decode_s
    uav.value += job.per_second * latency_s + job.per_work_second * (decode_s - undone_s)
    return latency_s


@subroutine
def _reset(state: PlayoutState, who: int, policy: int) -> None:
    uav = state.uavs[who]
    uav.policy, uav.round = policy, _NONE
    uav.first_copy = who * (len(state.copies) // len(state.uavs))
    uav.done = uav.copies = uav.next_index = uav.local_round = 0
    uav.in_hand = uav.plain_in_hand = uav.secured = uav.plain_secured = 0
    uav.local_free_s = uav.downloads_s = uav.value = uav.radio_j = 0.0
    for index in range(state.plain_status.shape[1]):
        state.plain_status[who, index] = 0
    for link in range(len(state.admitted)):
        state.downloads[who, link].demand = state.downloads[who, link].speed = 0.0
        for block in range(state.held.shape[3]):
            state.held[who, link, 0, block] = state.held[who, link, 1, block] = False


@lean_kernel
def play(
    inputs: PlayoutInputs,
    state: PlayoutState,
    policies: Integers,
    start_order: Integers,
    losses: Integers,
    numbers: Integers,
    seed: int,
    flight_periods: int,
    period_s: float,
    results: Doubles,
) -> None:
    """Play the periods, and fill ``results`` by measure, period and UAV.

    ``numbers`` gives each period's place among the draws, which decides its random numbers and its
    flight. ``losses`` has the copies that the paper's model loses by period, UAV and round; its
    last axis may be short or empty.
    """
    fleet_size = policies.shape[1]
    for period in range(len(policies)):
        key = _subkey(seed, numbers[period])
        flight_number, within = divmod(numbers[period], flight_periods)
        flight_key = _subkey(_subkey(seed, _NONE), flight_number)
        start_s = 1e6 * _uniform(flight_key, _NONE) + (within + _uniform(key, _NONE)) * period_s
        flight = flight_key, start_s
        for number in range(len(state.loads)):
            state.loads[number].uplink_free_s = 0.0
            state.waiting[number].first = state.computed[number].first = _NONE
        state.pending[0], unfinished, started = 0, fleet_size, 0
        while unfinished:
            if started < fleet_size:  # A job opens its first round as if a deadline had passed.
                now_s, kind, subject = 0.0, _DEADLINE, start_order[period, started]
                started += 1
                _reset(state, subject, policies[period, subject])
            else:
                now_s, kind, subject = _pop(state)
            who = subject if kind in (_DOWNLOADED, _DEADLINE) else state.copies[subject].uav
            uav = state.uavs[who]
            if uav.done or (kind == _DOWNLOADED and now_s != uav.next_download_s):
                continue
            if kind == _DEADLINE:
                lost = losses[period, who, uav.round + 1] if uav.round + 1 < losses.shape[2] else 0
                _open_round(inputs, state, who, now_s, key, flight, lost)
                continue
            place = state.downloads[who, uav.next_link].copy if kind == _DOWNLOADED else subject
            counts = _advance(inputs, state, kind, place, now_s)
            if counts and _receive(inputs, state, state.copies[place]):
                job, latency_s = inputs.jobs[uav.policy], _finish(inputs, state, who, now_s)
                results[LATENCY_S, period, who], results[VALUE, period, who] = latency_s, uav.value
                hover_j = job.hover_w * max(latency_s, job.airborne_s)
                results[BATTERY_J, period, who] = hover_j + uav.radio_j
                unfinished -= 1
            for link in range(len(state.admitted)):
                number = inputs.links[uav.policy, link].station
                if number != _NONE and state.waiting[number].first != _NONE:
                    _serve(inputs, state, number, now_s, flight)
                if number != _NONE and state.computed[number].first != _NONE:
                    _return_next(inputs, state, number, now_s)
