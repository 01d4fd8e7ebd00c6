"""Every read is held to the memory of queries, and a stream works however many series it has."""

import itertools
import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
import snappy
from harness import REMOTE_WRITE_HEADERS, SANITIZED, field, repeating, varint, wait_for

MIB = 2**20
NOW = int(time.time())
ALL_SERIES = "/api/v1/series?match[]=m"


def fill(server, count, key_bytes):
    for first in range(0, count, 500):
        ids = (f"{n:0{key_bytes}}" for n in range(first, first + 500))
        series = (([("__name__", "m"), ("id", one)], [(NOW * 1000, 1)]) for one in ids)
        assert server.remote_write(*series)[0] == 204


@pytest.fixture
def large(server, monkeypatch):
    """Listing all series needs most of the 64 MiB that the queries share."""
    monkeypatch.setenv("ASAN_OPTIONS", "quarantine_size_mb=8")
    server.restart("--memory-limit", "256MiB")
    fill(server, 6000, 4000)
    return server


@pytest.mark.skipif(SANITIZED, reason="a sanitizer's own memory leaves no room for new series")
def test_many_listings_at_once_leave_room_for_writes(large):
    numbers = itertools.count()

    def write_a_new_series():
        assert large.request("POST", "/write", f"new,n={next(numbers)} v=1")[0] == 204

    def list_series(_):
        status, body = large.request("GET", ALL_SERIES)
        assert status == 200 or (status == 503 and b"other queries" in body), body[:300]
        return status

    with repeating(write_a_new_series) as await_rounds, ThreadPoolExecutor(8) as pool:
        assert 200 in list(pool.map(list_series, range(24)))
        await_rounds(5)
    status, body = wait_for(lambda: (r := large.request("GET", ALL_SERIES))[0] != 503 and r, "room")
    assert status == 200 and len(json.loads(body)["data"]) == 6000
    large.assert_peak_memory_within(256 * MIB)


def test_a_reply_counts_until_it_has_been_sent(large):
    host, port = large.http.split(":")
    with socket.create_connection((host, int(port)), 60) as slow:
        slow.sendall(f"GET {ALL_SERIES} HTTP/1.1\r\n\r\n".encode())
        assert slow.recv(12) == b"HTTP/1.1 200"
        assert large.request("GET", ALL_SERIES)[0] == 503
        assert len(large.ask("series", limit=10, **{"match[]": "m"})) == 10
    wait_for(lambda: large.request("GET", ALL_SERIES)[0] == 200, "the memory to be released")
    assert "turned away 1 read: other queries hold the memory" in large.log.read_text()


def test_a_read_that_is_too_large_says_what_to_do_and_streams_go_on(server, api, stub):
    server.restart("--query-max-memory", "1MiB")
    fill(server, 2000, 1000)
    for route, advice in [
        ("series?match[]=m", "set a limit"),
        ("label/id/values", "set a limit"),
        ("status/tsdb", "live=true"),
        ("query?query=count(m)by(id)", "select fewer series"),
        ("correlate?query=time()", "select fewer series"),
    ]:
        status, body = server.request("GET", f"/api/v1/{route}")
        assert status == 422 and advice in body.decode() and b"--query-max-memory" in body, route
    every_time = b"\x08\x00\x10" + varint(2**62)
    body = snappy.compress(field(1, every_time + field(3, field(2, b"__name__") + field(3, b"m"))))
    assert server.request("POST", "/api/v1/read", body, REMOTE_WRITE_HEADERS)[0] == 422
    with pytest.raises(grpc.RpcError, match="set a limit"):
        stub.ListSeries(api.ListSeriesRequest())

    assert len(server.ask("label/id/values", limit=100)) == 100
    assert server.ask("labels") == ["__name__", "id"]
    assert server.ask("extent", **{"match[]": "m"})["lastMs"] == NOW * 1000
    ids = [f"{n:01000}" for n in range(2000)]
    assert list(server.stored("m")) == [f"m{{id={one}}}" for one in ids]
    shards = range(stub.GetStats(api.GetStatsRequest()).shard_count)
    scans = (stub.ScanShard(api.ScanShardRequest(shard=shard)) for shard in shards)
    parts = [part for scan in scans for response in scan for part in response.series_blocks]
    assert sorted(part.series.labels["id"] for part in parts) == ids
