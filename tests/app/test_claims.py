"""Each check of `skydot reproduce` can pass and can fail: one change to the studies flips it."""

import copy

import pytest

from skydot.reproduce import studies
from skydot.reproduce._claims import check_claims

pytestmark = pytest.mark.long

# By claim, in order: whether it is reproduced; then a study, which of its rows, and their change.
FLIPS = [
    (True, "figure_10", {"penalty": 3}, {"type": "small"}),
    (False, "figure_10", lambda row: row["penalty"] >= 1.5, {"type": "large"}),
    (True, "figure_11", {"wind_probability": 0, "penalty": 4}, {"type": "medium"}),
    (True, "figure_11", {"wind_probability": 0.5, "penalty": 0}, {"type": "small"}),
    (True, "figure_12", {"offloaded": 10}, {"cost": 1}),
    (False, "figure_12", {"offloaded": 8}, {"stage_3": 5}),
    (True, "table_iv", {"z": 3}, {"table_cost": 99}),
    (True, "table_iv", {"z": 4}, {"table_cost": 99}),
    (True, "table_iv", {"z": 6}, {"table_cost": 99}),
    (True, "table_iv", {"z": 4}, {"servers_bs2": 25}),
    (True, "table_iv", {"z": 3}, {"subscriptions": "bs1 bs2"}),
    (True, "figure_13", {}, {"cost": 5}),
    (True, "figure_14", {}, {"cost": 5}),
    (True, "figure_14", {"z": 4, "hover_factor": 2.5}, {"offloaded": 4}),
    (True, "figure_15", {"z": 6, "probability": 0}, {"cost": 99}),
    (True, "figure_15", {}, {"local": 0}),
    (False, "figure_15", {"z": 6, "probability": 0.5}, {"cost": 99}),
    (True, "figure_15", {"z": 6, "probability": 1}, {"offloaded": 4}),
    (True, "thresholds", {"s": 5}, {"k": 7}),
    (False, "figure_16", {"s": 1}, {"cost": 99}),
    (True, "figure_16", {"s": 4}, {"offloaded": 1, "local": 27}),
    (False, "figure_16", {"s": 1}, {"local_at_480": 16}),
    (True, "figure_17", {"type": "medium"}, {"phase_two": 1}),
    (True, "figure_18", {}, {"evf": 1}),
    (False, "figure_18", {}, {"evf_offloaded": 144}),
]


@pytest.fixture(scope="module")
def solved():
    return {name: solve() for name, solve in studies(0).items()}


@pytest.mark.parametrize("number", range(25))
def test_a_verdict_follows_its_study(solved, number):
    (reproduced, study, where, change), changed = FLIPS[number], copy.deepcopy(solved)
    for row in changed[study]:
        row |= change if (where(row) if callable(where) else where.items() <= row.items()) else {}
    before, after = map(check_claims, (solved, changed))
    assert len(before) == len(FLIPS)
    assert (before[number].verdict != "not reproduced") == reproduced
    assert (after[number].verdict != "not reproduced") != reproduced
