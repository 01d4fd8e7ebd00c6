"""The API as a Python client generated from proto/ sees it."""

import os
import queue
import struct
import subprocess
import sys
import time

import grpc
import pytest
from harness import ROOT, field

INVALID = grpc.StatusCode.INVALID_ARGUMENT
SERVICE = "silverback.v1.TimeSeriesService"


def write(api, stub, name, times, values, **labels):
    series = api.Series(name=name, labels=labels)
    columns = api.TimeSeries(series=series, times_ms=times, values=values)
    return stub.Write(api.WriteRequest(time_series=[columns])).summary


def points(responses):
    parts = [part for response in responses for part in response.time_series]
    return [point for part in parts for point in zip(part.times_ms, part.values)]


def failure(call):
    with pytest.raises(grpc.RpcError) as caught:
        result = call()
        if hasattr(result, "__next__"):
            list(result)
    return caught.value.code(), caught.value.details()


def test_the_example_in_the_docs(server, generated):
    example = ROOT / "examples/write_and_query.py"
    environment = {**os.environ, "PYTHONPATH": str(generated), "no_grpc_proxy": "127.0.0.1"}
    printed = subprocess.check_output([sys.executable, example, server.grpc], env=environment)
    assert printed.decode() == "accepted 60\nlab [22.0, 25.75, 29.5, 33.25]\n"
    page = (ROOT / "docs/api.md").read_text()
    assert example.read_text() in page and printed.decode() in page


def test_every_bit_and_time_survives(api, stub, server):
    bits = [0x8000000000000000, 0x7FF0000000000002, 0xFFF8000000000123, 0x7FF0000000000000, 1]
    values = [struct.unpack("<d", struct.pack("<Q", word))[0] for word in bits]
    times = [-(2**63), -1, 0, 2**33, 2**33 + 10]
    write(api, stub, "m", times[::-1], values[::-1])
    for _ in range(2):
        found = points(stub.Query(api.QueryRequest(selector="m")))
        assert [(t, struct.unpack("<Q", struct.pack("<d", v))[0]) for t, v in found] == list(
            zip(times, bits)
        )
        server.compact()


def test_a_stream_names_series_once_and_counts_refusals(api, stub, server):
    requests = queue.Queue()
    responses = stub.StreamWrite(iter(requests.get, None))

    def send(**columns):
        requests.put(api.StreamWriteRequest(**columns))
        return next(responses).summary

    named = [api.Series(name="a"), api.Series(name="b", labels={"__name__": "c"})]
    assert send(new_series=named).accepted_samples == 0
    summary = send(series_numbers=[0, 1, 0, 0], times_ms=[1, 1, 2**62, 2], values=[1, 2, 3, 4])
    assert (summary.accepted_samples, summary.refused_samples) == (2, 2)
    assert {refusal.reason: refusal.sample_count for refusal in summary.refusals} == {
        api.Refusal.REASON_DUPLICATE_LABEL: 1,
        api.Refusal.REASON_TOO_FAR_IN_FUTURE: 1,
    }
    assert points(stub.Query(api.QueryRequest(selector="{}"))) == [(1, 1), (2, 4)]

    # The stream's number for a series stays valid after the series is deleted.
    assert stub.DeleteSamples(api.DeleteSamplesRequest(selector="a")).series_count == 1
    server.compact()
    assert send(series_numbers=[0], times_ms=[3], values=[5]).accepted_samples == 1
    assert points(stub.Query(api.QueryRequest(selector="{}"))) == [(3, 5)]
    requests.put(None)
    assert list(responses) == [] and responses.code() == grpc.StatusCode.OK


def test_grouping_last_samples_listings_and_stats(api, stub):
    write(api, stub, "hits", [0, 1000, 2000], [0, 10, 30], dc="x", host="1")
    write(api, stub, "hits", [0, 1000, 2000], [5, 6, 1], dc="x", host="2")
    write(api, stub, "up", [9000], [1], host="3")
    rate = api.Downsampling(step_ms=1000, aggregation=api.AGGREGATION_RATE)
    query = api.QueryRequest(selector="hits", downsampling=rate, grouping={"labels": ["dc"]})
    (response,) = stub.Query(query)
    assert response.time_series[0].series == api.Series(labels={"dc": "x"})
    assert points([response]) == [(1000, 11), (2000, 21)]

    last = api.ReadLastSamplesRequest(selector='{host!="2"}')
    assert points(stub.ReadLastSamples(last)) == [(2000, 30), (9000, 1)]
    names = stub.ListLabelNames(api.ListLabelNamesRequest(range={"start_ms": 5000}))
    assert names.label_names == ["__name__", "host"]
    request = api.ListLabelValuesRequest(label_name="host", page_size=2)
    first = stub.ListLabelValues(request)
    request.page_token = first.next_page_token
    second = stub.ListLabelValues(request)
    assert (first.label_values, second.label_values) == (["1", "2"], ["3"])
    assert second.next_page_token == ""
    listed = stub.ListSeries(api.ListSeriesRequest(selector='{dc!~".+"}'))
    assert [series.name for series in listed.series] == ["up"]

    stats = stub.GetStats(api.GetStatsRequest())
    assert (stats.series_count, stats.sample_count) == (3, 7)
    assert [usage.codec for usage in stats.codecs] == ["constant", "gorilla"]
    assert stats.memory.resident_bytes > stats.memory.index_bytes > 0


def test_bad_requests_name_their_cause_and_change_nothing(api, stub, channel):
    write(api, stub, "kept", [1], [1])
    good = api.TimeSeries(series={"name": "lost"}, times_ms=[1], values=[1])
    uneven = api.TimeSeries(series={"name": "lost"}, times_ms=[1, 2], values=[1])
    step = {"step_ms": 1, "aggregation": api.AGGREGATION_SUM}

    def query(**fields):
        return lambda: stub.Query(api.QueryRequest(**{"selector": "m", **fields}))

    def stream(**fields):
        request = api.StreamWriteRequest(new_series=[{"name": "lost"}], **fields)
        return lambda: stub.StreamWrite(iter([request]))

    not_utf8 = field(1, field(1, field(1, b"\xff")))
    cases = {
        "time_series[1] differ": lambda: stub.Write(api.WriteRequest(time_series=[good, uneven])),
        "1 series_numbers, 0 times_ms": stream(series_numbers=[0], values=[1]),
        "series_numbers[1] is 7": stream(series_numbers=[0, 7], times_ms=[1, 1], values=[1, 1]),
        "a selector is required": query(selector=""),
        "1:5: expected a quoted string": query(selector="m{a=b}"),
        "regular expression": query(selector='m{a=~"["}'),
        "reversed": query(range={"start_ms": 2, "end_ms": 1}),
        "step_ms must be positive": query(downsampling={"aggregation": 1}),
        "an aggregation is required": query(downsampling={"step_ms": 1, "aggregation": 99}),
        "grouping needs downsampling": query(grouping={"labels": ["a"]}),
        "not AGGREGATION_RATE": query(downsampling=step, grouping={"aggregation": 9}),
        "no shard -1": lambda: stub.ScanShard(api.ScanShardRequest(shard=-1)),
        "page_token": lambda: stub.ListSeries(api.ListSeriesRequest(page_token="?")),
        "label_name is required": lambda: stub.ListLabelValues(api.ListLabelValuesRequest()),
        "needs no label": lambda: stub.DeleteSamples(api.DeleteSamplesRequest(selector="{}")),
        "not UTF-8": lambda: channel.unary_unary(f"/{SERVICE}/Write")(not_utf8),
        "v1.QueryRequest": lambda: channel.unary_stream(f"/{SERVICE}/Query")(b"\xff"),
        "malformed": lambda: channel.stream_stream(f"/{SERVICE}/StreamWrite")(iter([b"\xff"])),
    }
    for words, call in cases.items():
        code, details = failure(call)
        assert code == INVALID and words in details, details
    assert points(stub.Query(api.QueryRequest(selector="{}"))) == [(1, 1)]


def test_a_stalled_reader_holds_little_and_can_be_cut_off(api, stub, server):
    times = list(range(500_000))
    for host in range(20):
        write(api, stub, "m", times, [1] * len(times), host=str(host))
    server.compact()
    everything = api.QueryRequest(selector="m")

    before = server.metric("process_resident_memory_bytes")
    stalled = [stub.Query(everything) for _ in range(12)]
    for responses in stalled:
        assert next(responses).ByteSize() < 2**20
    time.sleep(1)
    # Each result is 160 MB.
    assert server.metric("process_resident_memory_bytes") - before < 160e6
    assert points(stub.Query(api.QueryRequest(selector='m{host="0"}', range={"end_ms": 0})))
    for responses in stalled:
        responses.cancel()

    late = stub.Query(everything, timeout=0.2)
    time.sleep(0.4)
    assert failure(lambda: late)[0] == grpc.StatusCode.DEADLINE_EXCEEDED
    parts = [part for response in stub.Query(everything) for part in response.time_series]
    assert sum(len(part.values) for part in parts) == 20 * len(times)


def test_health_and_reflection(channel):
    check = channel.unary_unary("/grpc.health.v1.Health/Check")
    serving = b"\x08\x01"
    assert check(b"") == check(field(1, SERVICE.encode())) == serving
    reflect = channel.stream_stream(
        "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"
    )
    services, descriptor = reflect(iter([field(7, b"*"), field(4, SERVICE.encode())]))
    assert SERVICE.encode() in services and b"StreamWriteRequest" in descriptor


def test_stopping_tells_an_idle_stream_to_retry(api, stub, server):
    requests = queue.Queue()
    responses = stub.StreamWrite(iter(requests.get, None))
    requests.put(api.StreamWriteRequest())
    next(responses)
    server.stop()
    assert failure(lambda: responses) == (grpc.StatusCode.UNAVAILABLE, "the server is stopping")
    requests.put(None)
