"""Numbering the classes of job that a slot may bring. Each class gets a policy of its own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Doubles, Integers, Shape
from skydot.planner._model.flight import Deployment

from .limits import JobAttributes
from .workload import SampledPeriods, SlotWorkload


class JobClass(NamedTuple):
    demand: int
    uav: int
    flown: Deployment  # After a crash, its type is not the one reserved.
    shape: Shape
    chance: float  # That the job has this shape, in a period with this demand.


class JobClasses:
    """Every class that can occur when each UAV reserves one of its ``choices``.

    A class's number is its index in ``members``. The numbers run by UAV, flying type and route,
    demand and shape, and ``by_uav`` has each UAV's classes.
    """

    def __init__(self, workload: SlotWorkload, choices: Sequence[Sequence[Deployment]]) -> None:
        self.workload, self.choices = workload, choices
        self.members: list[JobClass] = []
        self.by_uav: list[list[JobClass]] = []
        self._first: dict[tuple[int, Deployment], list[int]] = {}  # The first shape's, by demand.
        for uav, allowed in enumerate(choices):
            start = len(self.members)
            flying = [each for reserved in allowed for each in workload.flying(uav, reserved)]
            for flown in dict.fromkeys(flying):
                first = self._first[uav, flown] = []
                for demand, sizes in enumerate(workload.sizes):
                    first.append(len(self.members))
                    for shape, chance in sizes[uav].items():
                        self.members.append(JobClass(demand, uav, flown, shape, chance))
            self.by_uav.append(self.members[start:])
        jobs = [(each.uav, each.flown.uav_type, each.shape) for each in self.members]
        self.attributes = JobAttributes.of(jobs)
        self.demands = np.array([each.demand for each in self.members])
        self._shape_chances = np.array([each.chance for each in self.members])

    def numbers(self, demand: int, uav: int, flown: Deployment) -> range:
        """The classes that differ only in their shape."""
        first = self._first[uav, flown][demand]
        return range(first, first + len(self.workload.sizes[demand][uav]))

    def chances(self, reserved: Sequence[Deployment]) -> Doubles:
        """The probability of each class in a period with its demand, given the reservations."""
        flying = np.zeros(len(self.members))
        for uav, own in enumerate(reserved):
            for flown, chance in self.workload.flying(uav, own).items():
                first, last = (self.numbers(demand, uav, flown) for demand in (0, -1))
                flying[first.start : last.stop] = chance
        return np.asarray(flying * self._shape_chances)

    def classify(self, draws: SampledPeriods, reserved: Sequence[Deployment]) -> Integers:
        """The class of each sampled job, by period and UAV."""
        calm = [self._first.get((uav, own)) for uav, own in enumerate(reserved)]
        windy = [
            self._first.get((uav, Deployment(self.workload.largest, own.route)))
            for uav, own in enumerate(reserved)
        ]
        # A weather that never occurs has no classes, so the other stands in.
        firsts = np.array([(c or w, w or c) for c, w in zip(calm, windy, strict=True)])
        uavs, winds = np.arange(len(reserved)), draws.strong_wind.astype(np.int64)
        return np.asarray(firsts[uavs, winds, draws.demand[:, np.newaxis]] + draws.size)
