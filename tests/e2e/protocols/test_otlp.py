"""OTLP from the JavaScript SDK, and as plain JSON for what the SDK does not send."""

import gzip
import itertools
import json
import math
import os
import struct
import subprocess
from collections import Counter

import grpc
import histograms
import pytest
from harness import ROOT, field
from histograms import STALE, Histogram

SENDER = ROOT / "tests/e2e/protocols/opentelemetry_sender.js"
EXPORT = "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export"
NOON = 1_700_000_000_000
TARGET = "instance=a,job=shop/cart"


def send(transport, url, **environment):
    """Returns what the SDK logged."""
    command = ["node", SENDER, transport, url]
    environment |= {"PATH": os.environ["PATH"]}
    result = subprocess.run(command, capture_output=True, text=True, timeout=120, env=environment)
    assert result.returncode == 0, result.stderr
    return result.stdout + result.stderr


def post(server, *metrics):
    body = json.dumps({"resourceMetrics": [{"scopeMetrics": [{"metrics": metrics}]}]})
    headers = {"Content-Type": "application/json", "Content-Encoding": "gzip"}
    status, reply = server.request("POST", "/v1/metrics", gzip.compress(body.encode()), headers)
    assert status == 200, reply
    return json.loads(reply).get("partialSuccess")


def points(*entries):
    return {"dataPoints": [{"timeUnixNano": str(NOON * 10**6)} | entry for entry in entries]}


def cumulative(name, *entries):
    return {"name": name, "exponentialHistogram": points(*entries) | {"aggregationTemporality": 2}}


def observed(values, schema):
    buckets = Counter(math.ceil(math.log2(value) * 2**schema) for value in values if value > 0)
    *_, total = itertools.accumulate(map(float, values))
    return Histogram(buckets, sum=total, schema=schema, zero_count=values.count(0))


@pytest.mark.parametrize("compression", ["none", "gzip"])
@pytest.mark.parametrize("transport", ["grpc", "proto", "http"])
def test_the_sdk_delivers_known_values(server, transport, compression):
    url = f"http://{server.grpc}" if transport == "grpc" else f"http://{server.http}/v1/metrics"
    assert send(transport, url, OTEL_EXPORTER_OTLP_COMPRESSION=compression) == ""
    assert server.last_values('{__name__!~"job_.*"}') == {
        f"http_requests_total{{http_status=200,{TARGET}}}": 7,
        f"room_temperature_celsius{{{TARGET}}}": 0.1 + 0.2,
        f"queue_size_bytes{{{TARGET}}}": -5,
        f"http_duration_seconds_bucket{{{TARGET},le=0.5}}": 1,
        f"http_duration_seconds_bucket{{{TARGET},le=2}}": 3,
        f"http_duration_seconds_bucket{{{TARGET},le=+Inf}}": 4,
        f"http_duration_seconds_count{{{TARGET}}}": 4,
        f"http_duration_seconds_sum{{{TARGET}}}": 10.75,
        f"target_info{{host_name=box,{TARGET}}}": 1,
    }
    assert server.ask("metadata", metric="http_requests_total") == {
        "http_requests_total": [{"type": "counter", "help": "Served.", "unit": ""}]
    }
    stored = histograms.read(server, "job_.*")
    [(_, duration)] = stored[f"job_duration_seconds{{{TARGET}}}"]
    assert duration == observed([ms / 1000 for ms in range(1001)], schema=4)
    [(_, size)] = stored[f"job_size_bytes{{{TARGET}}}"]
    assert size == observed(range(10_001, 10_201), schema=8)
    for share in 0.1, 0.5, 0.9, 0.99:
        for name, known in ("job_duration_seconds", share), (
            "job_size_bytes",
            10_000 + 200 * share,
        ):
            [row] = server.ask("query", query=f"histogram_quantile({share}, {name})")["result"]
            # A quantile is off by less than its bucket's width.
            width = 2**2 ** -stored[f"{name}{{{TARGET}}}"][0][1].schema - 1
            assert float(row["value"][1]) == pytest.approx(known, rel=width)


def test_the_sdk_is_told_which_setting_mends_delta_temporality(server):
    setting = "OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE"
    assert f"{setting}=cumulative" in send("grpc", f"http://{server.grpc}", **{setting: "delta"})
    assert f"room_temperature_celsius{{{TARGET}}}" in server.stored()
    assert not server.stored("http_requests_total") and not histograms.read(server, "job_.*")


def test_summaries_attributes_and_ended_series(server):
    summary = {"count": "2", "sum": 3, "quantileValues": [{"quantile": 0.5, "value": 1.5}]}
    attributes = [
        {"key": "a.b", "value": {"boolValue": True}},
        {"key": "a_b", "value": {"arrayValue": {"values": [{"stringValue": "x"}]}}},
    ]
    assert not post(
        server,
        {"name": "s", "summary": points(summary)},
        {"name": "g", "gauge": points({"asInt": "-9", "attributes": attributes})},
        {"name": "ended", "gauge": points({"flags": 1})},
    )
    assert server.stored('{__name__!="ended"}') == {
        "s_count": [(NOON, 2)],
        "s_sum": [(NOON, 3)],
        "s{quantile=0.5}": [(NOON, 1.5)],
        'g{a_b=true;["x"]}': [(NOON, -9)],
    }
    assert "NaN(0x7ff0000000000002)" in server.output("export", "ended")


def test_partial_success_counts_points_and_keeps_the_rest(server):
    late = {"timeUnixNano": str(2**63), "count": "1"}
    partial = post(
        server,
        {"name": "e", "exponentialHistogram": points({}, {})},
        {"name": "h", "histogram": points(late) | {"aggregationTemporality": 2}},
        {"name": "g", "gauge": points({"asDouble": 1}, {})},
    )
    assert partial["rejectedDataPoints"] == "4"
    assert "e has delta temporality" in partial["errorMessage"]
    assert server.stored() == {"g": [(NOON, 1)]}


def test_exponential_histograms(server):
    def buckets(offset, *counts):
        return {"offset": offset, "bucketCounts": list(map(str, counts))}

    both_sides = {"positive": buckets(-2, 0, 1, 0, 0, 2**60), "negative": buckets(3, 2)}
    zero = {"zeroCount": "4", "zeroThreshold": 0.01}
    fine = {"count": "15", "positive": buckets(-3, 1, 2, 4, 8)}
    taken = {
        "plain": (
            {"count": str(2**60 + 7), "sum": -1.5, "scale": -4, "min": -9} | both_sides | zero,
            Histogram({0: 1, 3: 2**60}, {4: 2}, -1.5, -4, zero_count=4, zero_threshold=0.01),
        ),
        "fine": (fine | {"scale": 9}, Histogram({-1: 1, 0: 6, 1: 8}, schema=8)),
        "finest": (fine | {"scale": 2**31 - 1}, Histogram({0: 7, 1: 8}, schema=8)),
        "empty": ({}, Histogram()),
        "ended": ({"flags": 1, "count": "5", "scale": -9}, Histogram(sum=STALE)),
    }
    assert not post(server, *(cumulative(name, point) for name, (point, _) in taken.items()))
    wanted = {name: [(NOON, histogram)] for name, (_, histogram) in taken.items()}
    assert histograms.read(server) == wanted
    assert server.ask("metadata", metric="fine")["fine"][0]["type"] == "histogram"

    for point, words in [
        ({"scale": -5}, "its scale is -5"),
        ({"scale": -53}, "its scale is -53"),
        ({"count": "1", "positive": buckets(0, 2)}, "its count of 1 is below"),
        ({"count": "1", "negative": buckets(2**31 - 1, 1)}, "do not fit in 32 bits"),
        ({"positive": buckets(0, 2**63, 2**63), "scale": 9}, "2^64 observations"),
        ({"count": "16385", "positive": buckets(0, *[1] * 16385)}, "the limit is 16384"),
        ({"zeroThreshold": -1}, "its zero threshold is -1"),
    ]:
        partial = post(server, cumulative("bad", point), cumulative("good", {}))
        assert partial["rejectedDataPoints"] == "1"
        assert "bad has an invalid histogram" in partial["errorMessage"]
        assert words in partial["errorMessage"]
    assert set(histograms.read(server)) == {*taken, "good"}


def test_exponential_histograms_stay_within_the_limits_on_memory(server, channel):
    def point(counts):
        head = struct.pack("<BQBQ", 0x19, NOON * 10**6, 0x21, sum(counts))
        return field(1, head + field(8, field(2, counts)))

    def request(encoded_points):
        return resource(field(2, field(1, b"h") + field(10, encoded_points + b"\x10\x02")))

    server.restart("--memory-limit", "128MiB")
    for body, words in [
        (request(point(bytes(4 * 2**20))), "packed integers"),
        (request((point(b"\1" * 16000) + point(b"\1" * 15999)) * 50), "histograms that take over"),
    ]:
        headers = {"Content-Type": "application/x-protobuf"}
        status, reply = server.request("POST", "/v1/metrics", body, headers)
        assert status == 413 and words.encode() in reply, reply
        with pytest.raises(grpc.RpcError, match=words):
            channel.unary_unary(EXPORT)(body, wait_for_ready=True)
    assert not histograms.read(server)


def test_a_body_that_is_not_otlp(server):
    for kind, expected in [("application/x-protobuf", 400), ("text/plain", 415)]:
        assert server.request("POST", "/v1/metrics", b"\xff", {"Content-Type": kind})[0] == expected


def test_hosts_without_a_service_stay_apart(server):
    resources = [
        {
            "resource": {"attributes": [{"key": "host.name", "value": {"stringValue": host}}]},
            "scopeMetrics": [{"metrics": [{"name": "load", "gauge": points({"asDouble": 1})}]}],
        }
        for host in "ab"
    ]
    body, headers = json.dumps({"resourceMetrics": resources}), {"Content-Type": "application/json"}
    assert server.request("POST", "/v1/metrics", body, headers) == (200, b"{}")
    assert server.last_values() == {"load{instance=a}": 1, "load{instance=b}": 1}


def attribute(key, value):
    return field(1, key) + field(2, field(1, value))


def gauge(name, *attributes, times=(NOON,), description=b""):
    labels = b"".join(field(7, entry) for entry in attributes)
    found = [field(1, struct.pack("<BQBd", 0x19, ms * 10**6, 0x21, 1) + labels) for ms in times]
    return field(2, field(1, name) + field(2, description) + field(5, b"".join(found)))


def resource(*metrics, host=b"box"):
    attributes = [attribute(b"service.name", b"s"), attribute(b"host.name", host)]
    about = field(1, b"".join(field(1, entry) for entry in attributes))
    return field(1, about + field(2, b"".join(metrics)))


def export(server, body):
    headers = {"Content-Type": "application/x-protobuf"}
    status, reply = server.request("POST", "/v1/metrics", body, headers)
    assert status == 200, reply
    return reply


def test_a_string_that_is_not_utf_8_costs_only_its_own_point(server, channel):
    nested = field(1, b"k") + field(2, field(5, field(1, field(1, b"\xff"))))
    bad = [
        gauge(b"bad", attribute(b"k", b"caf\xe9")),
        gauge(b"bad", attribute(b"caf\xe9", b"v")),
        gauge(b"bad", nested),
        gauge(b"bad\xe9"),
    ]
    for transport in (lambda body: export(server, body), channel.unary_unary(EXPORT)):
        for metric in bad:
            reply = transport(resource(metric, gauge(b"good", description=b"\xe9")))
            assert b"\x08\x01\x12" in reply and "bad" in reply[6:].decode() and b"UTF-8" in reply
        # No point is rejected for an attribute that only target_info has.
        reply = transport(resource(gauge(b"other"), host=b"\xe9"))
        assert b"\x08\x00\x12" in reply and b"target_info" in reply
    assert set(server.stored()) == {
        "good{job=s}",
        "other{job=s}",
        "target_info{host_name=box,job=s}",
    }
    assert server.ask("metadata", metric="good")["good"][0]["type"] == "gauge"


def test_target_info_spans_the_batch(server):
    def info_times(host):
        [samples] = server.stored(f'target_info{{host_name="{host}"}}').values()
        return [(ms - NOON) // 1000 for ms, _ in samples]

    export(server, resource(gauge(b"m", times=[NOON + 1000 * s for s in (400, 0, 700, 10)])))
    assert info_times("box") == [0, 150, 300, 450, 600, 700]
    joined = "m * on(job) group_left(host_name) target_info"
    span = {"start": NOON / 1000, "end": NOON / 1000 + 1100, "step": 10}
    [alone], [both] = (server.ask("query_range", query=q, **span)["result"] for q in ("m", joined))
    assert both["values"] == alone["values"]

    server.restart("--query-lookback", "1m")
    export(server, resource(gauge(b"m", times=[NOON - 10**12, NOON, NOON + 70_000]), host=b"gap"))
    assert info_times("gap") == [-(10**9), 30 - 10**9, 0, 30, 60, 70]
