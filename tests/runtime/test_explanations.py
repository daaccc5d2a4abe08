"""Waves, estimates, and what reports and clusters say, on real Ray. Nothing is timed."""

import json

import numpy as np
import pytest
import scipy.sparse
from reference import assert_product

from skydot import Cluster, ClusterError, InputError, Master, PolyDot
from skydot.cluster.internal import dispatcher_of


@pytest.fixture(scope="module")
def delayed():
    with Cluster(3, stragglers="exp:40ms,30ms + drop:0.15", seed=1) as cluster:
        yield cluster


def waves(master, a, b, count=3):
    """The results of the first few jobs that are waves."""
    results = (master.run(a, b) for _ in range(40))
    found = (each for each in results if each.report.schedule == "wave")
    return [next(found) for _ in range(count)]


class TestWaves:
    @pytest.mark.parametrize("shape", [(300, 200, 250), (20, 30_000, 30)], ids=str)
    def test_dense_products(self, delayed, rng, shape):
        a, b = rng.normal(size=shape[:2]), rng.normal(size=shape[1:])
        for result in waves(Master(delayed), a, b):
            assert_product(result.product, a, b)
            assert result.log.replay()

    def test_integers_beyond_a_double(self, delayed, rng):
        a, b = rng.integers(-(2**26), 2**26, (2, 200, 200))
        for result in waves(Master(delayed), a, b):
            np.testing.assert_array_equal(result.product, a @ b, strict=True)

    def test_a_sparse_product(self, delayed, rng):
        a = scipy.sparse.random_array((3000, 1000), density=0.05, format="csr", random_state=rng)
        b = rng.normal(size=(1000, 60))
        for result in waves(Master(delayed), a, b):
            assert_product(result.product, a.toarray(), b)

    def test_a_memory_budget_rules_them_out(self, delayed, operands):
        waves(Master(delayed), *operands, count=1)
        assert Master(delayed, memory="1GB").run(*operands).report.schedule == "stream"

    def test_awaited_calls_are_cancelled_in_the_end(self, delayed, operands):
        waves(Master(delayed), *operands, count=10)
        while any(server.tasks for server in delayed._pool.servers()):
            pass


class TestEstimate:
    def test_an_unmeasured_cluster_is_probed_without_using_up_a_job(self, delayed, operands):
        with Cluster(2, stragglers="delay:300ms") as cluster:
            assert {row.tasks for row in cluster.measurements().servers} == {0}
            estimate = Master(cluster).estimate((50, 60), (60, 70))
            assert all(row.delay_s > 0.25 for row in cluster.measurements().servers)
            assert Master(cluster).run(*operands).report.job == 1
        assert estimate.limited_by == "delays"
        assert estimate.interval_s[0] < estimate.seconds < estimate.interval_s[1]
        assert estimate.master_alone_s < 0.25 < estimate.seconds
        assert estimate.schedule in str(estimate)
        assert json.loads(json.dumps(estimate.to_dict(), allow_nan=False)) == estimate.to_dict()

    def test_a_job_that_slowed_the_master_does_not_count_for_its_time_alone(self, delayed):
        with Cluster(1) as cluster:
            master, shape = Master(cluster), (2000, 2000)
            before_s = master.estimate(shape, shape).master_alone_s
            for chooser in dispatcher_of(cluster).learned.choosers.values():
                chooser.estimates.observe_master(operations=1e9, compute_s=100)
            assert master.estimate(shape, shape).master_alone_s < 10 * before_s

    def test_a_slow_link_is_named_and_accounts_for_the_time(self, delayed):
        with Cluster(2, stragglers="stationlink:400Mbps") as cluster:
            estimate = Master(cluster).estimate((3000, 100), (100, 3000), dtype="float32")
            (_, host) = cluster.measurements().hosts
        assert estimate.limited_by == "links"
        assert estimate.seconds > 3000**2 * 4 / 50e6  # The product has to come back.
        assert host.receives_bytes_per_s == pytest.approx(50e6, rel=0.2)

    def test_a_product_too_large_for_memory_needs_only_its_shape(self, delayed):
        small, large = (Master(delayed).estimate((n, n), (n, n)) for n in (20_000, 200_000))
        assert large.limited_by == "servers"
        assert large.seconds / small.seconds == pytest.approx(1000, rel=0.2)

    @pytest.mark.parametrize(
        ("a", "b"),
        [
            (np.ones((0, 5)), np.ones((5, 3))),
            ([1, 2, 3], [4, 5, 6]),
            ((100,), (100, 7)),
            ((40, 8, 9), (40, 9, 7)),
            ((3, 700, 700), (3, 700, 700)),
            ((6, 9), (5, 9, 7)),
            (scipy.sparse.eye_array(500, format="csr"), (500, 20)),
            (np.ones((30, 30), complex), np.ones((30, 30), np.float32)),
        ],
    )
    def test_every_kind_of_operand(self, delayed, a, b):
        estimate = Master(delayed).estimate(a, b)
        assert 0 < estimate.interval_s[0] < estimate.seconds < estimate.interval_s[1] < np.inf

    def test_a_master_in_rounds_is_told_of_its_first_round(self, delayed):
        estimate = Master(delayed, PolyDot(1, 2)).estimate((300, 300), (300, 300))
        assert "5 copies, of which 4 must come back" in estimate.schedule
        assert estimate.seconds > 0.04

    @pytest.mark.parametrize(
        ("a", "b", "dtype", "cause"),
        [
            ((3, 4), (5, 6), "f8", "cannot multiply shapes"),
            ((3, -4), (4, 6), "f8", "a length in the shape of a"),
            ((), (4, 6), "f8", "at least one dimension"),
            ((3, 4), (4, 6), "nonsense", "dtype 'nonsense'"),
            ((3, 4), (4, 6), str, "must hold booleans"),
        ],
    )
    def test_bad_input(self, delayed, a, b, dtype, cause):
        with pytest.raises(InputError, match=cause):
            Master(delayed).estimate(a, b, dtype=dtype)

    def test_a_closed_cluster(self, delayed):
        with Cluster(1) as cluster:
            master = Master(cluster)
        with pytest.raises(ClusterError, match="closed"):
            master.estimate((3, 3), (3, 3))
        assert "ended" in str(cluster)


@pytest.mark.parametrize("code", [None, PolyDot(1, 1)], ids=["default", "rounds"])
@pytest.mark.parametrize(
    ("world", "limit", "phase"),
    [
        ("speed:0.002", "servers", "computing"),
        ("stationlink:20Mbps,0,1Gbps", "links", "sending"),
        ("delay:500ms", "delays", "returning"),
    ],
)
def test_a_report_says_where_the_time_went(delayed, rng, code, world, limit, phase):
    with Cluster(1, stragglers=world) as cluster:
        master = Master(cluster, code, deadline=60) if code else Master(cluster, local=False)
        report = master.run(*rng.normal(size=(2, 280, 280))).report
        assert cluster.measurements().servers[0].tasks
    assert report.limited_by == report.to_dict()["limited_by"] == limit
    assert max(report.spent_s, key=report.spent_s.get) == phase
    back = [copy for copy in report.copies if copy.finished_s]
    in_all_s = sum(copy.finished_s - copy.started_s for copy in back)
    assert sum(report.spent_s.values()) == pytest.approx(in_all_s)
    assert phase in {event["name"] for event in report.to_trace()["traceEvents"]}


def test_a_clusters_table_shows_which_server_is_slow_and_keeps_names_as_text(delayed, rng):
    with Cluster(stations={"near": 1, "far": 1}, stragglers="speed:0.02@far") as cluster:
        Master(cluster).estimate((99, 99), (99, 99))
        table, printed, html = cluster.measurements(), str(cluster), cluster._repr_html_()
    rates = {row.name: row.operations_per_s for row in table.servers}
    assert rates["near/1"] > 5 * rates["far/1"]
    assert all("far/1" in text and "GFLOP/s" in text for text in (printed, html))
    named = type(table)((), (table.servers[0]._replace(name="<b>\x1b"),))
    assert "<b>\x1b" not in str(named) + named._repr_html_()
