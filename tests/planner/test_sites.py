"""Stations by latitude and longitude."""

import itertools
import math

import pytest

from skydot import InputError, load_scenario
from skydot.planner.internal import built_in_text

ROWS = {"a": (-37.81517, 144.97476), "b": (-37.81524, 144.95256), "c": (-37.8, 144.96)}


def apart_m(one, other):
    (north, east), (north_2, east_2) = (map(math.radians, each) for each in (one, other))
    chord = (
        math.sin((north - north_2) / 2) ** 2
        + math.cos(north) * math.cos(north_2) * math.sin((east - east_2) / 2) ** 2
    )
    return 2 * 6_371_000 * math.asin(math.sqrt(chord))


def from_file(tmp_path, text, changes=None):
    (tmp_path / "sites.csv").write_text(text)
    head = built_in_text("stragglers").partition("[[base_stations]]")[0]
    (tmp_path / "city.toml").write_text(
        head + '[[base_stations]]\nfile = "sites.csv"\nservers = 8\n'
    )
    return load_scenario(tmp_path / "city.toml", changes)


@pytest.mark.parametrize(
    ("header", "row"),
    [("SITE_ID,LATITUDE,LONGITUDE", "{0},{1},{2}"), ("Sites\n\nlng;name;Lat (deg)", "{2};{0};{1}")],
)
def test_distances_are_those_on_the_globe(tmp_path, header, row):
    text = "\n".join([header, *(row.format(name, *place) for name, place in ROWS.items())])
    scenario = from_file(tmp_path, text, {"base_stations.b.servers": 2})
    assert {each.name: each.servers for each in scenario.base_stations} == {"a": 8, "b": 2, "c": 8}
    uav = {"name": "d", "latitude": -37.82, "longitude": 144.97}
    scenario = load_scenario(scenario, {"charging_stations": [uav]})
    places = ROWS | {"d": (-37.82, 144.97)}
    for one, other in itertools.combinations(
        scenario.base_stations + scenario.charging_stations, 2
    ):
        flat_m = math.hypot(one.x_m - other.x_m, one.y_m - other.y_m)
        assert flat_m == pytest.approx(apart_m(places[one.name], places[other.name]), rel=1e-3)


def test_across_the_date_line(tmp_path):
    west, east = from_file(tmp_path, "lat,lon\n0,179.999\n0,-179.999\n").base_stations
    assert (west.name, east.x_m - west.x_m) == ("bs1", pytest.approx(222.4, abs=0.2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,4\n", "must be called latitude, but there is no header"),
        ("lat,lon\n1,2\n1,\n", "line 3: '' is no longitude"),
        ("lat,lon\n144.9,-37.8\n", "line 2: '144.9' is no latitude"),
        ("lat,lon\n-37.8,144.9\n-37.8,144.9\n0,0\n", "bs3: it is .* km from the origin"),
    ],
)
def test_bad_tables(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        from_file(tmp_path, text)
