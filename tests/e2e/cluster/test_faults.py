"""Nodes and brokers fail, come and go, under continuous writes and checked reads."""

import collections
import shutil
import time

import pytest
from cluster import Cluster
from harness import THOROUGH, Server, run, wait_for
from network import Network
from workload import Workload, stored_by


def await_brokers(cluster):
    """Waits until each stream has a leader and current followers. A broker that comes back can
    disturb the streams well after the node on its host has recovered."""
    shards = range(len(cluster.running()[0].status()["shards"]))

    def is_whole(shard):
        try:
            group = cluster.brokers[0].stream(shard).get("cluster", {})
        except OSError:
            return False
        return "leader" in group and all(peer["current"] for peer in group["replicas"])

    wait_for(lambda: all(map(is_whole, shards)), "the brokers to catch up", 120)


def assert_replicas_are_identical(cluster, tmp_path):
    """Stops the nodes. Each replica is a data folder, which a single server can open."""
    wait_for(
        lambda: all(
            len({replica["sequence"] for replica in shard["copies"]}) == 1
            for shard in cluster.running()[0].status()["shards"]
        ),
        "the replicas to catch up",
    )
    contents = collections.defaultdict(list)
    for node in cluster.running():
        node.stop()
        assert run("check", node.data).returncode == 0
        for replica in (node.data / "copies").iterdir():
            server = Server(tmp_path)
            server.data = replica
            server.start()
            contents[replica.name[:3]].append(stored_by(server))
            server.kill()
    assert all(len(pair) == 2 and pair[0] == pair[1] != {} for pair in contents.values())


def test_nodes_die(tmp_path):
    with Cluster(tmp_path) as cluster:
        first, second, third = cluster.start(3, "--lease", "5s").nodes
        with Workload(cluster) as load:
            with load.withstands("kill -9 of a node", [second, third]):
                first.kill()
                load.await_progress([second, third])
                first.start()

            cluster.await_trimming()
            with load.withstands("a node lost with its disk", [first, third]):
                second.kill()
                shutil.rmtree(second.data)
                cluster.settle()
            assert "copied" in first.log.read_text() + third.log.read_text()

            with load.withstands("its successor, of the same id", [first, third]):
                second.start()
                cluster.settle()
            load.await_progress()
        assert_replicas_are_identical(cluster, tmp_path)


def test_a_broker_dies(tmp_path):
    with Cluster(tmp_path) as cluster:
        cluster.start(3)
        with Workload(cluster) as load:
            leader = cluster.brokers[0].stream(0)["cluster"]["leader"]
            broker = next(broker for broker in cluster.brokers if broker.name == leader)
            with load.withstands("kill -9 of a leading broker", cluster.nodes):
                broker.kill()
                load.await_progress()
                broker.start()
                await_brokers(cluster)
        assert all("has stopped" not in node.log.read_text() for node in cluster.nodes)


@pytest.mark.skipif(not THOROUGH, reason="a crash can make the brokers lose streams")
def test_all_crash_while_nodes_are_away(tmp_path):
    """After a crash, NATS 2.9 replays each trim as a purge of all that the stream then held."""
    with Cluster(tmp_path) as cluster:
        first, second, third = cluster.start(3).nodes
        with Workload(cluster) as load:
            cluster.await_trimming()
            second.stop()
            load.await_progress([first, third])
            time.sleep(6)  # The next round of trimming falls within this time.
            for process in (*cluster.brokers, first, third):
                process.kill()
            for broker in cluster.brokers:
                broker.start()
            for node in cluster.nodes:
                node.launch()
            for node in cluster.nodes:
                node.await_ready()
            load.await_progress()
        assert not list(second.data.glob("set-aside/*"))


def test_partitions_heal(tmp_path):
    with Network(4) as network, Cluster(tmp_path, network=network) as cluster:
        cluster.start(3, "--lease", "5s", "--allow-anonymous")
        with Workload(cluster) as load:
            # The first host has only a broker, and the last only a node.
            for what, number in (("a node", 2), ("a node and a broker", 0)):
                alone, host = cluster.nodes[number], network.hosts[number + 1]
                others = [node for node in cluster.nodes if node is not alone]
                writer = load.writers[alone.name]
                with load.withstands(f"a partition of {what}", others):
                    host.cut_off()
                    refused = writer.statuses[503]
                    wait_for(lambda: writer.statuses[503] > refused, "a refused write")
                    steps = writer.acknowledged
                    wait_for(lambda: len(others[0].status()["nodes"]) == 2, "others to take over")
                    load.await_progress(others)
                    assert writer.acknowledged == steps and alone.status()["problem"]
                with load.withstands(f"the return of {what}", others):
                    host.connect()
                    await_brokers(cluster)
                    cluster.settle()
                    load.await_progress()
        assert_replicas_are_identical(cluster, tmp_path)


def test_nodes_join_restart_and_drain(tmp_path):
    with Cluster(tmp_path) as cluster:
        three = list(cluster.start(3).nodes)
        with Workload(cluster) as load:
            cluster.await_trimming()
            with load.withstands("a fourth node joining", three, gracefully=True):
                fourth = cluster.add_node()
                fourth.start()
                load.add(fourth)
                cluster.settle()
            assert "copied" in fourth.log.read_text()

            for node in cluster.nodes:
                others = [other for other in cluster.nodes if other is not node]
                with load.withstands(f"a restart of {node.name}", others, gracefully=True):
                    node.restart()

            with load.withstands("a drain", cluster.nodes, gracefully=True):
                assert "n1 is drained" in fourth.output("cluster drain", "n1")
                wait_for(lambda: not any((three[0].data / "copies").iterdir()), "its files to go")
            three[0].stop()
            cluster.settle()
            load.await_progress()
        assert_replicas_are_identical(cluster, tmp_path)
