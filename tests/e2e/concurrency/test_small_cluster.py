"""A cluster's threads under load. This test also runs under ThreadSanitizer."""

from cluster import Cluster
from workload import Workload


def test_writes_and_reads_while_a_node_joins_and_another_restarts(tmp_path):
    with Cluster(tmp_path, brokers=1) as cluster:
        first, second = cluster.start(2).nodes
        with Workload(cluster) as load:
            cluster.await_trimming()
            third = cluster.add_node()
            third.start()
            load.add(third)
            cluster.settle()
            assert "copied" in third.log.read_text()
            load.await_progress()
            first.compact()
            second.restart()
            cluster.settle()
            load.await_progress()
