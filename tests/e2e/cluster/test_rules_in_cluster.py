"""Each group of rules runs on one node, and moves with its alerts."""

import time

from alerting import configure, is_resolved, receiver
from cluster import Cluster
from harness import wait_for

RULES = """
groups:
  - name: heat
    rules:
      - {alert: Hot, expr: heat > 50, for: 500ms, annotations: {summary: "{{ $value }}"}}
"""


def test_a_firing_alert_outlives_its_node_and_the_broker(tmp_path):
    with receiver() as manager, Cluster(tmp_path, brokers=1) as cluster:
        cluster.start(2, *configure(tmp_path, RULES, manager.address), shards=2)

        def group_at(node):
            return node.ask("rules")["groups"][0]

        def set_heat(node, value):
            sample = [("__name__", "heat")], [(int(time.time() * 1000), value)]
            return node.remote_write(sample)[0] == 204

        assert set_heat(cluster.nodes[0], 60)
        first = wait_for(lambda: manager.alerts, "the alert")[0]
        [alert] = cluster.nodes[0].ask("alerts")["alerts"]
        assert cluster.nodes[1].ask("alerts")["alerts"] == [alert]
        name = group_at(cluster.nodes[0])["node"]
        owner, other = sorted(cluster.nodes, key=lambda node: node.name != name)

        def runs_again():
            group = group_at(other)
            return group.get("node") == other.name and group["rules"][0]["health"] == "ok"

        sent = len(manager.alerts)
        owner.kill()
        wait_for(runs_again, "the group to move", 30)
        assert other.ask("alerts")["alerts"] == [alert]
        wait_for(lambda: len(manager.alerts) > sent, "the alert from the other node")

        cluster.brokers[0].kill()
        wait_for(lambda: not runs_again(), "the outage")
        assert other.ask("alerts")["alerts"] == [alert]
        cluster.brokers[0].start()
        wait_for(runs_again, "the cluster to recover")
        assert not any(map(is_resolved, manager.alerts))

        wait_for(lambda: set_heat(other, 20), "a write")
        wait_for(lambda: is_resolved(manager.alerts[-1]), "the resolution")
        for later in manager.alerts:
            assert later | {"endsAt": 0, "generatorURL": 0} == first | {
                "endsAt": 0,
                "generatorURL": 0,
            }
