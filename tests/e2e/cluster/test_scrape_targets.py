"""Scraping in a cluster."""

import json
import math

import histograms
from cluster import Cluster
from exporter import exporter, job, page, write_config
from harness import wait_for

TARGETS = 16


def test_each_target_has_one_node_and_moves_without_markers(tmp_path):
    scripts = {f"/t{number}": [page("# HELP a Text.\na 1\n")] for number in range(TARGETS)}
    with exporter(scripts) as address, Cluster(tmp_path, brokers=1) as cluster:
        config = write_config(tmp_path / "p.yml", *(job(path[1:], address) for path in scripts))
        first, second = cluster.start(2, "--prometheus-config", config, shards=2).nodes

        def owners(node):
            active = node.ask("targets")["activeTargets"]
            assert len(active) <= TARGETS
            return [t["node"] for t in active if t["health"] == "up"]

        def are_shared():
            found = owners(first)
            return len(found) == TARGETS and {*found} == {"n1", "n2"} and found == owners(second)

        def count_up(node):
            return node.metric('silverback_scrape_targets{state="up"}')

        wait_for(lambda: are_shared() and count_up(first) + count_up(second) == TARGETS, "sharing")
        assert len(second.ask("targets/metadata", metric="a")) == TARGETS
        assert len(second.ask("targets/metadata", limit=3)) == 3

        second.kill()
        assert (
            "targets of n2" in json.loads(first.request("GET", "/api/v1/targets")[1])["warnings"][0]
        )
        wait_for(lambda: owners(first) == ["n1"] * TARGETS, "the targets to move")
        second.start()
        wait_for(are_shared, "the targets to move back")

        # Only a scrape that fails, as one may on a busy machine, leaves a marker.
        stored = histograms.read(first, "a|up")
        for number in range(TARGETS):
            labels = f"{{instance={address},job=t{number}}}"
            up = dict(stored["up" + labels])
            assert all(up[time] == 0 for time, value in stored["a" + labels] if math.isnan(value))
            assert not any(map(math.isnan, up.values()))
