"""A fleet's periods, played out as its masters and stations would, compiled.

It mirrors the master's machine, `DecisionTable` and the missions' network, and shares no code with
them. Numba's cache watches only this file, so all that the kernel calls is here.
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
    Model,
    State,
)

_ARRIVAL, _RESULT, _DEADLINE = range(3)
_IN_HAND, _SECURED = 1, 2  # A secured copy is in hand, or is the UAV's own work.
_NONE = -1


@subroutine
def _mixed(luck: int, purpose: int) -> int:
    """SplitMix64. A draw depends only on what it is for, so policies meet the same luck."""
    x = np.uint64(luck) + np.uint64(purpose + 1) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((x ^ (x >> np.uint64(31))) >> np.uint64(11)))


@subroutine
def _uniform(luck: int, purpose: int) -> float:
    return _mixed(luck, purpose) / 2.0**53


@subroutine
def _push(state: State, at_s: float, kind: int, subject: int) -> None:
    times_s, events, event, place = (
        state.times_s,
        state.events,
        kind << 40 | subject,
        state.pending[0],
    )
    state.pending[0] += 1
    while place:
        above = (place - 1) >> 1
        if times_s[above] < at_s or (times_s[above] == at_s and events[above] < event):
            break
        times_s[place], events[place], place = times_s[above], events[above], above
    times_s[place], events[place] = at_s, event


@subroutine
def _before(state: State, one: int, other: int) -> Any:
    times_s = state.times_s
    return times_s[one] < times_s[other] or (
        times_s[one] == times_s[other] and state.events[one] < state.events[other]
    )


@subroutine
def _pop(state: State) -> tuple[float, int, int]:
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
def _admit(model: Model, state: State, policy: int, round: int, missing: int, needed: int) -> Any:
    """Fills ``state.admitted``, and gives their sum and the highest load that they meet."""
    admitted, total, load = state.admitted, 0, 0.0
    for limit in range(2):
        spare, total = total - needed, 0
        for link in range(len(admitted)):
            count = admitted[link] if limit else model.sent[policy, round, missing, link]
            if count:
                site = model.links[policy, link].site
                servers, queued = model.sites[site].servers, state.stations[site].queued
                room = max(0, int(min(1e9, model.admission[policy, limit] * servers)) - queued)
                cut = max(0, min(spare, count - room) if limit else count - room)
                count, spare = count - cut, spare - cut
                load = max(load, queued / servers) if limit and count else load
            admitted[link], total = count, total + count
    return total, load


@subroutine
def _new_copy(state: State, who: int, job: Any, of_plain: bool, link: int) -> Any:
    """``of_plain`` takes the next plain copy that is not secured, and else the index is new."""
    uav = state.uavs[who]
    copy = state.copies[uav.first_copy + uav.copies]
    index = uav.next_index
    if of_plain:
        index = (
            0
            if uav.copies == uav.sending
            else state.copies[uav.first_copy + uav.copies - 1].plain + 1
        )
        while state.marks[who, index]:
            index += 1
    uav.next_index, uav.copies = max(uav.next_index, index + 1), uav.copies + 1
    copy.uav, copy.link, copy.round, copy.out, copy.server = who, link, uav.round, 1, _NONE
    copy.plain, copy.lost = index if index < job.plain < job.k else _NONE, 0
    return copy


@subroutine
def _book_links(model: Model, state: State, who: int, ready_s: float, total: int) -> float:
    uav = state.uavs[who]
    for link in range(len(state.admitted) if total else 0):
        count, way = state.admitted[link], model.links[uav.policy, link]
        if count:
            station, encoded_s = (
                state.stations[way.site],
                ready_s + count * model.jobs[uav.policy].encode_s,
            )
            station.link_free_s = ready_s = max(encoded_s, station.link_free_s) + count * way.send_s
            state.accounts[uav.policy, uav.round, SENT + link] += count
            uav.value += count * way.per_sent
            uav.energy_j += count * way.send_j
    return ready_s


@subroutine
def _send(model: Model, state: State, who: int, of_plain: bool, luck: int, world: Any) -> None:
    uav = state.uavs[who]
    for link in range(len(state.admitted)):
        count, number = state.admitted[link], model.links[uav.policy, link].site
        if not count:
            continue
        site, own_luck = model.sites[number], _mixed(luck, number)
        dark = _uniform(own_luck, _NONE)
        if site.outage_spell_s:
            spell = int((world[1] + uav.ready_s) / site.outage_spell_s)
            dark = _uniform(_mixed(world[0], 3 * number), spell)
        for place in range(count):
            copy = _new_copy(state, who, model.jobs[uav.policy], of_plain, link)
            copy.luck, copy.out = _mixed(own_luck, place), dark >= site.outage
            state.stations[number].queued += copy.out


@subroutine
def _open_round(model: Model, state: State, who: int, now_s: float, luck: int, world: Any) -> None:
    uav = state.uavs[who]
    policy, rounds, job = uav.policy, model.sent.shape[1], model.jobs[uav.policy]
    missing, plain = job.k - uav.secured, job.plain - uav.plain_secured
    if missing <= 0 or plain <= 0:
        return
    if uav.round >= 0:
        state.accounts[policy, uav.round, SECONDS] += now_s - uav.started_s
    uav.round, uav.started_s, uav.sending = uav.round + 1, now_s, uav.copies
    round, own, total, load = uav.round, 0, 0, 0.0
    state.visits[policy, round, missing] += 1
    if round < rounds:
        own = total = model.local[policy, round, missing]
        for link in range(len(state.admitted)):
            total += model.sent[policy, round, missing, link]
        uav.plain_only = uav.plain_only if round else total < job.k
        needed = min(missing, plain) if uav.plain_only else missing
        total, load = _admit(model, state, policy, round, missing, needed - own)
        own = max(own, needed - total)
    own = own if total else min(missing, plain)
    of_plain = round > 0 and own + total == plain < missing

    ready_s = uav.ready_s = _book_links(
        model, state, who, max(now_s, uav.ready_s) + own * job.encode_s, total
    )
    for _ in range(own):
        uav.local_free_s, uav.local_round = max(uav.local_free_s, ready_s) + job.local_s, round
        _push(state, uav.local_free_s, _RESULT, uav.first_copy + uav.copies)
        _new_copy(state, who, job, of_plain, _NONE)
    if total:
        _send(model, state, who, of_plain, _mixed(_mixed(luck, who), round), world)
    for place in range(own):
        _secure(state, who, state.copies[uav.first_copy + uav.sending + place].plain)
    if total:
        wait_s = model.deadline_s[policy, round, missing] + load * model.admission[policy, 2]
        _push(state, ready_s, _ARRIVAL, who)
        _push(state, (ready_s + wait_s) * (1 + 1e-12), _DEADLINE, who)
    state.accounts[policy, round, ENTERED] += 1
    state.accounts[policy, round, OFFLOADED] += total > 0
    state.accounts[policy, round, LOCAL_COPIES] += own
    state.accounts[policy, round, LOCAL_SECONDS] += own * job.local_s
    uav.value += own * (job.per_local_copy + job.per_local_second * job.local_s)
    uav.value += job.per_round * (total > 0) + job.penalty * (round == rounds - 1)


@subroutine
def _secure(state: State, who: int, plain: int) -> None:
    uav = state.uavs[who]
    if plain == _NONE:
        uav.secured += 1
    elif not state.marks[who, plain]:
        state.marks[who, plain] = _SECURED
        uav.secured, uav.plain_secured = uav.secured + 1, uav.plain_secured + 1


@subroutine
def _site_of(model: Model, state: State, copy: Any) -> Any:
    return model.links[state.uavs[copy.uav].policy, copy.link].site


@subroutine
def _serve(model: Model, state: State, number: int, now_s: float, world: Any) -> None:
    """``world`` is the luck of the trouble that lasts, and the time at which the period began."""
    station, site, server = state.stations[number], model.sites[number], 0
    while station.first != _NONE and station.busy < site.servers:
        place, copy = station.first, state.copies[station.first]
        station.first = copy.next
        if not copy.out:
            continue
        while state.busy[site.first_server + server]:
            server += 1
        copy.server, station.busy = site.first_server + server, station.busy + 1
        state.busy[copy.server], copy.lost = True, _uniform(copy.luck, 0) < site.loss
        delay, slow, at_s = _uniform(copy.luck, 1), _uniform(copy.luck, 2), world[1] + now_s
        if site.interval_s:
            laps = at_s / site.interval_s / site.delays
            delay = (laps + _uniform(_mixed(world[0], 3 * number + 1), int(laps))) % 1
        if site.slow_spell_s:
            slow = _uniform(
                _mixed(_mixed(world[0], 3 * number + 2), server), int(at_s / site.slow_spell_s)
            )
        time_s = model.links[state.uavs[copy.uav].policy, copy.link].server_s
        time_s += model.delays_s[site.first_delay + int(delay * site.delays)]
        time_s *= site.scale * (site.slow_factor if slow < site.slow else 1.0)
        _push(state, now_s + time_s / model.speeds[copy.server], _RESULT, place)


@subroutine
def _end(model: Model, state: State, copy: Any) -> None:
    station = state.stations[_site_of(model, state, copy)]
    copy.out, station.queued = 0, station.queued - 1
    if copy.server != _NONE:
        state.busy[copy.server], station.busy = False, station.busy - 1


@subroutine
def _arrive(model: Model, state: State, who: int) -> None:
    uav = state.uavs[who]
    for place in range(uav.first_copy + uav.sending, uav.first_copy + uav.copies):
        copy = state.copies[place]
        if copy.link != _NONE:
            station = state.stations[_site_of(model, state, copy)]
            if station.first == _NONE:
                station.first = place
            else:
                state.copies[station.last].next = place
            station.last, copy.next = place, _NONE


@subroutine
def _take(model: Model, state: State, copy: Any) -> Any:
    """A copy has ended. Gives whether its UAV now has enough."""
    uav = state.uavs[copy.uav]
    if copy.link != _NONE:
        _end(model, state, copy)
        if copy.lost:
            return False
        way = model.links[uav.policy, copy.link]
        state.accounts[uav.policy, uav.round, SENT + len(state.admitted) + copy.link] += 1
        uav.value, uav.energy_j = uav.value + way.per_received, uav.energy_j + way.receive_j
        _secure(state, copy.uav, copy.plain)
    if copy.plain == _NONE:
        uav.in_hand += 1
    elif state.marks[copy.uav, copy.plain] != _IN_HAND:
        state.marks[copy.uav, copy.plain] = _IN_HAND
        uav.in_hand, uav.plain_in_hand = uav.in_hand + 1, uav.plain_in_hand + 1
    job = model.jobs[uav.policy]
    return uav.in_hand >= job.k or uav.plain_in_hand >= job.plain


@subroutine
def _finish(model: Model, state: State, who: int, now_s: float) -> Any:
    """Cancels the job's copies, and gives its latency."""
    uav = state.uavs[who]
    job, enough_s, uav.done = model.jobs[uav.policy], max(now_s, uav.ready_s), 1
    for place in range(uav.first_copy, uav.first_copy + uav.copies):
        copy = state.copies[place]
        if copy.out and copy.link != _NONE:
            _end(model, state, copy)
    undone_s, latency_s = max(0.0, uav.local_free_s - enough_s), enough_s + job.decode_s
    state.accounts[uav.policy, uav.local_round, LOCAL_SECONDS] -= undone_s
    state.accounts[uav.policy, uav.round, SECONDS] += enough_s - uav.started_s
    uav.value += job.per_job + job.per_second * latency_s - job.per_local_second * undone_s
    uav.energy_j += job.hover_w * latency_s
    return latency_s


@subroutine
def _reset(state: State, who: int, policy: int) -> None:
    uav = state.uavs[who]
    uav.policy, uav.round, uav.first_copy = (
        policy,
        _NONE,
        who * (len(state.copies) // len(state.uavs)),
    )
    uav.done = uav.copies = uav.next_index = uav.local_round = 0
    uav.in_hand = uav.plain_in_hand = uav.secured = uav.plain_secured = 0
    uav.ready_s = uav.local_free_s = uav.value = uav.energy_j = 0.0
    for index in range(state.marks.shape[1]):
        state.marks[who, index] = 0


@lean_kernel
def play(
    model: Model,
    state: State,
    policies: Integers,
    turns: Integers,
    numbers: Integers,
    seed: int,
    flight_periods: int,
    period_s: float,
    results: Doubles,
) -> None:
    """Fills ``results`` by measure, period and UAV. A period's luck goes by its number.

    Trouble lasts through a flight, and each flight meets its own.
    """
    fleet = policies.shape[1]
    for period in range(len(policies)):
        luck = _mixed(seed, numbers[period])
        flight, within = divmod(numbers[period], flight_periods)
        trouble = _mixed(_mixed(seed, _NONE), flight)
        world = (
            trouble,
            1e6 * _uniform(trouble, _NONE) + (within + _uniform(luck, _NONE)) * period_s,
        )
        for number in range(len(state.stations)):
            state.stations[number].link_free_s, state.stations[number].first = 0.0, _NONE
        state.pending[0], flying, started = 0, fleet, 0
        while flying:
            if started < fleet:
                now_s, kind, who, started = 0.0, _DEADLINE, turns[period, started], started + 1
                _reset(state, who, policies[period, who])
            else:
                now_s, kind, who = _pop(state)
            place, who = who, state.copies[who].uav if kind == _RESULT else who
            uav = state.uavs[who]
            if uav.done:
                continue
            if kind == _DEADLINE:
                _open_round(model, state, who, now_s, luck, world)
                continue
            if kind == _ARRIVAL:
                _arrive(model, state, who)
            elif _take(model, state, state.copies[place]):
                results[LATENCY_S, period, who] = _finish(model, state, who, now_s)
                results[VALUE, period, who], results[ENERGY_J, period, who] = (
                    uav.value,
                    uav.energy_j,
                )
                flying -= 1
            for link in range(len(state.admitted)):
                number = model.links[uav.policy, link].site
                if number != _NONE and state.stations[number].first != _NONE:
                    _serve(model, state, number, now_s, world)
