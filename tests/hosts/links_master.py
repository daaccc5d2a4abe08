"""The cases of test_links.py. It runs on the master's host, and writes their outcomes as JSON."""

import json
import sys
import traceback
from pathlib import Path

import emulated_hosts as emulated
import numpy as np
import scipy.sparse

import skydot

EDGES, SIZE = emulated.EDGES[:3], 1200
rng = np.random.default_rng(0)


def outcome(results, expected):
    """How far the products are from NumPy's, and which hosts computed them."""
    errors = [abs(got.product - want).max() for got, want in zip(results, expected, strict=True)]
    hosts = set().union(*map(emulated.used_hosts, results))
    return {"largest_error": float(np.max(errors)), "hosts": list(hosts)}


def streamed(cluster):
    """It has 32 bands. The master may repeat two or three, which is a quarter of a small job."""
    a, b = rng.normal(size=(2, 2 * SIZE, 2 * SIZE))
    before = emulated.sent_bytes()
    result = skydot.Master(cluster, local=False).run(a, b)
    sent = (emulated.sent_bytes() - before) / (a.nbytes + b.nbytes)
    return outcome([result], [a @ b]) | {"sent_per_operand_byte": sent}


def in_rounds(cluster):
    a, b = rng.normal(size=(2, 900, 900))
    master = skydot.Master(cluster, skydot.PolyDot(1, 3), policy=skydot.SparePolicy(9), deadline=60)
    before = emulated.sent_bytes()
    result = master.run(a, b)
    sent = (emulated.sent_bytes() - before) / (a.nbytes + b.nbytes)
    return outcome([result], [a @ b]) | {"sent_per_operand_byte": sent}


def rounds_with_a_host_cut_off(cluster):
    """The first host is sent the plain blocks first, so the others wait for it to pass them on."""
    a, b = rng.normal(size=(2, SIZE, SIZE))
    policy, fault = skydot.SparePolicy(8, rounds=1), emulated.cut_off("edge1")
    master = skydot.Master(cluster, skydot.PolyDot(1, 2), policy=policy, deadline=60)
    result, _, _ = emulated.run_with_fault(master, a, b, fault, after_sent=1 / 3, timeout_s=90)
    return outcome([result], [a @ b])


def sparse(cluster):
    a = scipy.sparse.random_array((2000, 1000), density=0.02, format="csr", random_state=rng)
    b = rng.normal(size=(1000, 100))
    return outcome([skydot.Master(cluster, local=False).run(a, b)], [a.toarray() @ b])


def kept(cluster):
    a, vectors = rng.normal(size=(600, 600)), rng.normal(size=(20, 600))
    with skydot.Master(cluster, local=False).keep(a, storage=2) as operand:
        return outcome([operand.run(x) for x in vectors], [a @ x for x in vectors])


def host_cut_off(cluster):
    a, b = rng.normal(size=(2, SIZE, SIZE))
    master, fault = skydot.Master(cluster, local=False), emulated.cut_off("edge1")
    result, _, _ = emulated.run_with_fault(master, a, b, fault, after_sent=1 / 3, timeout_s=90)
    return outcome([result], [a @ b])


def main():
    outcomes = {}
    with emulated.edge_cluster(2, EDGES) as cluster:
        # The stream is first, so that no other job's leftovers count among its bytes.
        for case in streamed, in_rounds, sparse, kept, rounds_with_a_host_cut_off, host_cut_off:
            try:
                outcomes[case.__name__] = case(cluster)
            except Exception:  # The other cases still run.
                outcomes[case.__name__] = {"traceback": traceback.format_exc()}
    Path(sys.argv[1]).write_text(json.dumps(outcomes))


if __name__ == "__main__":
    main()
