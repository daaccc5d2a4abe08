"""Later rounds for the all-offload baseline, under latencies.

Its tree has later stages only for the losses that the scenario's ``[shortfall]`` foresees. Under
latencies any number of copies can be late, and the baseline's rule is to offload those again.
"""

from skydot.planner._plan import Decision, Schedule

from .tree import FIRST_SPLIT


def offloading_again(schedule: Schedule, stages: int) -> Schedule:
    """Each later round sends what is missing to the station that got most of the first."""
    firsts = [each for each in schedule.decisions if each.stage == FIRST_SPLIT]
    nodes = 1 + max(each.node or 0 for each in schedule.decisions)
    later = [
        _again(first, stage, missing, nodes)
        for first in firsts
        for stage in range(FIRST_SPLIT + 1, stages + 1)
        for missing in range(1 + _plain_saving(first), first.code.threshold + 1)
        if first.offload
    ]
    return schedule.model_copy(update={"decisions": (*firsts, *later)})


def _plain_saving(first: Decision) -> int:
    """How many copies fewer than k the job needs, if it makes only plain ones."""
    return max(0, first.code.threshold - first.local - sum(first.offload.values()))


def _again(first: Decision, stage: int, missing: int, nodes: int) -> Decision:
    """The decisions of one stage share a node, whose number is ``nodes`` above its parent's."""
    node = (first.node or 0) + (stage - FIRST_SPLIT) * nodes
    station = max(first.offload, key=first.offload.__getitem__)
    orders = {"local": 0, "offload": {station: missing - _plain_saving(first)}}
    place = {"stage": stage, "missing": missing, "node": node, "parent": node - nodes}
    return first.model_copy(update=orders | place | {"probability": 0.0})
