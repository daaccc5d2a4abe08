"""The socket to a server of the private Ray."""

import os
import signal
import socket

import numpy as np
import pytest
from reference import assert_product

from skydot import Cluster, Master
from skydot.cluster.internal import dispatcher_of


@pytest.fixture
def cluster():
    with Cluster(1) as cluster:
        yield cluster


def socket_of(cluster):
    return dispatcher_of(cluster).pool.servers()[0]._socket_client


def test_small_jobs_need_no_call_through_ray(cluster, operands, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(dispatcher_of(cluster).pool.servers()[0], "handle", None)
        result = Master(cluster, local=False).run(*operands)
    assert_product(result.product, *operands)
    assert all(copy.server for copy in result.report.copies)
    assert socket_of(cluster).call("cancel", ()).exception(10).name == "TypeError"
    assert socket_of(cluster).call("cancel", (np.zeros(30_000),)) is None


def test_a_frozen_server_blocks_no_call_and_its_death_fails_them_all(cluster):
    (process,), line, calls = cluster.process_ids().values(), socket_of(cluster), []
    os.kill(process, signal.SIGSTOP)
    while call := line.call("multiply", (np.zeros(5000),)):
        calls.append(call)
    os.kill(process, signal.SIGKILL)
    assert calls[-1].exception(10).fatal
    assert line.call("cancel", (1,)) is None


@pytest.mark.parametrize("timeout_s", [0, 0.05])
def test_the_programs_default_socket_timeout_ends_no_server(operands, cluster, timeout_s):
    socket.setdefaulttimeout(timeout_s)
    try:
        slow = Cluster(1, stragglers="delay:0.3")
    finally:
        socket.setdefaulttimeout(None)
    with slow:
        before, result = slow.process_ids(), Master(slow, deadline=60).run(*operands)
        assert socket_of(slow)
        assert "failed" not in {copy.fate for copy in result.report.copies}
        assert slow.process_ids() == before
