import pytest
from hypothesis import given
from hypothesis import strategies as st

from skydot import FixedPolicy, InputError, Policy, PolyDot, Situation, SparePolicy, Split
from skydot.runtime._rounds.machine import Job, Machine
from skydot.runtime._rounds.messages import (
    ComputeLocally,
    DeadlinePassed,
    Decode,
    Failed,
    Offload,
    Returned,
    StartTimer,
)

STATIONS = {"north": 4, "south": 2}


def machine_for(policy, code=None, extra_needed=0):
    """``extra_needed`` stands for a tolerance that k copies cannot meet."""
    code = code or PolyDot(1, 2)

    def shortfall(copies):
        plain = set(copies) >= set(range(code.plain_copies))
        enough = len(copies) >= code.threshold + extra_needed
        return 0 if plain or enough else max(1, code.threshold - len(copies))

    return Machine(Job(code, (8, 8, 8), STATIONS, shortfall, lambda *_: 1.0), policy)


def north(*counts):
    return FixedPolicy(Split(offload={"north": count}) for count in counts)


def test_decodes_at_the_first_usable_set():
    machine = machine_for(north(6))
    assert machine.start() == [*(Offload(n, n, 1, "north") for n in range(6)), StartTimer(1, 1.0)]
    assert [machine.handle(Returned(n)) for n in (5, 1, 1, 2)] == [[]] * 4
    assert machine.handle(Returned(4)) == [Decode((5, 1, 2, 4))]
    assert machine.handle(Returned(0), DeadlinePassed(1)) == []


def test_a_second_round_sends_fresh_copies_and_late_results_still_count():
    machine = machine_for(north(4, 2))
    machine.start()
    machine.handle(Returned(0), Returned(1))
    assert machine.handle(DeadlinePassed(1))[:2] == [
        Offload(4, 4, 2, "north"),
        Offload(5, 5, 2, "north"),
    ]
    assert machine.rounds[1].shortfall == 2
    assert machine.handle(Returned(3), Returned(5))[0] == Decode((0, 1, 3, 5))


def test_a_rejected_result_is_replaced_and_cannot_come_back():
    machine = machine_for(north(5, 1))
    machine.start()
    machine.handle(*map(Returned, range(4)))
    assert machine.reject([1]) == []  # The spare copy is still out.
    assert machine.handle(Returned(1)) == []
    assert machine.handle(Returned(4))[0] == Decode((0, 2, 3, 4))
    assert machine.reject([4])[0] == Offload(5, 5, 2, "north")


def test_does_not_wait_once_the_round_cannot_succeed():
    machine = machine_for(north(5))
    machine.start()
    assert machine.handle(Failed(0)) == []
    assert machine.handle(Failed(1)) == [ComputeLocally(5, 5)]
    assert machine.rounds[1].cause == "failure"


def test_local_work_is_ordered_first_and_has_no_deadline():
    machine = machine_for(FixedPolicy([Split(3, {"south": 1}, deadline_s=7)]))
    commands = machine.start()
    assert [type(each) for each in commands] == [ComputeLocally] * 3 + [Offload, StartTimer]
    assert commands[-1].deadline_s == 7
    assert machine.handle(DeadlinePassed(1)) == [ComputeLocally(4, 4)]


def test_inaccurate_copies_are_a_shortfall():
    machine = machine_for(north(5, 1), extra_needed=1)
    machine.start()
    machine.handle(*map(Returned, range(1, 5)))
    assert machine.handle(DeadlinePassed(1))[0] == Offload(5, 5, 2, "north")
    assert machine.rounds[1].cause == "accuracy"


def test_finishing_locally_needs_only_the_plain_copies():
    commands = machine_for(FixedPolicy([]), PolyDot(2, 2)).start()
    assert commands == [ComputeLocally(n, n) for n in range(8)]


def test_a_policy_that_errs_is_told_how():
    class Careless(Policy):
        def decide(self, situation):
            return 4

    with pytest.raises(InputError, match="must return a Split or None, got 4"):
        machine_for(Careless()).start()
    with pytest.raises(InputError, match="unknown station 'nort'; did you mean 'north'"):
        machine_for(FixedPolicy([Split(offload={"nort": 4})])).start()


def test_spare_policy_spreads_by_size_and_avoids_losses():
    def decide(**known):
        return SparePolicy().decide(
            Situation(code=PolyDot(), shape=(8, 8, 8), stations=STATIONS, **known)
        )

    assert decide(round=1, shortfall=4).offload == STATIONS
    assert decide(round=2, shortfall=1, lost={"north": 4}).offload == {"south": 2}


splits = st.builds(
    Split, st.integers(0, 3), st.dictionaries(st.sampled_from(list(STATIONS)), st.integers(0, 8))
)
policies = st.one_of(
    st.builds(FixedPolicy, st.lists(splits, max_size=4)),
    st.builds(
        SparePolicy,
        st.none() | st.integers(0, 3),
        local=st.integers(0, 5),
        rounds=st.integers(0, 4),
    ),
)
codes = st.sampled_from([PolyDot(1, 1), PolyDot(1, 2), PolyDot(3, 1), PolyDot(2, 2)])


@given(policies, codes, st.sampled_from([0, 0, 1, 10**6]), st.randoms(use_true_random=False))
def test_any_order_of_events_ends_in_one_decodable_set(policy, code, extra_needed, random):
    machine = machine_for(policy, code, extra_needed)
    shortfall = machine.job.shortfall
    orders, returned, failed, expired, decoded = {}, set(), set(), set(), []
    certain, possible = [], []  # Events that must come some time, and those that merely may.

    def obey(commands):
        for command in commands:
            match command:
                case ComputeLocally(ticket):
                    orders[ticket] = command
                    certain.append(Returned(ticket))
                case Offload(ticket, index):
                    again = index in {order.index for order in orders.values()}
                    assert not again or index < code.plain_copies < code.threshold
                    assert command.round <= policy.rounds
                    orders[ticket] = command
                    possible.extend([Returned(ticket), Failed(ticket)])
                case StartTimer(round):
                    certain.append(DeadlinePassed(round))
                case Decode(tickets):
                    decoded.append(tickets)

    def copies(tickets):
        return {orders[ticket].index for ticket in tickets}

    obey(machine.start())
    for _ in range(1000):
        on_time = {
            ticket
            for ticket, order in orders.items()
            if isinstance(order, ComputeLocally) or not (ticket in failed or order.round in expired)
        }
        assert not shortfall(copies(on_time | returned)), "waiting on a round that cannot succeed"
        events = [random.choice(possible) for _ in range(random.randrange(3)) if possible]
        if not events:
            events = [certain.pop(random.randrange(len(certain)))]
            possible.extend(events)
        returned |= {event.ticket for event in events if isinstance(event, Returned)}
        failed |= {event.ticket for event in events if isinstance(event, Failed)}
        expired |= {event.round for event in events if isinstance(event, DeadlinePassed)}
        obey(machine.handle(*events))
        assert bool(decoded) == (shortfall(copies(returned)) == 0)
        if decoded:
            break

    (tickets,) = decoded
    assert set(tickets) <= returned
    assert len(copies(tickets)) == len(tickets)
    assert shortfall(copies(tickets)) == 0
    assert machine.handle(*possible) == []
