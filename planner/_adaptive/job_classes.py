"""Numbering the classes of job that a slot may bring. Each class gets a policy of its own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Doubles, Integers, Shape
from skydot.planner._model.scenario import UavType

from .limits import JobAttributes
from .workload import SampledPeriods, SlotWorkload


class JobClass(NamedTuple):
    demand: int
    uav: int
    uav_type: UavType  # The type that flies, which after a crash is not the one reserved.
    shape: Shape
    chance: float  # That the job has this shape, in a period with this demand.


class JobClasses:
    """Every class that can occur when each UAV reserves one of its ``types``.

    A class's number is its index in ``members``. The numbers run by UAV, flying type, demand and
    shape, and ``by_uav`` has each UAV's classes.
    """

    def __init__(self, workload: SlotWorkload, types: Sequence[Sequence[UavType]]) -> None:
        self.workload, self.types = workload, types
        self.members: list[JobClass] = []
        self.by_uav: list[list[JobClass]] = []
        self._type_numbers = {each.name: n for n, each in enumerate(workload.scenario.uav_types)}
        axes = len(workload.demands), workload.fleet_size, len(self._type_numbers)
        self._first = np.zeros(axes, np.int64)
        for uav, allowed in enumerate(types):
            start = len(self.members)
            flying = [each for reserved in allowed for each in workload.flying(uav, reserved)]
            for uav_type in dict.fromkeys(flying):
                for demand, sizes in enumerate(workload.sizes):
                    self._first[demand, uav, self._type_numbers[uav_type.name]] = len(self.members)
                    for shape, chance in sizes[uav].items():
                        self.members.append(JobClass(demand, uav, uav_type, shape, chance))
            self.by_uav.append(self.members[start:])
        self.attributes = JobAttributes.of([(c.uav, c.uav_type, c.shape) for c in self.members])
        self.demands = np.array([each.demand for each in self.members])

    def numbers(self, demand: int, uav: int, uav_type: UavType) -> range:
        """The classes that differ only in their shape."""
        first = int(self._first[demand, uav, self._type_numbers[uav_type.name]])
        return range(first, first + len(self.workload.sizes[demand][uav]))

    def chances(self, reserved: Sequence[UavType]) -> Doubles:
        """The probability of each class in a period with its demand, given the reserved types."""
        flying = [self.workload.flying(uav, each) for uav, each in enumerate(reserved)]
        return np.array([c.chance * flying[c.uav].get(c.uav_type, 0) for c in self.members])

    def classify(self, draws: SampledPeriods, reserved: Sequence[UavType]) -> Integers:
        """The class of each sampled job, by period and UAV."""
        numbers, uavs = self._type_numbers, np.arange(self.workload.fleet_size)
        largest = numbers[self.workload.largest.name]
        types = np.where(draws.strong_wind, largest, [numbers[each.name] for each in reserved])
        return np.asarray(self._first[draws.demand[:, np.newaxis], uavs, types] + draws.size)
