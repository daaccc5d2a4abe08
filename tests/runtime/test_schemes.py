"""Baselines on the virtual clock, against closed forms; and resident operands on Ray."""

import os
import signal
import time
from dataclasses import dataclass

import numpy as np
import pytest
from reference import assert_product

from skydot import Cluster, Code, FixedPolicy, InputError, Master, PolyDot, SparePolicy, Split
from skydot.cluster.internal import Draws
from skydot.cluster.stragglers import Model
from skydot.coding import EntangledPolynomial, Uncoded, VandermondePolyDot
from skydot.coding.internal import check_operands
from skydot.runtime import HedgePolicy, SpeculationPolicy
from skydot.runtime.internal import Hardware, Job, simulate_rounds

INSTANT = Hardware(
    server_operations_per_s=1e18, master_operations_per_s=1e18, bytes_per_s=1e18, call_s=0
)


@dataclass(frozen=True)
class Scripted(Model):
    """Service times by round and place; 1 s where none is given."""

    times_s: tuple

    def apply(self, effect, trip):
        own = self.times_s[trip.round - 1] if trip.round <= len(self.times_s) else ()
        effect.service_s += own[trip.place] if trip.place < len(own) else 1


@pytest.mark.parametrize(
    ("code", "policy", "first_round", "expected_s", "copies"),
    [
        (Uncoded(), SparePolicy(0), (1, 2, 3, 9), 9, 4),
        (Uncoded(), SparePolicy(0), (1, 2, 3, 99), 50 + 1, 5),
        (Uncoded(), SparePolicy(4), (1, 9, 9, 2, 9, 3, 7, 1), 7, 8),
        (PolyDot(), SparePolicy(4), (1, 9, 9, 2, 9, 3, 7, 1), 3, 8),
        (Uncoded(), SpeculationPolicy(), (1, 2, 3, 30), 3 * 2 + 1, 5),
        (Uncoded(), SpeculationPolicy(), (1, 2, 30, 40), 30 + 1, 5),
        (Uncoded(), SpeculationPolicy(1.5, 0.75), (1, 1, 5, 30), 5 + 1, 5),
        (Uncoded(), HedgePolicy([1, 2, 8], 0.5), (1, 1, 30, 30), 2 + 1, 6),
        (PolyDot(), HedgePolicy([2], spare=3), (1, 1, 2, 2), 2, 4),
        (PolyDot(), HedgePolicy([2], spare=3), (1, 1, 2, 30), 2 + 1, 8),
        (EntangledPolynomial(2, 2, 2), SparePolicy(1), (*range(1, 11),), 9, 10),
    ],
)
def test_each_scheme_finishes_when_it_should(code, policy, first_round, expected_s, copies):
    draws = Draws(Scripted((first_round,)), 0, 1)
    report = simulate_rounds(code, policy, 50, (8, 8, 8), {"bs1": 10}, INSTANT, draws)
    assert (report.elapsed_s, len(report.copies)) == (pytest.approx(expected_s), copies)


def test_the_simulator_does_not_believe_a_code_that_cannot_decode():
    class AllAlike(Code):
        grid, threshold = (2, 1, 1), 2

        def weights(self, index):
            return [[1], [1]], [[1]]

    draws = Draws(Scripted(()), 0, 1)
    report = simulate_rounds(AllAlike(), SparePolicy(), 50, (8, 8, 8), {"bs1": 4}, INSTANT, draws)
    assert report.rounds[-1].fallback


@pytest.fixture(scope="module")
def cluster():
    with Cluster(stations={"good": 2, "lossy": 1}, stragglers="drop:1@lossy") as cluster:
        yield cluster


@pytest.mark.parametrize(
    "code", [Uncoded(2, 2), EntangledPolynomial(2, 2, 2), VandermondePolyDot(4, 2)], ids=str
)
def test_every_code_recovers_on_ray(cluster, operands, code):
    k = code.threshold
    policy = FixedPolicy([Split(offload={"lossy": 3, "good": k - 3}), Split(offload={"good": 2})])
    result = Master(cluster, code, policy=policy, deadline=0.5).run(*operands)
    assert_product(result.product, *operands)
    assert result.report.rounds[-1].fallback


def test_speculation_shortens_a_real_deadline(cluster, operands):
    master = Master(cluster, Uncoded(), policy=SpeculationPolicy(), deadline=3600)
    result = Job(master, draws=Draws(Scripted(((0, 0, 3600), (0,))), 0, 1)).run(
        check_operands(*operands)
    )
    assert_product(result.product, *operands)
    assert [copy.index for copy in result.report.copies] == [0, 1, 2, 3, 2]


@pytest.fixture
def master(cluster):
    return Master(
        cluster, PolyDot(), policy=FixedPolicy([Split(offload={"good": 4})] * 2), deadline=3600
    )


def sent(result):
    return sum(copy.bytes_sent for copy in result.report.copies)


def test_a_resident_operand_is_sent_once_and_again_to_a_new_server(cluster, master, rng):
    a, b = rng.normal(size=(300, 200)), rng.normal(size=(200, 6))
    with master.keep(a) as resident:
        original, a[0] = a.copy(), 7  # Too late to matter.
        assert sent(resident.run(b)) >= a.nbytes + 2 * b.nbytes
        assert min(sent(resident.run(b)) for _ in range(4)) == 2 * b.nbytes

        for name in ("good/1", "good/2"):
            os.kill(cluster.process_ids()[name], signal.SIGKILL)
        refills = 0
        while refills == 0 or len(cluster.process_ids()) < 3:
            result = resident.run(b)
            assert_product(result.product, original, b)
            refills += any(
                copy.fate == "used" and copy.bytes_sent > b.nbytes for copy in result.report.copies
            )
            time.sleep(0.05)
    with pytest.raises(InputError, match="closed"):
        resident.matmul(b)


def test_a_resident_operand_takes_any_right_hand_side(master, rng):
    a = rng.integers(-(2**30), 2**30, (40, 30))
    with master.keep(a) as resident:
        for b in (
            rng.integers(0, 3, (30, 4)),
            rng.integers(0, 2**25, 30),
            rng.integers(0, 2**9, (30, 2)),
        ):
            np.testing.assert_array_equal(resident.matmul(b), a @ b, strict=True)
        for b in (rng.normal(size=(30, 5)), 1j * rng.normal(size=30)):
            assert_product(resident.matmul(b), a, b)


def test_futures(master, rng):
    a, rights = rng.normal(size=(50, 50)), rng.normal(size=(10, 50, 5))
    with master.keep(a) as resident:
        futures = [(b, each) for b in rights for each in (master.submit(a, b), resident.submit(b))]
        for b, future in futures:
            assert_product(future.result().product, a, b)
    assert isinstance(master.submit(a, a[:3]).exception(), InputError)


def test_a_chrome_trace_has_a_span_for_each_copy(master, operands):
    report = master.run(*operands).report
    spans = {each["name"]: each for each in report.to_trace()["traceEvents"] if each["ph"] == "X"}
    copies = {f"copy {n}: used" for n in range(4)}
    assert spans.keys() - report.spent_s.keys() == {"round 1", "decode", *copies}
    assert spans["decode"]["ts"] + spans["decode"]["dur"] == pytest.approx(1e6 * report.elapsed_s)
