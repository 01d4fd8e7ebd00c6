"""A cluster's reads stay within the memory of queries, and a passing shortage is a 503."""

import contextlib
import itertools
import re
import resource
import socket
import time

import pytest
from cluster import Cluster
from harness import SANITIZED, wait_for

NOW = int(time.time())


def write(node, ids):
    return node.remote_write(
        *(([("__name__", "m"), ("id", one)], [(NOW * 1000, 1)]) for one in ids)
    )


def test_reads_of_more_keys_than_a_query_may_hold(tmp_path):
    with Cluster(tmp_path, brokers=1) as cluster:
        cluster.start(2, "--replicas", 1, "--query-max-memory", "1MiB", shards=2)
        node, ids = cluster.nodes[0], [f"{n:01000}" for n in range(1500)]
        assert write(node, ids)[0] == 204
        assert list(node.stored("m")) == [f"m{{id={one}}}" for one in ids]
        assert node.ask("label/id/values", limit=20) == ids[:20]
        for route in ("series?match[]=m", "query?query=count(m)", "status/tsdb?live=true"):
            status, body = node.request("GET", f"/api/v1/{route}")
            assert status == 422 and b"--query-max-memory" in body, route
        assert "turned away 1 read" in node.log.read_text()
        wait_for(
            lambda: sum(int(one["liveSeriesCount"]) for one in node.status()["nodes"]) == len(ids),
            "the nodes' reports",
        )


def test_a_passing_shortage_is_a_503(tmp_path):
    if SANITIZED:
        pytest.skip("a sanitizer's own memory is over the limit")
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    flags = ["--replicas", 1, "--memory-limit", "128MiB", "--graphite-listen", "127.0.0.1:0"]
    with Cluster(tmp_path, brokers=1) as cluster:
        (node,) = cluster.start(1, *flags, shards=1).nodes
        graphite = "127.0.0.1", int(re.search(r"Graphite on \S+:(\d+)", node.log.read_text())[1])
        assert write(node, ["old"])[0] == 204
        ids = (f"new{n}" for n in itertools.count())
        with contextlib.ExitStack() as held:
            # The node holds the unfinished line of each connection.
            while node.metric("process_resident_memory_bytes") < 124 * 2**20:
                for _ in range(50):
                    held.enter_context(socket.create_connection(graphite)).sendall(b"x" * 65_000)

            def refusal():
                status, body = write(node, [next(ids)])
                return status != 204 and (status, body)

            status, body = wait_for(refusal, "the shortage")
            assert status == 503 and b"leaves the node n1 no room" in body
            assert write(node, ["old"])[0] == 204
            assert "turned away 1 write: --memory-limit" in node.log.read_text()
        wait_for(lambda: write(node, ["retried"])[0] == 204, "the shortage to pass")
        assert node.metric('silverback_refused_samples_total{reason="memory_limit"}') == 0
