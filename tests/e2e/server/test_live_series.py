"""A silent series ends and stays readable, and every statistic tells the live series from all."""

import shutil
import time

from cluster import Cluster
from harness import run, wait_for

ENDED = [("__name__", "batch"), ("job", "done")]
STEADY = [("__name__", "steady")]


def live_and_all(server):
    return server.metric("silverback_live_series"), server.metric("silverback_series")


def end_a_series(server):
    """Writes an old sample, and then to another series until the first has ended. A shard's period
    ends after 10,000 writes, and a series must miss a whole one. Requires a single shard."""
    assert server.remote_write((ENDED, [(1000, 1)]))[0] == 204
    busy = [(STEADY, [(int(time.time() * 1000), 1)])] * 10_000

    def has_ended():
        assert server.remote_write(*busy)[0] == 204
        server.compact()
        return live_and_all(server) == (1, 2)

    wait_for(has_ended, "the series to end")


def assert_is_away_and_readable(server):
    assert live_and_all(server) == (1, 2)
    assert server.stored("batch") == {"batch{job=done}": [(1000, 1)]}
    assert server.ask("query", query='{job=~"do.*"}', time=1)["result"][0]["value"] == [1, "1"]
    assert server.ask("label/__name__/values") == ["batch", "steady"]
    assert server.ask("label/__name__/values", start=time.time() - 3600) == ["steady"]
    assert server.ask("series", **{"match[]": "batch"}, end=2) == [dict(ENDED)]


def assert_returns_as_the_same_series(server):
    assert server.remote_write((ENDED, [(500, 0), (2000, 2)]))[0] == 204
    assert server.stored("batch") == {"batch{job=done}": [(500, 0), (1000, 1), (2000, 2)]}
    wait_for(lambda: live_and_all(server) == (2, 2), "the series to be live here")


def test_an_ended_series_survives_a_restart_and_a_snapshot_and_returns(server, tmp_path):
    server.stop()
    shutil.rmtree(server.data)
    server.start("--shards", "1")
    end_a_series(server)
    assert_is_away_and_readable(server)
    shutil.copytree(server.output("snapshot", "away").strip(), tmp_path / "backup")
    server.restart()
    assert "2 series (1 live)" in server.log.read_text()
    assert_is_away_and_readable(server)
    assert server.ask("status/tsdb")["headStats"]["numSeries"] == 2
    assert server.ask("status/tsdb", live="true")["headStats"]["numSeries"] == 1
    assert_returns_as_the_same_series(server)

    server.stop()
    assert run("check", tmp_path / "backup").returncode == 0
    shutil.rmtree(server.data)
    (tmp_path / "backup").rename(server.data)
    server.start()
    assert_is_away_and_readable(server)


def test_an_ended_series_reaches_a_new_replica_and_returns_there(tmp_path):
    with Cluster(tmp_path, brokers=1) as cluster:
        (first,) = cluster.start(1, "--replicas", 2, shards=1).nodes
        end_a_series(first)
        cluster.await_trimming()
        second = cluster.add_node()
        second.start()
        cluster.settle()
        for node in cluster.nodes:
            assert_is_away_and_readable(node)
        assert_returns_as_the_same_series(second)


def test_each_statistic_counts_the_live_series(server, api, stub):
    now = int(time.time() * 1000)
    series = [([("__name__", "m"), ("n", str(n))], [(now, 1)]) for n in range(3)]
    assert server.remote_write(*series)[0] == 204
    server.restart()
    assert "3 series (3 live)" in server.log.read_text()
    assert server.metric("silverback_live_series") == server.metric("silverback_series") == 3
    assert stub.GetStats(api.GetStatsRequest(), wait_for_ready=True).live_series_count == 3
    assert "Live      3 series\n" in server.output("stats")
    assert server.ask("status/storage")["liveSeries"] == 3
    assert server.ask("status/tsdb", live="true") == server.ask("status/tsdb")
    status, body = server.request("GET", "/api/v1/status/tsdb?live=perhaps")
    assert status == 400 and b"live" in body
