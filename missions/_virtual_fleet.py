"""A period's masters on the virtual clock."""

from collections.abc import Iterator, Sequence

from skydot.runtime.internal import DeadlinePassed, Machine, Returned, StartTimer, Undecided

from ._network import Network
from ._pace import Flown, Pace
from ._pilots import Brief


def fly_virtually(network: Network, briefs: Sequence[Brief], turns: Sequence[int]) -> list[Flown]:
    flown: list[Flown] = []
    for question in fly_asking(network, briefs, turns, flown):
        raise question
    return flown


def fly_asking(
    network: Network, briefs: Sequence[Brief], turns: Sequence[int], jobs: list[Flown]
) -> Iterator[Undecided]:
    """Fills ``jobs``. It pauses wherever a policy is undecided, which must then order enough."""
    jobs += [
        Flown(Machine(each.job, each.policy), Pace(uav, each.costs), {}, 0.0, 0.0)
        for uav, each in enumerate(briefs)
    ]
    for uav in turns:
        try:
            commands = jobs[uav].machine.start()
        except Undecided as question:
            yield question
            commands = jobs[uav].machine.resume()
        _carry_out(network, jobs[uav], 0.0, commands)
    flying = len(jobs)
    for now_s, pace, number, is_deadline in network.happenings():
        job = jobs[pace.uav]
        machine = job.machine
        if machine.done:
            continue
        if is_deadline:
            try:
                commands = machine.handle(DeadlinePassed(number))
            except Undecided as question:
                yield question
                commands = machine.resume()
        else:
            job.arrived_s[number] = now_s
            after_s = now_s - pace.ready_s[machine.tickets[number].round - 1]
            commands = machine.handle(Returned(number, after_s))
        if machine.done:
            job.enough_s = max(now_s, pace.ready_s[-1])
            job.finished_s = job.enough_s + pace.costs.decode_s
            network.cancel(pace, now_s)
            if not (flying := flying - 1):
                break
        elif commands:
            _carry_out(network, job, now_s, commands)


def _carry_out(network: Network, job: Flown, now_s: float, commands: Sequence[object]) -> None:
    pace = job.pace
    for round in job.machine.rounds[len(pace.ready_s) :]:
        network.open_round(pace, now_s, round.split)
    for command in commands:
        if isinstance(command, StartTimer):
            at_s = network.deadline_at_s(pace, command.round, command.deadline_s)
            network.set_alarm(pace, command.round, max(now_s, at_s))
