"""Exemplars from each protocol, and they and metadata through restarts, snapshots and damage."""

import json

import grpc
import pytest
from exemplars import describe, help_texts, traces, value_and_time, write_exemplars
from harness import field, run, wait_for


def skipped(server, reason):
    return server.metric(f'silverback_skipped_exemplars_total{{reason="{reason}"}}')


def test_remote_write_and_queries(server, api, stub):
    for _ in range(2):
        write_exemplars(server, ("b", 2500, "b2"), ("b", 1000, "b1"), ("a", 1000, "a1"))
    for method in ("GET", "POST"):
        assert server.ask("query_exemplars", method, query="b", start=2, end=2.5) == [
            {
                "seriesLabels": {"__name__": "b"},
                "exemplars": [{"labels": {"trace_id": "b2"}, "value": "0.5", "timestamp": 2.5}],
            }
        ]
    query = "histogram_quantile(0.9, sum(rate(b[5m]))) / (-a + max_over_time(b[1h:]))"
    assert list(traces(server, query).items()) == [("a", ["a1"]), ("b", ["b1", "b2"])]
    assert traces(server, "1") == traces(server, start=3) == {}
    for form in ("", "query=a(", "query=a&start=2&end=1"):
        assert server.request("GET", f"/api/v1/query_exemplars?{form}")[0] == 400

    write_exemplars(
        server, ("a", 1, "x" * 121), ("", 1, "x"), ("a", 2**62, "x"), ("c", 1, "kept")
    )
    for reason in ("labels_too_long", "invalid_series", "too_far_in_future"):
        assert skipped(server, reason) == 1
    assert server.metric('silverback_altered_input_total{what="exemplar_skipped"}') == 3
    assert server.metric("silverback_exemplars") == 4

    symbols = b"".join(field(4, text) for text in (b"", b"__name__", b"d", b"trace_id", b"d1"))
    references = (b"\x03\x04", b"\x03\x09", b"\x03", b"\x03\x04\x03\x02")
    exemplars = b"".join(field(4, field(1, refs) + value_and_time(1, 7)) for refs in references)
    reply = server.remote_write_2(symbols + field(5, exemplars + field(1, b"\x01\x02")))
    assert reply == (204, "", [0, 0, 1]) and traces(server, "d") == {"d": ["d1"]}
    assert (skipped(server, "malformed"), skipped(server, "invalid_label")) == (2, 1)

    many = [("many", time, f"{time:0100}") for time in range(3000)]
    write_exemplars(server, *many)
    responses = list(stub.QueryExemplars(api.QueryExemplarsRequest(expression="many or a")))
    assert len(responses) > 1
    assert [
        (series.series.name, exemplar.time_ms, exemplar.labels["trace_id"])
        for response in responses
        for series in response.series
        for exemplar in series.exemplars
    ] == [("a", 1000, "a1"), *many]
    with pytest.raises(grpc.RpcError, match="expression is required"):
        list(stub.QueryExemplars(api.QueryExemplarsRequest()))

    server.restart("--query-max-memory", "100KB")
    assert server.request("GET", "/api/v1/query_exemplars?query=many")[0] == 422
    assert traces(server, "many", end=0) == {"many": ["0" * 100]}


def test_otlp(server):
    noon = 1_700_000_000
    ids = {"traceId": "5B8EFFF798038103D269B633813FC60C", "spanId": "eee19b7ec3c1b174"}
    labels = {"trace_id": ids["traceId"].lower(), "span_id": ids["spanId"]}

    def metric(name, kind, point, *exemplars):
        point = point | {"timeUnixNano": noon * 10**9, "exemplars": exemplars}
        return {"name": name, kind: {"aggregationTemporality": 2, "dataPoints": [point]}}

    def user(text):
        return {"filteredAttributes": [{"key": "user.id", "value": {"stringValue": text}}]}

    buckets = {"count": 3, "explicitBounds": [1, 2], "bucketCounts": [1, 1, 1]}
    early = {"timeUnixNano": (noon - 1) * 10**9}
    metrics = [
        metric("n", "sum", {"asInt": 1}, ids | user("x") | early | {"asInt": 3}, {"spanId": "?"}),
        metric("h", "histogram", buckets, *(ids | {"asDouble": v} for v in (2.5, 1, 1.5))),
        metric("e", "exponentialHistogram", {}, ids | user("x" * 99) | {"asDouble": 4}),
    ]
    body = json.dumps({"resourceMetrics": [{"scopeMetrics": [{"metrics": metrics}]}]})
    reply = server.request("POST", "/v1/metrics", body, {"Content-Type": "application/json"})
    assert reply == (200, b"{}")
    assert [
        (*series["seriesLabels"].values(), *exemplar.values())
        for series in server.ask("query_exemplars", query='{__name__=~".+"}')
        for exemplar in series["exemplars"]
    ] == [
        ("e", labels, "4", noon),
        ("h_bucket", "+Inf", labels, "2.5", noon),
        ("h_bucket", "1", labels, "1", noon),
        ("h_bucket", "2", labels, "1.5", noon),
        ("n", labels | {"user.id": "x"}, "3", noon - 1),
    ]
    assert skipped(server, "malformed") == 1
    assert server.metric('silverback_altered_input_total{what="exemplar_attributes_skipped"}') == 1

    exemplar = field(5, field(5, bytes.fromhex(labels["trace_id"])) + b"\x19" + bytes(8))
    point = field(1, b"\x19" + (10**18).to_bytes(8, "little") + b"\x21" + bytes(8) + exemplar)
    body = field(1, field(2, field(2, field(1, b"g") + field(5, point))))
    server.request("POST", "/v1/metrics", body, {"Content-Type": "application/x-protobuf"})
    assert traces(server, "g") == {"g": [labels["trace_id"]]}


def test_kills_deletions_snapshots_and_damage(server):
    write_exemplars(server, ("a", 1000, "a1"), ("a", 2000, "a2"), ("b", 3000, "b3"))
    describe(server, "a", "First.")
    files = [server.data / "EXEMPLARS", server.data / "METADATA"]
    wait_for(lambda: all(path.exists() for path in files), "the files")
    assert server.request("POST", "/api/v1/admin/tsdb/delete_series?match[]=a&end=1")[0] == 204
    server.kill()
    server.start()
    assert (traces(server), help_texts(server)) == ({"a": ["a2"], "b": ["b3"]}, {"a": "First."})

    describe(server, "a", "Second.")
    snapshot = server.output("snapshot").strip()
    server.stop()
    server.data = server.data / snapshot
    assert run("check", server.data).returncode == 0
    damaged = bytearray((server.data / "METADATA").read_bytes())
    damaged[30] ^= 1
    (server.data / "METADATA").write_bytes(damaged)
    checked = run("check", server.data)
    assert checked.returncode == 1 and "METADATA" in checked.stdout

    server.start("--max-exemplars", "1")
    assert (traces(server), help_texts(server)) == ({"b": ["b3"]}, {"a": "Second."})
    assert server.metric("silverback_damaged_files_total") == 1
    server.restart("--max-exemplars", "0")
    write_exemplars(server, ("a", 1, "a"))
    assert traces(server) == {} and skipped(server, "turned_off") == 1
    assert server.metric("silverback_damaged_files_total") == 0
