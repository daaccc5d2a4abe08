import pytest
from hypothesis import given
from hypothesis import strategies as st

from skydot import FixedPolicy, InputError, Policy, PolyDot, Situation, SparePolicy, Split
from skydot.runtime._core.messages import (
    Compute,
    Finish,
    ProductRejected,
    SetTimer,
    TaskFailed,
    TaskReturned,
    TimerFired,
)
from skydot.runtime.internal import Rounds, RoundsSetup

STATIONS = {"north": 4, "south": 2}


def strategy_for(policy, code=None, extra_needed=0):
    """``extra_needed`` stands for a tolerance that k copies cannot meet."""
    code = code or PolyDot(1, 2)

    def shortfall(copies):
        plain = set(copies) >= set(range(code.plain_copies))
        enough = len(copies) >= code.threshold + extra_needed
        return 0 if plain or enough else max(1, code.threshold - len(copies))

    return Rounds(RoundsSetup(code, (8, 8, 8), STATIONS, shortfall, lambda *_: 1.0), policy)


def tell(strategy, *events):
    return strategy.handle(0.0, events)


def north(*counts):
    return FixedPolicy(Split(offload={"north": count}) for count in counts)


def test_decodes_at_the_first_usable_set():
    strategy = strategy_for(north(6))
    assert tell(strategy) == [*(Compute(n, 1, n, "north") for n in range(6)), SetTimer(1, 1.0)]
    assert [tell(strategy, TaskReturned(n)) for n in (5, 1, 1, 2)] == [[]] * 4
    assert tell(strategy, TaskReturned(4)) == [Finish((5, 1, 2, 4))]
    assert tell(strategy, TaskReturned(0), TimerFired(1)) == []


def test_a_second_round_sends_fresh_copies_and_late_results_still_count():
    strategy = strategy_for(north(4, 2))
    tell(strategy)
    tell(strategy, TaskReturned(0), TaskReturned(1))
    assert tell(strategy, TimerFired(1))[:2] == [
        Compute(4, 2, 4, "north"),
        Compute(5, 2, 5, "north"),
    ]
    assert strategy.rounds[1].shortfall == 2
    assert tell(strategy, TaskReturned(3), TaskReturned(5))[0] == Finish((0, 1, 3, 5))


def test_a_rejected_result_is_replaced_and_cannot_come_back():
    strategy = strategy_for(north(5, 1))
    tell(strategy)
    tell(strategy, *map(TaskReturned, range(4)))
    assert tell(strategy, ProductRejected((1,))) == []  # The spare copy is still out.
    assert tell(strategy, TaskReturned(1)) == []
    assert tell(strategy, TaskReturned(4))[0] == Finish((0, 2, 3, 4))
    assert tell(strategy, ProductRejected((4,)))[0] == Compute(5, 2, 5, "north")


def test_does_not_wait_once_the_round_cannot_succeed():
    strategy = strategy_for(north(5))
    tell(strategy)
    assert tell(strategy, TaskFailed(0)) == []
    assert tell(strategy, TaskFailed(1)) == [Compute(5, 2, 5, None)]
    assert strategy.rounds[1].cause == "failure"


def test_local_work_is_ordered_first_and_has_no_deadline():
    strategy = strategy_for(FixedPolicy([Split(3, {"south": 1}, deadline_s=7)]))
    commands = tell(strategy)
    assert [each.station for each in commands[:-1]] == [None] * 3 + ["south"]
    assert commands[-1] == SetTimer(1, 7)
    assert tell(strategy, TimerFired(1)) == [Compute(4, 2, 4, None)]


def test_inaccurate_copies_are_a_shortfall():
    strategy = strategy_for(north(5, 1), extra_needed=1)
    tell(strategy)
    tell(strategy, *map(TaskReturned, range(1, 5)))
    assert tell(strategy, TimerFired(1))[0] == Compute(5, 2, 5, "north")
    assert strategy.rounds[1].cause == "accuracy"


def test_finishing_locally_needs_only_the_plain_copies():
    commands = tell(strategy_for(FixedPolicy([]), PolyDot(2, 2)))
    assert commands == [Compute(n, 1, n, None) for n in range(8)]


def test_a_policy_that_errs_is_told_how():
    class Careless(Policy):
        def decide(self, situation):
            return 4

    with pytest.raises(InputError, match="must return a Split or None, got 4"):
        tell(strategy_for(Careless()))
    with pytest.raises(InputError, match="unknown station 'nort'; did you mean 'north'"):
        tell(strategy_for(FixedPolicy([Split(offload={"nort": 4})])))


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


@given(
    policies,
    codes,
    st.sampled_from([0, 0, 1, 10**6]),
    st.integers(0, 3),
    st.randoms(use_true_random=False),
)
def test_any_order_of_events_ends_in_one_decodable_set(
    policy, code, extra_needed, rejections, random
):
    strategy = strategy_for(policy, code, extra_needed)
    shortfall = strategy.setup.shortfall
    orders, returned, failed, expired, decoded = {}, set(), set(), set(), []
    rejected = set()
    certain, possible = [], []  # Events that must come some time, and those that merely may.

    def obey(commands):
        for command in commands:
            match command:
                case Compute(task, station=None):
                    orders[task] = command
                    certain.append(TaskReturned(task))
                case Compute(task, _, index):
                    again = index in {order.work for order in orders.values()}
                    assert not again or index < code.plain_copies < code.threshold
                    assert command.round <= policy.rounds
                    orders[task] = command
                    possible.extend([TaskReturned(task), TaskFailed(task)])
                case SetTimer(round):
                    certain.append(TimerFired(round))
                case Finish(tasks):
                    decoded.append(tasks)

    def copies(tasks):
        return {orders[task].work for task in tasks if task not in rejected}

    obey(tell(strategy))
    for _ in range(1000):
        on_time = {
            task
            for task, order in orders.items()
            if not order.station or not (task in failed or order.round in expired)
        }
        assert not shortfall(copies(on_time | returned)), "waiting on a round that cannot succeed"
        events = [random.choice(possible) for _ in range(random.randrange(3)) if possible]
        if not events:
            events = [certain.pop(random.randrange(len(certain)))]
            possible.extend(events)
        returned |= {event.task for event in events if isinstance(event, TaskReturned)}
        failed |= {event.task for event in events if isinstance(event, TaskFailed)}
        expired |= {event.round for event in events if isinstance(event, TimerFired)}
        obey(tell(strategy, *events))
        assert bool(decoded) == (shortfall(copies(returned)) == 0)
        while rejections and decoded and (sent := [n for n in decoded[0] if orders[n].station]):
            blamed = random.sample(sent, random.randint(0, len(sent)))  # With none, all count.
            rejected.update(blamed or sent)
            rejections -= 1
            decoded.clear()
            obey(tell(strategy, ProductRejected(tuple(blamed))))
            assert bool(decoded) == (shortfall(copies(returned)) == 0)
        if decoded:
            break

    (tasks,) = decoded
    assert set(tasks) <= returned - rejected
    assert len(copies(tasks)) == len(tasks)
    assert shortfall(copies(tasks)) == 0
    assert tell(strategy, *possible) == []
