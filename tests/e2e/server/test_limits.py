"""Past each limit there is a quick, clear refusal, within a cap on memory and time."""

import contextlib
import gzip
import json
import queue
import re
import resource
import select
import signal
import socket
import time
import urllib.parse
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
import snappy
from harness import REMOTE_WRITE_HEADERS, SANITIZED, field, varint, wait_for, zstd

MIB = 2**20
ENDLESS = "sum_over_time(stddev_over_time(sin(vector(time()))[1h:1s])[1y:1s])"
SLOW = "quantile_over_time(0.5, quantile_over_time(0.5, sin(vector(time()))[1d:1s])[2d:1s])"


@pytest.fixture
def capped(server, monkeypatch):
    """Runs the server within 256 MiB, and yields a function that restarts it with more flags."""
    # AddressSanitizer would hold on to as much freed memory as the whole limit.
    monkeypatch.setenv("ASAN_OPTIONS", "quarantine_size_mb=8")

    def restart(*flags):
        server.restart("--memory-limit", "256MiB", *flags)
        if not SANITIZED:
            resource.prlimit(server.process.pid, resource.RLIMIT_DATA, (2**30, 2**30))

    restart()
    signal.signal(signal.SIGALRM, lambda *_: pytest.fail("it took over two minutes"))
    signal.alarm(120)
    yield restart
    signal.alarm(0)
    server.assert_peak_memory_within(320 * MIB)


def connect(address):
    host, port = address.split(":")
    return socket.create_connection((host, int(port)), timeout=60)


def query(server, expression, endpoint="query", **parameters):
    form = urllib.parse.urlencode({"query": expression} | parameters)
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    status, body = server.request("POST", f"/api/v1/{endpoint}", form, headers)
    return status, body.decode()


def failure_of(call):
    with pytest.raises(grpc.RpcError) as raised:
        call()
    return raised.value.code().name, raised.value.details()


def test_the_size_of_a_request(server, capped, channel):
    zeros, protobuf = bytes(100 * MIB), {"Content-Type": "application/x-protobuf"}
    cases = [
        ("/write", bytes(32 * MIB + 1), {}, "over 33554432 bytes"),
        ("/write", gzip.compress(zeros, 1), {"Content-Encoding": "gzip"}, "when decompressed"),
        ("/write", zstd(zeros), {"Content-Encoding": "zstd"}, "when decompressed"),
        ("/api/v1/write", snappy.compress(zeros), REMOTE_WRITE_HEADERS, "when decompressed"),
        ("/api/v1/read", snappy.compress(zeros), REMOTE_WRITE_HEADERS, "when decompressed"),
        ("/write", f"m,t={'x' * 60_000} " + ",".join(["v=1"] * 10_000), {}, "bytes of labels"),
        ("/write", "m v=1\n" * 2_000_001, {}, "samples"),
        ("/v1/metrics", b"\x0a\x00" * 15_000_000, protobuf, "messages and strings"),
    ]
    for path, body, headers, words in cases:
        status, text = server.request("POST", path, body, headers)
        assert status == 413 and words in text.decode(), (path, text)
    assert server.request("GET", "/metrics", None, {"Long": "x" * 2 * MIB})[0] == 431
    write = channel.unary_unary("/silverback.v1.TimeSeriesService/Write")
    for body in (bytes(33 * MIB), b"\x0a\x00" * 15_000_000):
        assert failure_of(lambda: write(body))[0] == "RESOURCE_EXHAUSTED"
    assert not server.stored()


@pytest.mark.skipif(SANITIZED, reason="a sanitizer's own memory leaves no room for new series")
def test_many_large_requests_at_once(server, capped):
    body = "".join(f"m,n={n % 1000} v={n} {n}000000\n" for n in range(400_000))
    # The series exist before memory runs short.
    assert server.request("POST", "/write", body)[0] == 204

    def send(_):
        with contextlib.suppress(ConnectionError):
            return server.request("POST", "/write", body)[0]

    with ThreadPoolExecutor(30) as pool:
        assert set(pool.map(send, range(30))) <= {204, 503, None}
    assert send(0) == 204


def test_labels_and_series(server, capped):
    capped("--max-series", "3", "--max-series-per-metric", "2")
    name = ("__name__", "m")
    for labels, words in [
        ([name, *((f"l{i}", "x") for i in range(256))], "series_too_large"),
        ([name, ("long", "x" * 70_000)], "series_too_large"),
    ]:
        status, text = server.remote_write((labels, [(0, 1)]))
        assert status == 400 and words in text.decode()
    status, text = server.request("POST", "/write", "".join(f"a,n={n} v=1 0\n" for n in range(9)))
    assert status == 400 and b"7 for series_limit" in text and b"per-metric" in text
    assert server.request("POST", "/write", "b v=1 0\na,n=" + "9 v=1 0")[0] == 400
    assert b"--max-series allows" in server.request("POST", "/write", "c v=1 0")[1]
    assert len(server.stored()) == 3


def test_the_names_of_write_streams(server, capped, channel):
    stream = channel.stream_stream("/silverback.v1.TimeSeriesService/StreamWrite")
    names = field(1, field(1, b"x" * 1000)) * 1000
    code, words = failure_of(lambda: list(stream(iter([names] * 400))))
    assert code == "UNAVAILABLE" and "open another" in words


def test_the_size_of_a_query(server, capped):
    capped("--query-timeout", "1s", "--query-max-samples", "5000000")
    cases = [
        ("1" + " " * MIB, 400, "bytes"),
        ("(" * 100_000 + "1" + ")" * 100_000, 400, "deep"),
        ("+".join(["1"] * 100_000), 400, "deep"),
        ("{" + ",".join(['a="b"'] * 100) + "}", 400, "matchers"),
        (" or ".join(['{a=~"\\\\pL{100}"}'] * 200), 400, "regular expression"),
        (ENDLESS, 422, "the query needs over"),
        (SLOW, 503, "timed out"),
    ]
    for expression, expected, words in cases:
        status, text = query(server, expression)
        assert status == expected and words in text, text[:300]
    status, text = query(server, "1", "query_range", start=0, end=20_000, step=1)
    assert status == 400 and "11" in text
    capped("--query-max-memory", "1MiB")
    assert "bytes of memory" in query(server, "sum_over_time(vector(time())[9d:1s])")[1]


def test_heavy_queries_are_counted_and_leave_room_for_writes(server, capped, api, stub):
    capped("--max-queries", "2")
    request = f"GET /api/v1/query?{urllib.parse.urlencode({'query': SLOW})} HTTP/1.1\r\n\r\n"
    with contextlib.ExitStack() as held:
        clients = [held.enter_context(connect(server.http)) for _ in range(3)]
        for client in clients:
            client.sendall(request.encode())
        # Once one of the three is refused, the other two are running.
        (refused,), _, _ = select.select(clients, [], [], 60)
        assert refused.recv(100).startswith(b"HTTP/1.1 503")
        status, text = query(server, "1")
        assert status == 503 and "--max-queries" in text
        assert failure_of(lambda: stub.ListSeries(api.ListSeriesRequest()))[0] == "UNAVAILABLE"
        for i in range(100):
            assert server.request("POST", "/write", f"m v=1 {i}000000")[0] == 204
    wait_for(lambda: query(server, "1")[0] == 200, "the queries to be cancelled")


def test_connections_and_calls(server, capped, channel):
    capped("--max-connections", "3", "--graphite-listen", "127.0.0.1:0")
    graphite = re.search(r"Graphite on (\S+)", server.log.read_text())[1]
    stream = channel.stream_stream("/silverback.v1.TimeSeriesService/StreamWrite")
    with contextlib.ExitStack() as held:
        for _ in range(3):
            held.enter_context(connect(server.http))
            held.enter_context(connect(graphite))
            requests = queue.Queue()
            requests.put(b"")
            held.callback(requests.put, None)
            call = stream(iter(requests.get, None))
            held.callback(call.cancel)
            next(call)
        status, text = server.request("GET", "/-/ready")
        assert status == 503 and b"--max-connections" in text
        assert held.enter_context(connect(graphite)).recv(1) == b""
        assert "--max-connections" in failure_of(lambda: list(stream(iter([b""]))))[1]
    wait_for(lambda: server.request("GET", "/-/ready")[0] == 200, "a free place")


@pytest.mark.parametrize(
    "start", [b"", b"GET /-/ready HT", b"POST /write HTTP/1.1\r\nContent-Length: 9999\r\n\r\n"]
)
def test_idle_and_slow_http_clients_are_closed(server, capped, start):
    capped("--idle-timeout" if not start else "--transfer-timeout", "500ms")
    with connect(server.http) as client, contextlib.suppress(ConnectionError):
        client.sendall(start)
        for _ in range(20 if start.endswith(b"\n") else 0):
            client.sendall(b"x")
            time.sleep(0.1)
        assert client.recv(1) == b""


def test_idle_and_slow_grpc_clients_are_ended(server, capped, api):
    times = list(range(500_000))
    for n in range(8):
        line = {"metric": {"__name__": "m", "n": str(n)}, "values": times, "timestamps": times}
        server.output("import", "-", input=json.dumps(line))
    capped("--idle-timeout", "1s", "--transfer-timeout", "500ms", "--max-queries", "1")
    options = [("grpc.enable_http_proxy", 0), ("grpc.http2.bdp_probe", 0)]
    with grpc.insecure_channel(server.grpc, options) as channel:
        stub = api.TimeSeriesServiceStub(channel)
        silence = queue.Queue()
        assert (
            "--idle-timeout" in failure_of(lambda: list(stub.StreamWrite(iter(silence.get, 0))))[1]
        )
        silence.put(0)
        unread = stub.Query(api.QueryRequest(selector="m"))
        next(unread)
        wait_for(lambda: query(server, "1")[0] == 200, "the reader to lose its place")
        assert failure_of(lambda: list(unread))[0] == "CANCELLED"


def test_types_and_help_texts(server, capped):
    for round in range(6):
        names = (b"m%d_%d" % (round, i) for i in range(1000))
        body = b"".join(field(3, field(2, name) + field(4, b"h" * 10_000)) for name in names)
        reply = server.request("POST", "/api/v1/write", snappy.compress(body), REMOTE_WRITE_HEADERS)
        assert reply[0] == 204
    assert server.ask("metadata", metric="m5_999") and not server.ask("metadata", metric="m0_0")
    reply = server.request("POST", "/api/v1/write", varint(2**30), REMOTE_WRITE_HEADERS)
    assert reply[0] == 413


def test_a_compressed_call_is_inflated_only_up_to_the_limit(server, capped, channel, api, stub):
    write = channel.unary_unary("/silverback.v1.TimeSeriesService/Write")
    series = {"series": {"name": "m"}, "times_ms": range(5000), "values": [1] * 5000}
    for compression in (grpc.Compression.Gzip, grpc.Compression.Deflate):
        reply = stub.Write(api.WriteRequest(time_series=[series]), compression=compression)
        assert reply.summary.accepted_samples == 5000
        code, words = failure_of(lambda: write(bytes(400 * MIB), compression=compression))
        assert code == "RESOURCE_EXHAUSTED" and "when decompressed" in words


def test_unfinished_headers_do_not_stop_writes(server, capped):
    with contextlib.ExitStack() as held:
        for _ in range(60):
            with contextlib.suppress(ConnectionError):
                held.enter_context(connect(server.http)).sendall(b"GET /ping" + b"x" * 900_000)
        assert server.request("POST", "/write", "m v=1 0\n" * 200_000)[0] == 204


def test_a_slow_query_after_quick_ones_holds_up_no_other_connection(server, capped):
    with connect(server.http) as client:
        for _ in range(20):
            client.sendall(b"GET /api/v1/query?query=1 HTTP/1.1\r\n\r\n")
            assert b"success" in client.recv(4096)
        slow = urllib.parse.urlencode({"query": SLOW})
        client.sendall(f"GET /api/v1/query?{slow} HTTP/1.1\r\n\r\n".encode())
        for _ in range(130):
            assert server.request("GET", "/-/ready")[0] == 200
        client.setblocking(False)
        with pytest.raises(BlockingIOError):
            client.recv(1)
