"""A Ray cluster that someone else runs, and addresses where there is none."""

import contextlib
import socket
import threading

import psutil
import pytest

from skydot import ClusterError
from skydot.cluster._ray.address import check_ray_answers
from skydot.cluster.internal import PrivateRay

PRELUDE = """
        import os, signal, socket, time, numpy, ray, skydot
        socket.setdefaulttimeout(0.5)  # A user's program may.
        a = numpy.random.default_rng(0).normal(size=(400, 400))  # Too large to travel inline.

        def fates(result):
            assert numpy.allclose(result.product, a @ a)
            return [copy.fate for copy in result.report.copies]
"""


@pytest.fixture
def other(script):
    ray = PrivateRay()
    script.env |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": ray.token, "ADDRESS": ray.address()}
    yield ray
    ray.stop()


@pytest.mark.long
def test_attaching_needs_the_token_and_outlasts_its_actors(script, other):
    code = """
        from skydot.cluster._servers import shared_memory as shared

        token, os.environ["RAY_AUTH_TOKEN"] = os.environ["RAY_AUTH_TOKEN"], "wrong"
        try:
            skydot.Cluster(1, address=os.environ["ADDRESS"])
        except skydot.ClusterError as error:
            assert "token" in str(error)
        else:
            raise AssertionError("attached with a wrong token")
        os.environ["RAY_AUTH_TOKEN"] = token

        put, ray.put = ray.put, None  # The master must keep away from the object store.
        with skydot.Cluster(2, address=os.environ["ADDRESS"]) as cluster:
            master = skydot.Master(cluster, policy=skydot.SparePolicy(0, rounds=9), deadline=60)
            resident = master.keep(a)
            assert fates(resident.run(a)) == ["used"] * 4
            for actor in cluster._pool.transport.relay, cluster._pool.servers()[0]:
                os.kill(actor.started.result()[0], signal.SIGKILL)
                assert "failed" in fates(resident.run(a))
                assert fates(resident.run(a)) == ["used"] * 4

            while len(cluster.process_ids()) < 2:
                time.sleep(0.05)
            eager = skydot.Master(cluster, policy=skydot.SparePolicy(4, rounds=1), deadline=0.5)

            def servers():
                result = eager.run(a, a)
                assert fates(result).count("used") >= 4
                return {copy.server for copy in result.report.copies}

            os.kill(frozen := cluster.process_ids()["bs1/1"], signal.SIGSTOP)
            while "bs1/1" in servers():  # Or copies would pile up for it without end.
                pass
            os.kill(frozen, signal.SIGCONT)
            while not {"bs1/1", "bs1/2"} <= servers():
                pass

            patient = skydot.Master(cluster, deadline=3600)
            os.kill(cluster._pool.transport.relay.started.result()[0], signal.SIGSTOP)
            assert fates(patient.run(a, a)) == ["failed"] * 4 + ["used"] * 4
            assert fates(patient.run(a, a)) == ["used"] * 4

            # As when Ray runs as another user: the relay cannot open the master's memory.
            handle = shared.Handle
            ray.put, shared.Handle = put, lambda _, *rest: handle("/", *rest)
            with skydot.Cluster(1) as apart:
                assert not apart._pool.transport.sharing
                assert fates(skydot.Master(apart, deadline=60).keep(a).run(a)) == ["used"] * 4
        print("done")
    """
    assert script.run(PRELUDE + code) == "done\n"
    assert other.running()


@pytest.mark.long
def test_streams_through_the_relay_and_without_it(script, other):
    code = """
        from scipy import sparse
        from skydot.cluster._servers import shared_memory as shared

        a = numpy.random.default_rng(0).normal(size=(800, 800))

        def servers(cluster):
            result = skydot.Master(cluster, local=False).run(a, a)
            assert "used" in fates(result)
            master, thin = skydot.Master(cluster, local=False), sparse.csr_array(a * (a > 2))
            assert abs(master.matmul(thin, thin) - thin @ thin).max() < 1e-9
            for matrix in a, thin:
                with master.keep(matrix) as kept:
                    assert numpy.allclose(kept @ a, matrix @ a)
                    assert numpy.allclose(a[0] @ kept, a[0] @ matrix)
            return {copy.server for copy in result.report.copies if copy.fate == "used"}

        with skydot.Cluster(address=os.environ["ADDRESS"], stragglers="drop:0.2") as cluster:
            assert cluster.servers == ray.cluster_resources()["CPU"]
            for number in 0, signal.SIGKILL, signal.SIGSTOP:
                os.kill(cluster._pool.transport.relay.started.result()[0], number)
                assert None not in servers(cluster)

            handle = shared.Handle
            shared.Handle = lambda _, *rest: handle("/", *rest)
            with skydot.Cluster(2, stragglers="drop:0.2") as apart:
                assert not apart._pool.transport.sharing
                assert None not in servers(apart)
        print("done")
    """
    assert script.run(PRELUDE + code) == "done\n"


@pytest.mark.long
def test_the_death_of_the_head_and_then_of_its_node_in_mid_job(script, other):
    code = """
        stations, address = {"good": 1, "lossy": 1}, os.environ["ADDRESS"]
        with skydot.Cluster(stations=stations, stragglers="drop:1@lossy", address=address) as ours:
            def master(station):
                policy = skydot.FixedPolicy([skydot.Split(offload={station: 4})])
                return skydot.Master(ours, policy=policy, deadline=3600)

            input("ready\\n")
            assert fates(master("good").run(a, a)) == ["used"] * 4
            stuck = master("lossy").keep(a).submit(a)
            time.sleep(0.5)
            print("in mid-job", flush=True)
            print(fates(stuck.result()).count("failed"), ours.closed)
            try:
                master("good").run(a, a)
            except skydot.ClusterError as error:
                print(error)
    """
    owner = psutil.Process(other._process.pid)
    with script.start(PRELUDE + code) as process:
        assert process.stdout.readline() == "ready\n"
        owner.suspend()  # Or it would end the rest along with the head.
        try:
            (head,) = (each for each in owner.children() if each.name() == "gcs_server")
            head.kill()
            print(file=process.stdin, flush=True)
            assert process.stdout.readline() == "in mid-job\n"
        finally:
            owner.resume()
        outcome, error = process.stdout.read().splitlines()
    assert outcome == "4 True"
    assert error == "the cluster is closed, because Ray has died or been shut down"
    assert process.returncode == 0


@pytest.mark.parametrize(
    ("reply", "reason"),
    [
        (None, "refused"),
        (b"HTTP/1.1 400 Bad Request\r\n\r\n", "something else listens there"),
        (b"", "timed out"),
    ],
    ids=["nothing", "a-web-server", "silence"],
)
def test_an_address_that_is_not_rays(monkeypatch, reply, reason):
    def serve():
        with listener.accept()[0] as peer:
            peer.sendall(reply)
            with contextlib.suppress(OSError):
                while peer.recv(100):
                    pass

    monkeypatch.setattr("skydot.cluster._ray.address._TIMEOUT_S", 0.2 if reply == b"" else 60)
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        if reply is not None:
            listener.listen()
            threading.Thread(target=serve, daemon=True).start()
        address = f"127.0.0.1:{listener.getsockname()[1]}"
        with pytest.raises(ClusterError, match=f"no Ray cluster answers at {address}: .*{reason}"):
            check_ray_answers(address)


def test_auto_with_a_cluster_that_is_gone(script):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        script.env["RAY_ADDRESS"] = address = f"127.0.0.1:{unused.getsockname()[1]}"
        code = """
            import skydot
            try:
                skydot.Cluster(address="auto")
            except skydot.ClusterError as error:
                print(error)
        """
        assert script.run(code).startswith(f"no Ray cluster answers at {address}")
