"""Which nodes of a Ray cluster the servers live on, also while nodes come and go."""

from pathlib import Path

import nodes
import pytest

from skydot import Cluster, InputError

PRELUDE = f"""
        import collections, os, sys, time, numpy, ray, skydot
        sys.path.append({str(Path(nodes.__file__).parent)!r})
        from nodes import Nodes
        from skydot.cluster.internal import dispatcher_of

        def homes(cluster):
            servers = dispatcher_of(cluster).pool.servers()
            return {{each.name: each.node for each in servers if each.process_id and not each.dead}}
"""


@pytest.mark.long
def test_servers_follow_the_cores_when_nodes_are_replaced(script):
    code = """
        def settle():
            '''Multiply until each live node has a server for each of its cores.'''
            cores = {n["NodeID"]: n["Resources"]["CPU"] for n in ray.nodes() if n["Alive"]}
            give_up = time.monotonic() + 40
            wanted = cores, sum(cores.values())
            while (collections.Counter(homes(cluster).values()), cluster.servers) != wanted:
                assert time.monotonic() < give_up, (homes(cluster), cores)
                assert numpy.allclose(master.matmul(a, a), a @ a)
                assert numpy.allclose(kept @ a, a @ a)
                time.sleep(0.1)
            assert all(copy.server for copy in kept.run(a).report.copies)
            print(cluster.servers - cores[head])

        def remove(node):
            nodes.remove(node)
            while any(each["Alive"] and each["NodeID"] == node.id for each in ray.nodes()):
                time.sleep(0.1)

        a = numpy.random.default_rng(0).normal(size=(50, 50))
        with Nodes() as nodes:
            os.environ.update(nodes.credentials)
            first = nodes.add(2)
            with skydot.Cluster(address=nodes.address) as cluster:
                master, names = skydot.Master(cluster), set(homes(cluster))
                kept = skydot.Master(cluster, local=False).keep(a, storage=1)
                head = dispatcher_of(cluster).pool.own_node
                remove(first)
                settle()
                second = nodes.add(2)
                settle()
                assert set(homes(cluster)) == names
                nodes.add(1)  # This time the new node comes before the old one goes.
                settle()
                remove(second)
                settle()
    """
    assert script.run(PRELUDE + code).split() == ["0.0", "2.0", "3.0", "1.0"]


@pytest.mark.long
def test_selectors_mean_what_they_do_in_ray(script):
    code = """
        with Nodes() as nodes:
            os.environ.update(nodes.credentials)
            a, b = (nodes.add(1, site=site).id for site in "ab")
            selectors = {
                "one": "site=a", "listed": "site=in(c, b)", "other": "site=!a",
                "unlisted": "site=!in(a,b)", "cores": "CPU", "memory": "memory",
            }
            sizes = dict.fromkeys(selectors, 1) | {"other": 3}
            with skydot.Cluster(stations=sizes, nodes=selectors, address=nodes.address) as cluster:
                found = collections.defaultdict(set)
                for name, node in homes(cluster).items():
                    found[name.partition("/")[0]].add({a: "a", b: "b"}.get(node, "head"))
                assert ray.available_resources()["CPU"] == ray.cluster_resources()["CPU"]
        assert (found["one"], found["listed"], found["unlisted"]) == ({"a"}, {"b"}, {"head"})
        assert found["other"] <= {"b", "head"} and found["cores"] and found["memory"]
        print("done")
    """
    assert script.run(PRELUDE + code) == "done\n"


@pytest.mark.parametrize("selector", ["site!=a", "site=in(a", "site=in()", "site=a b", "site=", ""])
def test_a_selector_that_ray_would_refuse(selector):
    with pytest.raises(InputError, match="the node of bs1 must be"):
        Cluster(1, nodes={"bs1": selector})
