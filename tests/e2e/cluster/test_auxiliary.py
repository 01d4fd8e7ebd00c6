"""Exemplars and metadata in a cluster."""

import json
from pathlib import Path

from cluster import Cluster
from exemplars import describe, help_texts, traces, write_exemplars
from harness import run, wait_for


def test_exemplars_and_metadata_reach_every_node(tmp_path):
    with Cluster(tmp_path, brokers=1) as cluster:
        first, second = cluster.start(2, shards=2).nodes

        def await_everywhere(read, expected):
            wait_for(lambda: all(read(node) == expected for node in cluster.running()), expected)

        def delete(name):
            assert (
                first.request("POST", f"/api/v1/admin/tsdb/delete_series?match[]={name}")[0] == 204
            )

        write_exemplars(first, ("a", 1, "a1"), ("a", 2, "a2"))
        write_exemplars(second, ("a", 2, "a2"), ("a", 3, "a3"), ("b", 1, "b1"), ("c", 1, "c1"))
        assert traces(first, "a") == traces(second, "a") == {"a": ["a1", "a2", "a3"]}
        delete("c")
        assert traces(second, "c") == {}

        describe(first, "a", "Old.")
        describe(second, "b", "Of the second.")
        await_everywhere(help_texts, {"a": "Old.", "b": "Of the second."})
        describe(second, "a", "New.")
        await_everywhere(help_texts, {"a": "New.", "b": "Of the second."})

        second.stop()
        answer = json.loads(first.request("GET", "/api/v1/query_exemplars?query=a")[1])
        assert len(answer["data"][0]["exemplars"]) == 2
        assert "n2 took are missing" in answer["warnings"][0]
        delete("b")
        describe(first, "a", "Newest.")

        texts = {"a": "Newest.", "b": "Of the second."}
        cluster.add_node().start()
        await_everywhere(help_texts, texts)
        second.start()
        await_everywhere(help_texts, texts)
        await_everywhere(traces, {"a": ["a1", "a2", "a3"]})

        snapshot = Path(second.output("snapshot").strip())
        assert run("check", snapshot).returncode == 0
        for name in ("EXEMPLARS", "METADATA"):
            (snapshot / name).unlink()
            (snapshot / name).write_bytes((second.data / name).read_bytes()[:20])
        checked = run("check", snapshot)
        assert checked.returncode == 1 and checked.stdout.count("may be lost") == 2
