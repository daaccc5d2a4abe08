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

        def as_another_user():
            '''Servers then cannot open the master's memory, so its own node gets an agent.'''
            from skydot.cluster._connections.shared_memory import Arena

            def unreadable(arena, sample=Arena.sample):
                lease = sample(arena)
                lease.segment.handle = lease.handle._replace(path="/")
                lease.never_reuse()
                return lease

            Arena.sample = unreadable

        def agent(cluster):
            while len(cluster.process_ids()) < cluster.servers:
                skydot.Master(cluster).matmul([1], [1])  # A job starts the replacements.
                time.sleep(0.05)
            (host,) = cluster._pool.hosts.remote().values()
            return host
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
            os.kill(cluster.process_ids()["bs1/1"], signal.SIGKILL)
            while "bs1/1" in cluster.process_ids():
                time.sleep(0.01)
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
        print("done")
    """
    assert script.run(PRELUDE + code) == "done\n"
    assert other.running()


@pytest.mark.long
def test_every_kind_of_product_through_an_agent_that_dies_and_freezes(script, other):
    code = """
        from scipy import sparse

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
            in_rounds = skydot.Master(cluster, policy=skydot.SparePolicy(2, rounds=9), deadline=60)
            assert "used" in fates(in_rounds.keep(a).run(a))
            return {copy.server for copy in result.report.copies if copy.fate == "used"}

        as_another_user()
        with skydot.Cluster(address=os.environ["ADDRESS"], stragglers="drop:0.1") as cluster:
            assert cluster.servers == ray.cluster_resources()["CPU"]
            assert None not in servers(cluster)
            kept = skydot.Master(cluster, local=False).keep(a)

            os.kill((first := agent(cluster)).process_id, signal.SIGKILL)
            assert None not in servers(cluster)
            assert agent(cluster) is not first
            assert "used" in fates(kept.run(a))  # Its parts went with the first agent.

            os.kill((frozen := agent(cluster)).process_id, signal.SIGSTOP)
            result = skydot.Master(cluster).run(a, a)
            pairs = zip(result.report.copies, fates(result))
            assert {copy.server for copy, fate in pairs if fate == "used"} == {None}
            os.kill(frozen.process_id, signal.SIGCONT)
            assert None not in servers(cluster)
            assert agent(cluster) is frozen  # A stall is not a death.
        print("done")
    """
    assert script.run(PRELUDE + code) == "done\n"


@pytest.mark.long
def test_an_agent_mixes_copies_of_every_kind(script, other):
    code = """
        from skydot.cluster._hosts.host import RemoteHost

        orders, mix = [], RemoteHost.mix
        RemoteHost.mix = lambda *given: (orders.append(given), mix(*given))
        scaled = a * numpy.logspace(-20, 20, 400)[:, numpy.newaxis]
        pairs = [
            (a[:399, :301], a[:301]),
            (scaled, a.T),
            (a.astype("f4"), a.T.astype("f4")),
            (a + 1j * a.T, a),
            ((a * 1e6).astype(int), (a * 1e3).astype(int)),
        ]
        as_another_user()
        # The delay keeps a job from ending before its mixed copies have been sent.
        address, trouble = os.environ["ADDRESS"], "drop:0.3 + corrupt:0.02 + delay:0.3"
        with skydot.Cluster(2, address=address, stragglers=trouble, seed=3) as cluster:
            for code in skydot.PolyDot(1, 2), skydot.PolyDot(2, 2):
                policy = skydot.SparePolicy(8, rounds=9)
                master = skydot.Master(cluster, code, policy=policy, deadline=5)
                for left, right in pairs:
                    orders.clear()
                    result = master.run(left, right)
                    norms = numpy.linalg.norm(left, axis=1), numpy.linalg.norm(right, axis=0)
                    error = abs(result.product - left @ right) / numpy.outer(*norms)
                    assert error.max() < (1e-4 if left.itemsize < 8 else 1e-10)
                    assert orders
                    assert all(copy.station for copy in result.report.copies)
                    fates = [copy.fate for copy in result.report.copies]
                    assert fates.count("rejected") <= 2, fates
        print("done")
    """
    assert script.run(PRELUDE + code) == "done\n"


@pytest.mark.long
def test_chosen_ports_and_closed_ones(script, other):
    code = """
        import warnings, psutil
        from skydot.cluster._hosts import ray_directory

        def multiply(cluster):
            master = skydot.Master(cluster, local=False)
            assert "used" in fates(master.run(a, a))
            assert "used" in fates(master.keep(a).run(a))

        as_another_user()
        os.environ["SKYDOT_PORTS"] = "29170-29172"
        with socket.create_server(("127.0.0.1", 29170)):
            with skydot.Cluster(1, address=os.environ["ADDRESS"], encrypt=True) as cluster:
                sockets = psutil.Process(agent(cluster).process_id).net_connections()
                listening = {tuple(each.laddr) for each in sockets if each.status == "LISTEN"}
                assert ("127.0.0.1", 29171) in listening
                assert all(host.endswith("127.0.0.1") for host, _ in listening)
                multiply(cluster)

                with warnings.catch_warnings(record=True) as notes:
                    warnings.simplefilter("always", UserWarning)
                    with skydot.Cluster(1, ports=29170) as taken:
                        multiply(taken)

                    def refuse(*_):
                        raise ConnectionRefusedError

                    ray_directory.connect = refuse
                    with skydot.Cluster(1, encrypt=True) as closed:
                        multiply(closed)
        print(*(str(each.message).partition(";")[0] for each in notes), sep="\\n")
    """
    slower = "so its blocks go through Ray, which is slower"
    assert script.run(PRELUDE + code).splitlines() == [
        f"none of the ports is free on one of the hosts, {slower}",
        f"port 29172 of 127.0.0.1 cannot be reached, {slower}",
    ]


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
