"""What other layers use of this one. It is outside the compatibility promise."""

from typing import TYPE_CHECKING

from skydot._base.lazy import loader

from ._model.costs import JobCosts, crash_cost, job_costs, on_demand_cost, reservation_cost
from ._model.distribution import Distribution
from ._model.fleets import price_reservation
from ._model.flight import Deployment, FlightState, flight_state, handovers
from ._model.job_bill import JobBill
from ._model.latency import Latency, correlation_time_s, delay_s, finished_by, median_s
from ._model.periods import alike_periods, losses_in, sizes_in, wind_in
from ._model.physics import uplink_rates_bit_s
from ._model.route import Point, Route, trajectory
from ._model.scenario import (
    Cut,
    deadline_stretch,
    default_method,
    has_latencies,
    has_routes,
    jobs_in,
    largest_type,
    latency_at,
    recovery_threshold,
    routes_of,
    scenario_dict,
    speeds_at,
    station_names,
    type_named,
)
from ._model.scenario_file import ScenarioLike, built_in_text, parse_change, plain, read_sections
from ._model.tally import COST_KINDS
from ._model.uploads import Upload, Uploads, fair_share, sent_times_s
from ._plan import (
    MODEL_VERSION,
    Admission,
    Decision,
    Forecast,
    Schedule,
    deployments_in,
    forecast_cost_and_energy,
    schedules_for,
    stations_by_uav,
    with_radio_model,
)
from ._programs.evaluate import evaluate, follow
from ._programs.tree import Node, Order, build_tree

if TYPE_CHECKING:
    from ._adaptive import replan
    from ._planning import METHODS, played_out, reservations_only
    from ._programs.reservation import reserve
    from ._solver import Solver
else:  # These load Pyomo.
    __getattr__ = loader(__name__)
