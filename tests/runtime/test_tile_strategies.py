"""The strategies with tiles, against an adversary and on the virtual clock."""

import json
import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import assert_product
from streams import against_an_adversary, limit_s, speeds, virtual

from skydot import InputError, SkydotError
from skydot.cluster.internal import Draws
from skydot.cluster.stragglers import parse
from skydot.runtime import JobLog
from skydot.runtime._strategies.kept import KeptRows
from skydot.runtime._strategies.one_wave import OneWave
from skydot.runtime.internal import Streaming, WorkStealing

CUBE = (8000, 8000, 8000)


@pytest.fixture(scope="class")
def small_cells():
    with pytest.MonkeyPatch.context() as patch:
        smaller = {
            "grid.LEAST_CELL_WORK": 1e3,
            "grid._LEAST_EDGE": 8,
            "grid._LEAST_INNER_BAND": 8,
            "kept._LEAST_CELL_WORK": 300,
            "kept._LEAST_WORK_TO_CUT": 300,
            "placement._LEAST_SEGMENT_ENTRIES": 100,
        }
        for name, value in smaller.items():
            patch.setattr(f"skydot.coding._products.{name}", value)
        yield


@pytest.mark.usefixtures("small_cells")
class TestAgainstAnAdversary:
    @settings(max_examples=150)
    @given(
        st.sampled_from([(41, 20, 53), (90, 9, 3), (2, 30, 70), (5, 300, 4), (1, 1, 1)]),
        st.integers(1, 9),
        st.sampled_from([None, True, False]),
        st.sampled_from(["f8", "f4", "c16", "i8", "uneven"]),
        st.sampled_from("CF"),
        st.integers(0, 10**6),
    )
    def test_the_product_is_right(self, shape, servers, local, kind, order, seed):
        rng = np.random.default_rng(seed)
        a, b = rng.normal(size=shape[:2]), rng.normal(size=shape[1:])
        if kind == "uneven":
            a *= 10 ** rng.uniform(-99, 99, (len(a), 1))
            b *= rng.random(shape[2]) > 0.2
        else:
            a, b = (a * 1000 * (1j if kind == "c16" else 1)).astype(kind), (b * 1000).astype(kind)
        a, b = np.asarray(a, order=order), np.asarray(b, order=order)
        product, *_ = against_an_adversary(a, b, servers, local, random.Random(seed))
        if kind == "i8":
            np.testing.assert_array_equal(product, a @ b, strict=True)
        else:
            assert_product(product, a, b)

    @settings(max_examples=100)
    @given(
        st.integers(1, 11),
        st.sampled_from([None, True, False]),
        st.sampled_from([1, 1.5, 2, 3]),
        st.sampled_from(["f8", "i8"]),  # The first is coded, and the second replicated.
        st.integers(0, 10**6),
    )
    def test_a_product_with_a_kept_operand_is_right(self, servers, local, storage, kind, seed):
        rng, draw = np.random.default_rng(seed), random.Random(seed)
        a, b = ((1000 * rng.normal(size=size)).astype(kind) for size in [(97, 12), (12, 3)])
        product, _ = against_an_adversary(a, b, servers, local, draw, KeptRows, storage)
        if kind == "i8":
            np.testing.assert_array_equal(product, a @ b, strict=True)
        else:
            assert_product(product, a, b)

    @settings(max_examples=60)
    @given(
        st.sampled_from([(41, 20, 53), (90, 9, 3), (5, 300, 4)]),
        st.integers(1, 6),
        st.tuples(st.integers(1, 12), st.integers(0, 8)),
        st.sampled_from([0, 0.2]),
        st.integers(0, 10**6),
    )
    def test_a_product_that_begins_with_a_wave_is_right(self, shape, servers, wave, lies, seed):
        rng, draw = np.random.default_rng(seed), random.Random(seed)
        a, b = rng.normal(size=shape[:2]), rng.normal(size=shape[1:])
        product, _ = against_an_adversary(a, b, servers, False, draw, lies=lies, wave=wave)
        assert_product(product, a, b)

    @pytest.mark.parametrize("strategy", [Streaming, WorkStealing, KeptRows])
    def test_wrong_results_are_replaced(self, operands, strategy):
        happened = Counter()
        for seed in range(60):
            local, draw = [None, True, False][seed % 3], random.Random(seed)
            product, own = against_an_adversary(
                *operands, 1 + seed % 7, local, draw, strategy, lies=0.3
            )
            assert_product(product, *operands)
            happened += own
        assert min(happened["traced"], happened["untraced"]) > 3

    def test_bands_that_hosts_fail_to_pass_on_are_replaced(self, operands):
        happened = Counter()
        for seed in range(40):
            product, own = against_an_adversary(*operands, 8, False, random.Random(seed))
            assert_product(product, *operands)
            happened += own
        assert happened["bands passed on"] > 5

    def test_mixtures_stand_in_for_several_cells(self, operands):
        recovered = []
        for seed in range(40):
            product, happened = against_an_adversary(*operands, 8, False, random.Random(seed))
            assert_product(product, *operands)
            recovered.append(happened["cells from mixtures"])
        assert max(recovered) > 1


@settings(max_examples=100)
@given(st.integers(1, 9), st.sampled_from([1, 1.5, 2]), st.sampled_from([0, 0.3]), st.integers(0))
def test_a_solvers_step_is_right_against_an_adversary(servers, storage, lies, seed):
    rng, draw = np.random.default_rng(seed), random.Random(seed)
    a, b = rng.normal(size=(200, 50)), rng.normal(size=(50, 1))
    product, _ = against_an_adversary(a, b, servers, False, draw, OneWave, storage, lies)
    assert_product(product, a, b)


class TestSimulated:
    @pytest.mark.parametrize(
        "shares",
        [[1] * 8, [1] * 6 + [0.1] * 2, [1, 0.9, 0.5, 0.3, 0.05], [1] * 3 + [1e-6]],
        ids=["even", "two-slow", "uneven", "frozen"],
    )
    def test_a_job_takes_little_more_than_the_servers_need(self, shares):
        cluster = virtual(len(shares), speeds(shares), bytes_per_s=1e11)
        ratios = [cluster.run(CUBE).elapsed_s / limit_s(CUBE, sum(shares)) for _ in range(3)]
        assert 1 < min(ratios) <= max(ratios) < 1.15

    @pytest.mark.parametrize("shape", [(200_000, 4000, 16), (16, 4000, 200_000), (99, 10**7, 99)])
    def test_thin_shapes_and_long_inner_sizes_are_shared_by_speed(self, shape):
        cluster = virtual(3, speeds([1, 0.5, 0.1]), bytes_per_s=1e14)
        report = cluster.run(shape)
        cells = Counter()
        for copy in report.copies:
            cells[copy.server] += copy.cells * (copy.fate == "used") / report.code.threshold
        assert [cells[f"bs1/{n}"] for n in (1, 2, 3)] == pytest.approx(
            np.array([1, 0.5, 0.1]) / 1.6, abs=0.05
        )

    def test_a_server_that_recovers_is_found_again(self):
        cluster = virtual(2, "spells:0.001,0.5,20@bs1/2", seed=3)
        shares = []
        for _ in range(100):
            report = cluster.run((4000,) * 3)
            own = sum(c.cells for c in report.copies if (c.server, c.fate) == ("bs1/2", "used"))
            shares.append(own / report.code.threshold)
        slow = np.flatnonzero(np.array(shares) < 0.01)[0]
        assert max(shares[slow:]) > 0.4

    def test_lost_results_cost_little_once_losses_are_known(self):
        def times_s(stragglers):
            cluster = virtual(6, stragglers)
            return [cluster.run((600,) * 3).elapsed_s for _ in range(105)][5:]

        assert np.quantile(times_s("drop:0.3"), 0.95) < 8 * np.median(times_s(""))

    @pytest.mark.parametrize(
        ("local", "stragglers", "works", "fallback"),
        [
            (None, "", True, False),
            (True, "", True, False),
            (False, "", False, False),
            (False, "speed:0.01", False, False),
            (False, "drop:1", True, True),
            (False, "crash:1", True, True),
        ],
    )
    def test_when_the_master_works(self, local, stragglers, works, fallback):
        report = virtual(4, stragglers).run((2000,) * 3, local)
        assert any(copy.station is None and copy.fate == "used" for copy in report.copies) == works
        assert report.rounds[-1].fallback == fallback

    def test_servers_that_would_take_days_are_not_waited_for(self):
        cluster = virtual(4, "speed:1e-6", master_operations_per_s=5e8)
        alone_s = 2000**3 / 5e8
        for _ in range(3):
            assert cluster.run((2000,) * 3, None).elapsed_s < 6 * alone_s

    def test_servers_that_all_slow_down_cost_little_more_than_once_it_is_known(self):
        shares, shape = [1, 1, 0.7, 0.7, 0.4, 0.4, 0.2, 0.2], (3000,) * 3
        cluster = virtual(8, bytes_per_s=1e12, call_s=0.002)
        cluster.run(shape)
        cluster.cluster.simulator.now_s += 2
        slowed = Draws(parse(speeds(np.divide(shares, 8))), 1, 2)
        first, second = (cluster.run(shape, draws=slowed).elapsed_s for _ in range(2))
        assert first < 1.1 * second

    def test_a_weak_master_leaves_it_to_the_servers(self):
        cluster = virtual(8, master_operations_per_s=1e9)
        *_, report = (cluster.run((4000,) * 3, None) for _ in range(2))
        assert all(copy.station for copy in report.copies)

    def test_a_slow_link_is_neither_waited_for_nor_flooded(self):
        shape, bytes_per_s = (1000,) * 3, 50e6 / 8
        cluster = virtual(6, bytes_per_s=bytes_per_s)
        for _ in range(5):
            report = cluster.run(shape, None)
            assert report.elapsed_s < 1.5 * limit_s(shape, 2)
            assert sum(copy.bytes_sent for copy in report.copies) < bytes_per_s
        report = cluster.run(shape, False)
        assert report.elapsed_s < 1.3 * 3 * 8e6 / bytes_per_s  # A, B and C cross once.

    def test_the_coded_ending_can_be_switched_off(self):
        def mixtures(coded_ending):
            cluster = virtual(6, "drop:0.3")
            reports = [cluster.run((900,) * 3, False, coded_ending) for _ in range(20)]
            return Counter(c.fate for each in reports for c in each.copies if c.cells == 0)

        assert mixtures(True)["used"]
        assert not mixtures(False)

    @pytest.mark.long
    def test_a_thousand_uneven_servers(self):
        shares, shape = np.random.default_rng(0).uniform(0.1, 1, 1000).round(2), (100_000,) * 3
        report = virtual(1000, speeds(shares), bytes_per_s=1e12).run(shape)
        assert 1 < report.elapsed_s / limit_s(shape, shares.sum()) < 1.2


class TestLog:
    @pytest.fixture
    def document(self):
        cluster = virtual(4, "drop:0.2 + crash:0.05 + speed:0.2@bs1/1")
        cluster.run((3000,) * 3)
        return json.loads(json.dumps(cluster.last_log().to_dict(), allow_nan=False))

    def test_a_replay_notices_other_decisions(self, document):
        commands = sum(len(step["commands"]) for step in document["steps"])
        assert JobLog.from_dict(document).replay() == commands > 20
        del document["steps"][0]["commands"][0]
        with pytest.raises(SkydotError, match="at step 1"):
            JobLog.from_dict(document).replay()

    @pytest.mark.parametrize(
        ("change", "cause"),
        [({"format": 3}, "its format is 3"), ({"steps": [{}]}, "'at_s' is missing")],
    )
    def test_what_is_no_log(self, document, change, cause):
        with pytest.raises(InputError, match=cause):
            JobLog.from_dict(document | change)
