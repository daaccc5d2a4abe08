"""Interrupts, operands that change, and offloading that is broken, on real Ray."""

import os
import random
import signal
import threading
import warnings

import numpy as np
import pytest
from freezing import freeze

from skydot import Cluster, FixedPolicy, InputError, Master, SparePolicy, Split


@pytest.fixture(scope="module")
def cluster():
    with Cluster(3) as cluster:
        yield cluster


def test_jobs_interrupted_at_random_moments(cluster, rng):
    a, b = rng.normal(size=(2, 400, 400))
    draws, main = random.Random(0), threading.get_ident()
    masters = [Master(cluster), Master(cluster, policy=SparePolicy(2, local=1))]
    resident = masters[1].keep(a)
    runs = [lambda: masters[0].run(a, b), lambda: masters[1].run(a, b), lambda: resident.run(b)]

    def until_interrupted(run):
        threading.Timer(
            draws.uniform(0.005, 0.06), signal.pthread_kill, [main, signal.SIGINT]
        ).start()
        while True:
            run()

    for run in runs * 20:
        with pytest.raises(KeyboardInterrupt):
            until_interrupted(run)
        b = np.roll(b, 1)
        result = run()
        np.testing.assert_allclose(result.product, a @ b, atol=1e-10)
        assert any(copy.server and copy.fate == "used" for copy in result.report.copies)
    assert cluster.distrusted == []
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("size", [40, 400])
@pytest.mark.parametrize(("name", "factor"), [("a", -1), ("b", 1000)])
def test_servers_are_not_blamed_for_an_operand_that_changes(cluster, rng, size, name, factor):
    operands = dict(zip("ab", rng.normal(size=(2, size, size)), strict=True))

    class Meddling(SparePolicy):
        def earlier_deadline_s(self, round, sent, returned_s):
            if len(returned_s) == 1 or not changed:
                changed.append(np.multiply(operands[name], factor, out=operands[name]))

    errors = []
    while len(errors) < 4:  # The policy is not asked if all results come at once.
        changed = []
        try:
            Master(cluster, policy=Meddling(0), deadline=3600).run(**operands)
        except InputError as error:
            errors.append(str(error))
        assert cluster.distrusted == []
    assert all(each.startswith(f"{name} was changed while") for each in errors)


def test_a_fallback_warns_unless_the_trouble_was_asked_for(cluster, operands):
    policy = FixedPolicy([Split(offload={"bs1": 4})])
    freeze(frozen := cluster.process_ids()["bs1/1"])
    try:
        with pytest.warns(RuntimeWarning, match=r"offloading failed \(no answer in time\)"):
            Master(cluster, policy=policy, deadline=0.2).run(*operands)
    finally:
        os.kill(frozen, signal.SIGCONT)
    with Cluster(1, stragglers="drop:1") as lossy, warnings.catch_warnings(action="error"):
        assert Master(lossy, policy=policy, deadline=0.1).run(*operands).report.rounds[-1].fallback
