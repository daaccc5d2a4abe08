"""Jobs across emulated links. Expected figures are sums of bytes and of the links' rates."""

import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import assert_product
from streams import virtual

from skydot import Cluster, FixedPolicy, Master, PolyDot, Split
from skydot.cluster.internal import Draws, EmulatedLinks
from skydot.cluster.stragglers import parse
from skydot.coding.internal import Area, Coder, check_operands, weighted_sum, weights_of
from skydot.runtime._strategies.tiles.partition import Hosts, partition
from skydot.runtime._strategies.tiles.region import Region
from skydot.runtime.internal import CopySizes, Hardware, simulate_rounds

N = 4000
SHAPE, OPERAND_BYTES = (N,) * 3, 8 * N * N
FOUR_HOSTS = {f"bs{number}": 2 for number in range(1, 5)}


@pytest.fixture
def moved(monkeypatch):
    """The bytes that have crossed the links, by source and target. None is the master."""
    counts, receive = Counter(), EmulatedLinks.receive

    def counting(links, job, source, target, size_bytes, sent):
        counts[source, target] += size_bytes
        return receive(links, job, source, target, size_bytes, sent)

    monkeypatch.setattr(EmulatedLinks, "receive", counting)
    return counts


def operands_sent(moved, by_master=True):
    """As a multiple of A and B."""
    sent = (n for (source, target), n in moved.items() if target and not (by_master and source))
    return sum(sent) / (2 * OPERAND_BYTES)


class TestStreams:
    def test_a_and_b_leave_the_master_about_once_and_keep_its_link_busy(self, moved):
        cluster = virtual(FOUR_HOSTS, "masterlink:400Mbps + stationlink:1Gbps,1ms")
        for _ in range(3):
            moved.clear()
            elapsed_s = cluster.run(SHAPE).elapsed_s
            assert 1 <= operands_sent(moved) <= 1.2
            assert 1 < elapsed_s / (2 * OPERAND_BYTES / 50e6) < 1.3

    def test_a_host_behind_a_useless_link_costs_next_to_nothing(self):
        cluster = virtual(FOUR_HOSTS, "stationlink:1Gbps + stationlink:2Mbps@bs4")
        three = virtual({"bs1": 2, "bs2": 2, "bs3": 2}, "stationlink:1Gbps")

        def total_s(
            master,
        ):  # Single jobs differ by a fifth, with how their regions happen to fall.
            return sum([master.run((n,) * 3).elapsed_s for n in range(3700, 4400, 100)][1:])

        assert total_s(cluster) < 1.1 * total_s(three)

    def test_a_long_round_trip_is_paid_only_a_few_times(self):
        def median_s(delay):
            cluster = virtual(FOUR_HOSTS, f"stationlink:500Mbps,{delay}")
            return np.median([cluster.run(SHAPE).elapsed_s for _ in range(5)])

        assert 0 < median_s("100ms") - median_s(0) < 4 * 0.2

    def test_a_stall_is_not_a_death(self):
        cluster = virtual(FOUR_HOSTS, "stationlink:500Mbps + stalls:0.1,200ms")
        for report in (cluster.run(SHAPE) for _ in range(4)):
            assert {c.station for c in report.copies if c.fate == "used"} == set(FOUR_HOSTS)

    def test_a_host_that_never_answers_holds_up_no_other(self):
        report = virtual(FOUR_HOSTS, "stationlink:1Gbps + stalls:1,1@bs1").run(SHAPE)
        assert {c.station for c in report.copies if c.fate == "used"} == {"bs2", "bs3", "bs4"}
        three = virtual({"bs1": 2, "bs2": 2, "bs3": 2}, "stationlink:1Gbps").run(SHAPE)
        assert report.elapsed_s < three.elapsed_s + 2

    def test_the_master_finishes_if_no_link_ever_carries_anything(self):
        report = virtual(FOUR_HOSTS, "stationlink:1Gbps + stalls:1,1").run(SHAPE)
        assert {c.station for c in report.copies if c.fate == "used"} == {None}

    def test_both_directions_and_the_round_trip_are_measured(self):
        cluster = virtual(1, "stationlink:800Mbps,10ms,200Mbps")
        for _ in range(2):
            cluster.run(SHAPE)
        link = cluster.cluster.steps[0].events[0].network.link("bs1")
        assert link == pytest.approx((25e6, 100e6, 0.02), rel=0.1)


class TestRounds:
    class SendsWhole(FixedPolicy):
        def mixing_stations(self, shape):
            return ()

    def run(self, offload, code=PolyDot(1, 2), kind=FixedPolicy):  # noqa: B008
        # No copy is answered, so that the job does not end before all have been sent.
        draws = Draws(parse("masterlink:1Gbps + stationlink:1Gbps + drop:1"), 0, 1)
        policy = kind([Split(0, offload)])
        simulate_rounds(code, policy, 1000, SHAPE, FOUR_HOSTS, Hardware(), draws)

    def test_a_host_with_many_copies_mixes_them_from_one_a_and_b(self, moved):
        self.run({"bs1": 8})
        assert operands_sent(moved, by_master=False) == 1

    def test_a_policy_may_have_the_master_mix_them(self, moved):
        self.run({"bs1": 8}, kind=self.SendsWhole)
        assert operands_sent(moved) == 1 + 4 / 2  # Each mixed copy is half of A and B.

    def test_a_stalled_host_holds_up_no_others_copies(self):
        draws = Draws(parse("masterlink:1Gbps + stationlink:1Gbps + stalls:1,1@bs1"), 0, 1)
        policy = FixedPolicy([Split(0, {"bs1": 4, "bs2": 4})])
        report = simulate_rounds(PolyDot(1, 2), policy, 1000, SHAPE, FOUR_HOSTS, Hardware(), draws)
        assert [c.station for c in report.copies if c.fate == "used"] == ["bs2"] * 4

    def test_a_host_with_one_mixed_copy_is_sent_just_that(self, moved):
        self.run({"bs1": 9, "bs2": 1}, PolyDot(1, 3))
        assert moved[None, "bs2"] + moved["bs1", "bs2"] == pytest.approx(
            2 * OPERAND_BYTES / 3, 0.01
        )

    def test_each_plain_block_leaves_the_master_once(self, moved):
        self.run(dict.fromkeys(FOUR_HOSTS, 1))
        assert (operands_sent(moved), operands_sent(moved, by_master=False)) == (1, 2)

    @pytest.mark.parametrize("code", [PolyDot(1, 2), PolyDot(2, 2), PolyDot(1, 3)])
    @pytest.mark.parametrize("counts", [(3, 3, 3, 3), (12, 2, 0, 0), (1, 5, 9, 2)])
    def test_no_host_gets_more_than_its_halves_or_than_a_and_b(self, moved, code, counts):
        self.run(dict(zip(FOUR_HOSTS, counts, strict=True)), code)
        ends, block_bytes = np.cumsum([0, *counts]).tolist(), CopySizes(code, SHAPE).block_bytes[0]
        for host, (first, stop) in zip(FOUR_HOSTS, itertools.pairwise(ends), strict=True):
            halves = [[weights_of(code, n)[side] for n in range(first, stop)] for side in (0, 1)]
            blocks = sum(min(len(set(map(tuple, each))), code.s * code.t) for each in halves)
            assert sum(n for (_, to), n in moved.items() if to == host) <= blocks * block_bytes

    @pytest.mark.parametrize("code", [PolyDot(2, 3), PolyDot(3, 1)])
    def test_the_plain_weights_of_a_half_give_that_half(self, code):
        a, b = np.random.default_rng(0).normal(size=(2, 12, 12))
        sizes, encoder = CopySizes(code, (12,) * 3), Coder(code, check_operands(a, b), None).encoder
        for side, index in itertools.product((0, 1), (0, 5, 20)):
            weights = sizes.plain_weights(index, side)
            plain = [encoder.copies([number])[0][side] for number in weights]
            mixed = weighted_sum(plain, [*weights.values()], np.empty_like(plain[0]))
            np.testing.assert_allclose(mixed, encoder.copies([index])[0][side], atol=1e-12)


class TestRealServers:
    @pytest.mark.parametrize("code", [None, PolyDot(1, 2)], ids=["stream", "rounds"])
    def test_a_job_is_no_faster_than_its_links(self, code):
        a, b = np.random.default_rng(0).normal(size=(2, 500, 500))
        links = "masterlink:100Mbps,20ms + stationlink:200Mbps + stalls:0.05,50ms"
        with Cluster(2, stations=2, stragglers=links, seed=1) as cluster:
            settings = {"code": code, "deadline": 60} if code else {"local": False}
            result = Master(cluster, **settings).run(a, b)
        assert_product(result.product, a, b)
        assert all(copy.station for copy in result.report.copies)
        assert result.report.elapsed_s > (a.nbytes + b.nbytes) * 8 / 100e6 + 2 * 0.02


def band_bytes(area):
    return 1000 * (area.height + area.width)


def cells_of(*areas):
    return Counter(
        cell
        for top, bottom, left, right in areas
        for cell in itertools.product(range(top, bottom), range(left, right))
    )


class TestRegions:
    @settings(max_examples=60)
    @given(st.integers(1, 30), st.integers(1, 30), st.integers(1, 12), st.integers(0, 10**6))
    def test_regions_cover_each_cell_once(self, rows, columns, count, seed):
        speeds, rates = 10 ** np.random.default_rng(seed).uniform(
            [[0], [2]], [[3], [7]], (2, count)
        )
        whole = Area(0, rows, 0, columns)
        areas = partition(whole, Hosts(speeds, rates, np.zeros(count)), band_bytes)
        assert cells_of(*areas.values()) == cells_of(whole)

    def test_equal_hosts_get_equal_squares(self):
        areas = partition(Area(0, 40, 0, 40), Hosts(*np.ones((2, 16)), np.zeros(16)), band_bytes)
        assert [(each.height, each.width) for each in areas.values()] == [(10, 10)] * 16

    @settings(max_examples=100)
    @given(st.integers(1, 12), st.integers(1, 12), st.randoms(use_true_random=False))
    def test_each_cell_leaves_a_region_once(self, rows, columns, draw):
        region, gone = Region(whole := Area(3, 3 + rows, 5, 5 + columns)), []
        while region.cells:
            if draw.random() < 0.2 and (offers := list(region.offers(region.cells / 2))):
                region.give_up(offer := draw.choice(offers))
                gone.append(offer.part)
            elif region.next_area() and (region.all_open or draw.random() < 0.3):
                gone.append(region.take())
            else:
                assert not region.all_open, "it has cells, and gives none"
                region.open_next(band_bytes)
        assert cells_of(*gone) == cells_of(whole)
