"""Refusals and deletions are logged, at a limited rate, and a client cannot forge a line."""

import re
import urllib.parse

import grpc
import pytest
from harness import field

FAR_FUTURE = 2**50
FORGED = "x\n2030-01-01T00:00:00.000Z critical forged\r\x1b[2J\u0085\u2028"


def lines_with(server, words):
    return [line for line in server.log.read_text().splitlines() if words in line]


def delete(server, selector, **bounds):
    form = urllib.parse.urlencode({"match[]": selector, **bounds})
    assert server.request("POST", f"/api/v1/admin/tsdb/delete_series?{form}")[0] == 204


def test_each_reason_is_logged_at_once_and_then_summed(server, api, channel, stub):
    server.restart("--max-series", "1")
    assert server.request("POST", "/write", "a v=1\nb v=1\nc v=1")[0] == 400
    (line,) = lines_with(server, "refused")
    assert re.search(r"warning refused 2 samples for series_limit: \w_v is new.*--max-series", line)

    for _ in range(10):
        assert server.remote_write(([("__name__", "early")], [(FAR_FUTURE, 1)]))[0] == 400
    series = {"series": {"name": "by_grpc"}, "times_ms": [FAR_FUTURE] * 2, "values": [1, 2]}
    assert stub.Write(api.WriteRequest(time_series=[series])).summary.refused_samples == 2
    (line,) = lines_with(server, "too_far_in_future")
    assert "refused 1 sample for" in line and "early" in line
    channel.close()
    server.stop()
    _, line = lines_with(server, "too_far_in_future")
    assert "refused 11 samples for" in line and "by_grpc" in line


def test_a_write_that_finds_no_memory_is_logged(server, channel):
    server.restart("--memory-limit", "128MiB")
    stream = channel.stream_stream("/silverback.v1.TimeSeriesService/StreamWrite")
    names = field(1, field(1, b"x" * 10_000)) * 100
    with pytest.raises(grpc.RpcError, match="open another"):
        list(stream(iter([names] * 20)))
    assert lines_with(server, "turned away 1 write: write streams have named")


def test_deletions_are_logged_until_there_are_too_many(server):
    assert server.request("POST", "/write?precision=s", "m,n=1 v=1 5\nm,n=2 v=1 5")[0] == 204
    delete(server, 'm_v{n=~"1|2"}', end=60)
    (line,) = lines_with(server, "deleted")
    selector, times = '{__name__="m_v",n=~"1|2"}', "the beginning to 1970-01-01T00:01:00.000Z"
    assert line.endswith(f"deleted {selector} from {times} in 2 series")
    for n in range(70):
        delete(server, f"none_{n}")
    assert len(lines_with(server, "deleted")) == 60
    server.stop()
    assert lines_with(server, "left 10 deletions out") and lines_with(server, "none_69")


def test_a_client_cannot_forge_a_line(server):
    server.restart("--log-level", "debug")
    assert server.remote_write(([("__name__", FORGED)], [(FAR_FUTURE, 1)]))[0] == 400
    delete(server, f"{{a=`{FORGED}`}}")
    form = urllib.parse.urlencode({"query": f"{{a=~`({FORGED}`}}"})
    assert server.request("GET", f"/api/v1/query?{form}")[0] == 400
    log = server.log.read_bytes().decode()
    assert len(lines_with(server, "forged")) == 3
    assert not re.search("^2030|[\r\x1b\u0085\u2028]", log, re.MULTILINE)


def test_times_in_the_wrong_unit_are_stored_counted_and_logged(server, api, channel, stub):
    def count():
        return server.metric("silverback_suspect_time_samples_total")

    seconds = 1_790_000_000
    assert server.request("POST", "/write?precision=s", f"a v=1 {seconds}\na v=1 -9")[0] == 204
    assert count() == 0
    assert server.request("POST", "/write", f"load v=2 {seconds}\n")[0] == 204
    assert server.stored("load_v") == {"load_v": [(1790, 2)]}
    (line,) = lines_with(server, "stored 1 sample in early 1970: load_v")
    assert line.endswith("read as nanoseconds, but is probably in seconds")

    times = [seconds * 1000, seconds, seconds * 1000 + 1]
    assert server.remote_write(([("__name__", "b")], [(ms, 1) for ms in times]))[0] == 204
    columns = {"times_ms": times, "values": [1, 2, 3]}
    stub.Write(api.WriteRequest(time_series=[{"series": {"name": "c"}, **columns}]))
    named = api.StreamWriteRequest(new_series=[{"name": "d"}], series_numbers=[0] * 3, **columns)
    list(stub.StreamWrite(iter([named])))
    assert count() == 4
    channel.close()
    server.stop()
    (line,) = lines_with(server, "stored 3 samples in early 1970: d ")
    assert line.endswith("read as milliseconds, but is probably in seconds")
