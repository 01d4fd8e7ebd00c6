"""Prometheus's query API as Grafana uses it, and PromQL over gRPC and on the command line."""

import gzip
import json
import socket
import time
import urllib.parse

import grpc
import pytest
import snappy
from harness import field, wait_for

START = 1_700_000_040
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
ENDLESS = "sum(count_over_time(quantile_over_time(0.5, cpu[1d:100ms])[1d:10s]))"


@pytest.fixture
def loaded(server):
    times = [(START + 15 * i) * 1000 for i in range(41)]
    wave = [i * i % 17 for i in range(41)]
    status, _ = server.remote_write(
        ([("__name__", "cpu"), ("host", "a")], list(zip(times, wave))),
        ([("__name__", "cpu"), ("host", "b")], [(t, 0.25) for t in times]),
        ([("__name__", "heat"), ("room.name", 'ü"')], [(t, 3 * v) for t, v in zip(times, wave)]),
        ([("__name__", "old")], [(-1500, 1e-7)]),
    )
    assert status == 204
    return server


def test_grafanas_requests(loaded):
    assert loaded.ask("query", query="1+1", time=4) == {"resultType": "scalar", "result": [4, "2"]}
    assert "features" not in loaded.ask("status/buildinfo")
    assert loaded.ask("rules") == {"groups": []}
    assert loaded.ask("query_exemplars", query="cpu", start=0, end=1) == []
    assert loaded.ask("metadata") == {}
    span = {"start": START, "end": START + 600}
    match = {"match[]": '{__name__=~".*cpu.*"}'}
    for method in ("GET", "POST"):
        panel = {"start": START + 0.5, "end": START + 16, "step": 15.25, "timeout": "30s"}
        assert loaded.ask("query_range", method, query="sum(cpu)", **panel)["result"] == [
            {"metric": {}, "values": [[START + 0.5, "0.25"], [START + 15.75, "1.25"]]}
        ]
        assert loaded.ask("query", method, query="heat", time="2023-11-14T23:14:30+01:00") == {
            "resultType": "vector",
            "result": [
                {"metric": {"__name__": "heat", "room.name": 'ü"'}, "value": [START + 30, "12"]}
            ],
        }
        assert loaded.ask("labels", method, limit=0, **span) == ["__name__", "host", "room.name"]
        assert [row["host"] for row in loaded.ask("series", method, **match, **span)] == ["a", "b"]
    assert loaded.ask("label/__name__/values") == ["cpu", "heat", "old"]
    assert loaded.ask("label/__name__/values", **span) == ["cpu", "heat"]
    assert loaded.ask("label/__name__/values", limit=40000, **span, **match) == ["cpu"]
    assert loaded.ask("label/U__room_2e_name/values") == ['ü"']
    assert loaded.ask("label/room%2Ename/values") == ['ü"']
    assert loaded.ask("labels", **{"match[]": ["old", "cpu"]}) == ["__name__", "host"]
    points = loaded.ask("query_range", query="1", start=0, end=11000, step=1)["result"][0]["values"]
    assert len(points) == 11001


def test_values_times_and_notes(loaded):
    for text in (
        "NaN",
        "+Inf",
        "-Inf",
        "-0",
        "0.000001",
        "1e-07",
        "1e+21",
        "123456789012345680000",
    ):
        assert loaded.ask("query", query=text, time=0)["result"][1] == text
    assert loaded.ask("query", query="old[2s]", time=0)["result"][0]["values"] == [[-1.5, "1e-07"]]
    assert loaded.ask("query", query='"é\\n"', time=1.007)["result"] == [1.007, "é\n"]
    assert not loaded.ask("query", query="old", time=0, lookback_delta=1)["result"]
    for path in (f"query?query=cpu&time={START}&limit=1", "labels?limit=1"):
        reply = json.loads(loaded.request("GET", f"/api/v1/{path}")[1])
        assert reply["warnings"] == ["results truncated due to limit"]


def test_gzip_is_for_those_who_ask(loaded):
    path = "/api/v1/query_range?query=time()&start=0&end=1000&step=1"
    plain = loaded.request("GET", path, headers={"Accept-Encoding": "gzip;q=0"})[1]
    packed = loaded.request("GET", path, headers={"Accept-Encoding": "br, gzip"})[1]
    assert gzip.decompress(packed) == plain and len(packed) < len(plain) / 2


def test_errors_are_json_with_a_status_that_grafana_reads(loaded):
    endless = urllib.parse.quote(ENDLESS)
    for path, status, kind, words in [
        ("query", 400, "bad_data", "query is required"),
        ("query?query=sum(", 400, "bad_data", "1:5: expected an expression"),
        ("query?query=1&time=%ff", 400, "bad_data", "time must be Unix seconds"),
        ("query?query=1&time=1e300", 400, "bad_data", "from 1970"),
        ("query?query=100%", 400, "bad_data", "%25"),
        ("query_range?query=1&start=2&end=1&step=1", 400, "bad_data", "reversed"),
        ("query_range?query=1&start=1&end=2&step=0", 400, "bad_data", "step must be"),
        ("query_range?query=1&start=1&end=2", 400, "bad_data", "step is required"),
        ("series", 400, "bad_data", "match[] is required"),
        ("labels?limit=-1", 400, "bad_data", "limit must be"),
        (f"query?query=cpu-on()cpu&time={START}", 422, "execution", "many-to-many"),
        (f"query?query={endless}&time={START + 600}&timeout=1ms", 503, "timeout", "timed out"),
    ]:
        found, body = loaded.request("GET", f"/api/v1/{path}")
        reply = json.loads(body)
        assert (found, reply["errorType"]) == (status, kind) and words in reply["error"], path


def test_the_flags_set_the_limits(loaded):
    loaded.stop()
    loaded.start("--query-max-samples", "50", "--query-lookback", "1h")
    assert len(loaded.ask("query", query="heat", time=START + 3000)["result"]) == 1
    status, body = loaded.request("GET", f"/api/v1/query?query=cpu&time={START + 600}")
    assert status == 422 and b"--query-max-samples" in body


def test_a_client_that_goes_away_cancels_its_query(loaded):
    loaded.stop()
    loaded.start("--log-level", "debug")
    text = "sum(count_over_time(quantile_over_time(0.5, vector(time())[1d:100ms])[1d:1s]))"
    host, port = loaded.http.split(":")
    with socket.create_connection((host, int(port))) as client:
        client.sendall(
            f"GET /api/v1/query?query={urllib.parse.quote(text)} HTTP/1.1\r\n\r\n".encode()
        )
        time.sleep(0.2)
    wait_for(lambda: "the client has gone" in loaded.log.read_text(), "the query to end")


def test_status_and_deletion(loaded):
    status = loaded.ask("status/tsdb", limit=1)
    assert status["headStats"]["numSeries"] == 4
    assert status["seriesCountByMetricName"] == [{"name": "cpu", "value": 2}]
    assert status["labelValueCountByLabelName"] == [{"name": "__name__", "value": 3}]

    def delete(parameters):
        return loaded.request("POST", "/api/v1/admin/tsdb/delete_series", parameters, FORM)[0]

    assert delete("match[]=cpu&match[]={}") == delete("match[]=cpu&end=") == delete("") == 400
    assert delete(f"match[]=cpu&match[]=old&start=-2&end={START + 300}") == 204
    counts = loaded.ask("query", query="count_over_time(cpu[1h])", time=START + 600)["result"]
    assert [row["value"][1] for row in counts] == ["20", "20"]
    assert loaded.ask("label/__name__/values") == ["cpu", "heat"]


def test_remote_read_refuses_what_it_cannot_answer(loaded):
    for message, words in [
        (b"\x0a\x05x", b"not a ReadRequest"),
        (field(2, b"\x01"), b"SAMPLES"),
        (field(1, field(3, b"\x08\x02" + field(2, b"a") + field(3, b"("))), b"regular expression"),
    ]:
        status, body = loaded.request("POST", "/api/v1/read", snappy.compress(message))
        assert status == 400 and words in body


def test_correlation_by_route_and_command(loaded):
    data = loaded.ask("correlate", query='cpu{host="a"}', start=START, end=START + 600)
    assert (data["step"], data["candidates"]) == (15, 3)
    [match] = data["result"]
    assert match["metric"]["__name__"] == "heat" and match["correlation"] == pytest.approx(1)
    span = ["--start", START, "--end", START + 600]
    assert '-1.0000     121  mean  cpu{host="a"}' in loaded.output(
        "correlate", *span, "0-heat", "cpu"
    )
    # Scripts read the last column as a series, whatever expression was scored.
    windowed = ["correlate", *span, "avg_over_time(heat[1m])", "cpu"]
    assert loaded.output(*windowed).endswith('  mean  cpu{host="a"}\n')
    assert "avg_over_time(cpu{" in loaded.output(*windowed, "--json")
    result = loaded.command("correlate", *span, "cpu")
    assert result.returncode == 1 and "must be one series" in result.stderr


def test_the_rpc(loaded, api, stub):
    [reply] = stub.Evaluate(
        api.EvaluateRequest(expression="quantile(2, cpu)", time_ms=START * 1000)
    )
    assert reply.type == reply.TYPE_INSTANT_VECTOR and "between 0 and 1" in reply.warnings[0]
    [reply] = stub.Evaluate(api.EvaluateRequest(expression="nothing"))
    assert reply.type == reply.TYPE_INSTANT_VECTOR and not reply.time_series
    with pytest.raises(grpc.RpcError) as raised:
        list(stub.Evaluate(api.EvaluateRequest(expression="rate(cpu)")))
    assert raised.value.code() == grpc.StatusCode.INVALID_ARGUMENT


def test_the_query_command(loaded):
    at = ["--time", START + 30]
    assert loaded.output("query", *at, "cpu") == 'cpu{host="a"}  4\ncpu{host="b"}  0.25\n'
    assert loaded.output("query", *at, "--format", "csv", "sum by (host) (cpu) > 1") == (
        "__name__,host,timestamp,value\n,a,2023-11-14T22:14:30Z,4\n"
    )
    # This result is too long for one gRPC response.
    [line] = loaded.output("query", *at, "--format", "json", "vector(1)[50s:1ms]").splitlines()
    assert json.loads(line)["values"] == [1] * 50_000
    chart = loaded.output("query", "--start", START, "--end", START + 600, "heat").splitlines()
    assert chart[1].split()[:1] == ["48"] and chart[-2].split()[:1] == ["0"]
    assert all(any("⠁" <= c <= "⣿" for c in row) for row in chart[1:-1])
    assert chart[-1].split() == ["2023-11-14T22:14:00Z", "2023-11-14T22:24:00Z"]
    assert "--time or --start" in loaded.command("query", "cpu").stderr
    result = loaded.command("query", "sum(")
    assert result.returncode == 1 and "1:5: expected" in result.stderr
