import numpy as np
import pytest
import scipy.stats
from reference import shared_file
from streams import virtual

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


def occupied_s(text, compute_s, at_s=0.0, server="bs1/1", job=1):
    return draw(parse(text), Trip(1, job, 1, "bs1", 0, server, 0, at_s=at_s)).occupied_s(compute_s)


def test_a_speed_grows_with_the_work():
    assert occupied_s("speed:25%", 3) == pytest.approx(12)
    assert occupied_s("speed:0.5 + speed:0.1@bs1/1", 3) == pytest.approx(60)
    assert occupied_s("speed:0.1@bs1/2", 3) == 3


def test_spells_last_and_belong_to_their_server():
    def slow(into_s, **where):
        times_s = (
            occupied_s("spells:0.1,0.2,5", 0.01, 5 * n + into_s, **where) for n in range(999)
        )
        return [time_s > 0.05 for time_s in times_s]

    assert slow(0.1) == slow(4.5, job=2) != slow(0.1, server="bs1/2")
    assert np.mean(slow(0.1)) == pytest.approx(0.2, abs=0.04)


def test_a_trace_is_replayed_in_order(tmp_path):
    (tmp_path / "t.txt").write_text("sent(ms) delay(ms)\n0 10\n500 10\n1000 10\n1500 20\n2000 40\n")
    text = f"replay:{tmp_path}/t.txt"
    seen = [round(occupied_s(text, 0.001, 0.5 * n + 0.1) * 1000) for n in range(10)]
    assert seen[seen.index(2) :][:5] == [2, 4, 1, 1, 1]
    assert occupied_s(text, 0.5 * (3 + 1 / 2 + 1 / 4)) == pytest.approx(2.5)


def test_slowness_lasts_on_the_5g_trace():
    model = parse(f"replay:{shared_file('latency/rural_5g.txt')}")
    assert model.step_s == pytest.approx(0.055, abs=0.003)
    trips = (Trip(1, 1, 1, "bs1", 0, "bs1/1", 0, at_s=n * model.step_s) for n in range(0, 4000, 2))
    times_s = np.log([draw(model, trip).occupied_s(1e-6) for trip in trips])
    assert np.corrcoef(times_s[1:], times_s[:-1])[0, 1] > 0.7


def test_a_stations_copies_queue_on_its_uplink():
    def elapsed_s(stations):
        return virtual(stations, "uplink:8Mbps").run((500, 500, 500)).elapsed_s

    assert elapsed_s({"bs1": 4}) > 3 * 8 * 500**2 / 1e6  # A, B and C, at a million bytes a second.
    assert elapsed_s({f"bs{n}": 1 for n in range(4)}) < 0.7 * elapsed_s({"bs1": 4})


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
        ({"stragglers": "speed:2"}, "from 1e-6 to 1, got 2"),
        ({"stragglers": "spells:0.1,0.2"}, "write spells:SHARE,P,TIME"),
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
