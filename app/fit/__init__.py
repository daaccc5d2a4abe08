"""Scenario sections from measurements, for ``skydot fit`` and ``skydot calibrate``."""

from ._demand import fit_demand
from ._fitted import Fitted
from ._latency import fit_latency
from ._wind import fit_wind

__all__ = ["Fitted", "fit_demand", "fit_latency", "fit_wind"]
