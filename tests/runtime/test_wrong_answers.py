import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_product, results_of
from soak import soak

from skydot import Cluster, FixedPolicy, Master, PolyDot, Split
from skydot.cluster.internal import Reply
from skydot.coding.internal import WrongProduct, is_right, smallest_detectable_error


@given(
    st.sampled_from([PolyDot(1, 2), PolyDot(2, 2), PolyDot(3, 1)]),
    st.integers(0, 10**6),
    st.sampled_from(["f8", "f4", "c16", "i8"]),
    st.sampled_from("CF"),
    st.sampled_from([1e-2, 1e6, np.nan, np.inf]),
)
def test_the_wrong_result_is_found_and_no_other(code, seed, dtype, order, error):
    rng = np.random.default_rng(seed)
    a, b = (
        np.asarray(rng.normal(size=each) * 100, dtype, order=order) for each in [(12, 9), (9, 10)]
    )
    job = code.encode(a, b)
    results = results_of(job, range(seed % 9, seed % 9 + code.threshold))
    job._decoder.decode(results, check=True)
    bad = rng.choice(sorted(job._guard.decoding_weights(results).used))
    results[bad][1, 2] += error * np.abs(results[bad]).max()
    with pytest.raises(WrongProduct):
        job._decoder.decode(results, check=True)
    error = job._guard.result_error
    assert [n for n in results if not is_right(*job.copy(n), results[n], error)] == [bad]


@pytest.mark.parametrize("kind", ["constant", "uneven", "nan"])
def test_honest_results_pass(rng, kind):
    for first in range(30):
        a, b = np.full((70, 900), rng.uniform(1, 2)), np.full((900, 70), rng.uniform(1, 2))
        if kind != "constant":
            a, b = (
                a * 10 ** rng.uniform(-99, 99, (70, 1)),
                b * rng.normal(size=b.shape) * (rng.random(70) > 0.1),
            )
        if kind == "nan":
            a[3, 3], b[5, 5] = np.nan, np.inf
        job = PolyDot().encode(a, b)
        results = results_of(job, range(first, first + 5))
        np.testing.assert_array_equal(job._decoder.decode(results, check=True), job.decode(results))


def test_the_stated_smallest_error_is_detected(rng):
    a, b = rng.choice([-1.0, 1.0], (2, 200, 200))
    job = PolyDot().encode(a, b)
    for _ in range(50):
        results = results_of(job, range(4))
        stated = smallest_detectable_error(
            job._encoder, job._guard.decoding_error(job._guard.decoding_weights(results))
        )
        results[2][tuple(rng.integers(100, size=2))] += 200 * stated
        with pytest.raises(WrongProduct):
            job._decoder.decode(results, check=True)


@pytest.fixture(scope="module")
def cluster():
    with Cluster(
        stations={"mixed": 2, "liar": 1}, stragglers="corrupt:1@mixed/1 + corrupt:1@liar"
    ) as cluster:
        yield cluster


def test_a_server_that_keeps_lying_is_no_longer_used(cluster, operands):
    master = Master(cluster, policy=FixedPolicy([Split(offload={"mixed": 4})] * 2), deadline=3600)
    first, *_, last = (master.run(*operands) for _ in range(4))
    assert_product(first.product, *operands)
    assert {copy.server for copy in first.report.copies if copy.fate == "rejected"} == {"mixed/1"}
    assert first.report.rounds[1].cause == "wrong_result"
    assert cluster.distrusted == ["mixed/1"]
    assert {copy.server for copy in last.report.copies} == {"mixed/2"}


def test_the_check_can_be_turned_off_and_a_station_of_liars_ends_locally(cluster, operands):
    policy = FixedPolicy([Split(offload={"liar": 4})])
    unchecked = Master(cluster, policy=policy, check=False).run(*operands)
    assert not np.allclose(unchecked.product, np.matmul(*operands))
    assert unchecked.report.smallest_error_detected is None
    for fate in ("rejected", "failed"):
        result = Master(cluster, policy=policy, deadline=3600).run(*operands)
        assert_product(result.product, *operands)
        assert [copy.fate for copy in result.report.copies[:4]] == [fate] * 4


@pytest.mark.parametrize("spoil", [lambda x: x[1:], lambda x: x.astype("f4"), lambda x: "text"])
def test_a_result_of_the_wrong_shape_or_type_is_a_failed_copy(
    cluster, operands, monkeypatch, spoil
):
    def reply(task, at, result, *more, **named):
        return Reply(task, at, spoil(result) if task == 0 else result, *more, **named)

    with Cluster(1) as honest:
        monkeypatch.setattr("skydot.cluster._transport.channel.Reply", reply)
        result = Master(honest, deadline=3600).run(*operands)
    assert_product(result.product, *operands)
    assert (result.report.copies[0].fate, result.report.copies[0].error) == (
        "failed",
        "MalformedResult",
    )


@pytest.mark.long
def test_a_short_soak(cluster):
    fates, history = soak(400, readings=2)
    # Its one kill may hit an idle server, so no copy need fail.
    assert all(fates[fate] for fate in ("used", "dropped", "rejected")), fates
    for name in ("objects", "descriptors", "threads"):
        assert history[1][name] <= history[0][name] + 8, name
