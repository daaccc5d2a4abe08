import numpy as np
import pytest
import scipy.stats
from reference import shared_file

from skydot import Cluster, InputError
from skydot.cluster.internal import draw
from skydot.cluster.stragglers import Drop, Link, ShiftedExponential, Slow, Trace, Trip, parse


def effects(text, count=4000, station="bs1", server="bs1/1", place=0):
    model = parse(text)
    return [draw(model, Trip(1, job, 1, station, place, server, 1000)) for job in range(count)]


def durations(text, **where):
    return np.array([effect.duration_s(0.0) for effect in effects(text, **where)])


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("exp:0.1,300ms", scipy.stats.expon(0.1, 0.3)),
        ("pareto:0.2,1.5", scipy.stats.pareto(1.5, scale=0.2)),
        ("exp:0,1+exp:0,1", scipy.stats.gamma(2)),
    ],
)
def test_service_times_follow_their_law(text, law):
    assert scipy.stats.kstest(durations(text), law.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("text", "field", "share"),
    [
        ("drop:0.3", "dropped", 0.3),
        ("drop:0.5+outage:50%", "dropped", 0.75),
        ("crash:0.1", "crash", 0.1),
        ("duplicate:0.2", "duplicated", 0.2),
    ],
)
def test_mishaps_have_their_probability(text, field, share):
    assert np.mean([getattr(effect, field) for effect in effects(text)]) == pytest.approx(
        share, abs=0.025
    )


def test_slow_down_multiplies_service_but_not_the_link():
    times = durations("link:8kbps,0.5 + delay:0.3 + slow:10,0.1")
    np.testing.assert_allclose(np.unique(times), [1.5 + 0.3, 1.5 + 3])
    assert effects("slow:3", count=1)[0].duration_s(2.0) == 6.0


def test_an_outage_takes_all_of_a_station_and_a_drop_does_not():
    def lost(text, place):
        return [effect.dropped for effect in effects(text, 100, place=place)]

    assert lost("outage:0.5", 0) == lost("outage:0.5", 1)
    assert lost("drop:0.5", 0) != lost("drop:0.5", 1)


def test_models_stay_in_their_place():
    text = "delay:1@bs1 + delay:2@bs1/2 + delay:4@bs2"
    assert durations(text, count=1) == 1
    assert durations(text, count=1, server="bs1/2") == 3
    assert durations(text, count=1, station="bs2", server="bs2/2") == 4


def test_text_and_objects_agree():
    expected = ShiftedExponential(1000, 0.002) + Slow(2).at("bs2/1") + Link(6e6) + Drop(0.25)
    assert parse("exp:1e+3,2ms+slow:2@bs2/1 + link:6Mbps+drop:25%") == expected


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1.5\n2.5\n", "", (1.5, 2.5)),
        ("wait_ms,work_s\n1500,3\n2500,4\n", "", (1.5, 2.5)),
        ("Run 7\n\nid;time (ms)\n1;1500,0\n2;2500,0\n", ",time (ms),2", (3.0, 5.0)),
    ],
)
def test_traces(tmp_path, content, options, expected):
    (tmp_path / "t.csv").write_text(content, "utf-16")
    text = f"trace:{tmp_path}/t.csv{options}"
    assert parse(text) == Trace(expected)
    assert set(durations(text, count=50)) == set(expected)


def test_a_real_trace():
    times = parse(f"trace:{shared_file('latency/cloud_functions.csv')}").times_s
    assert (len(times), round(np.median(times), 1)) == (200, 4.7)


def test_a_bad_latency_names_its_line(tmp_path):
    (tmp_path / "t.csv").write_text("ms\n1\n-2\n")
    with pytest.raises(InputError, match="line 3: '-2' is not a latency"):
        parse(f"trace:{tmp_path}/t.csv")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stragglers": "dorp:0.3"}, "did you mean 'drop'"),
        ({"stragglers": "drop:30"}, "between 0 and 1, got 30"),
        ({"stragglers": "drop"}, "write drop:P"),
        ({"stragglers": "drop:0.1,slow:2"}, r"join models with \+"),
        ({"stragglers": "delay:5min"}, "'5min' is not a number"),
        ({"stragglers": "delay:nan"}, "finite"),
        ({"stragglers": "trace:absent.csv"}, "absent.csv: No such file"),
        ({"stragglers": "drop:1@bs2"}, "name 'bs2', but the cluster has bs1"),
        ({"stragglers": 0.3}, "must be text"),
        ({"servers": 0}, "servers must be at least 1, got 0"),
        ({"servers": 2, "stations": 3}, "stations must be at most 2"),
        ({"servers": 3, "stations": {"a": 2}}, "the stations have 2"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"address": "somewhere"}, "HOST:PORT"),
    ],
)
def test_a_bad_cluster_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Cluster(**options)
