import contextlib
import gzip
import http.client
import socket
import subprocess
import time

import snappy
from harness import REMOTE_WRITE_HEADERS, field, varint, wait_for, write_request, zstd

NAME = ("__name__", "m")


def connect(server):
    host, port = server.http.split(":")
    return socket.create_connection((host, int(port)), timeout=30)


def rows(server):
    return server.output("export", "{}").splitlines()[1:]


def test_the_page_is_sent_again_only_if_it_changed(server):
    with contextlib.closing(http.client.HTTPConnection(server.http)) as connection:
        headers = {}
        for status in (200, 304, 304):
            connection.request("GET", "/", headers=headers)
            reply = connection.getresponse()
            assert (reply.status, bool(reply.read())) == (status, status == 200)
            assert "default-src 'self'" in reply.headers["Content-Security-Policy"]
            headers = {"If-None-Match": reply.headers["ETag"]}


def test_labels_in_any_order_are_one_series(server):
    assert server.remote_write(([("z", "1"), NAME, ("a", "2")], [(-1, 1)])) == (204, b"")
    assert server.remote_write(([NAME, ("a", "2"), ("e", ""), ("z", "1")], [(0, 2)]))[0] == 204
    assert rows(server) == ["m,2,1,1969-12-31T23:59:59.999Z,1", "m,2,1,1970-01-01T00:00:00Z,2"]


def test_a_mixed_request_keeps_what_is_valid(server):
    next_year = int(time.time() + 365 * 86400) * 1000
    status, text = server.remote_write(
        ([("__name__", "bad"), ("dc", "x"), ("dc", "y")], [(0, 1)]),
        ([NAME], [(next_year, 2), (0, 3)]),
    )
    assert status == 400
    assert b'bad{dc="x",dc="y"} has the label \'dc\' twice' in text
    assert b"1 for too_far_in_future" in text
    assert rows(server) == ["m,1970-01-01T00:00:00Z,3"]
    assert server.metric('silverback_refused_samples_total{reason="duplicate_label"}') == 1


def test_bodies_and_headers(server):
    message = write_request(([NAME], [(0, 1)]))
    good = snappy.compress(message)
    version_3 = "application/x-protobuf;proto=io.prometheus.write.v3.Request"
    cases = [
        (snappy.compress(field(3, field(2, b"only metadata"))), {}, 204, b""),
        (snappy.compress(b""), {}, 204, b""),
        (good, {"Content-Type": version_3}, 415, b"remote write 1.0"),
        (good, {"Content-Type": "application/json"}, 415, b"application/json"),
        (good, {"Content-Encoding": "br"}, 415, b"br"),
        (good, {"Content-Encoding": "gzip"}, 400, b"gzip"),
        (good, {"Content-Encoding": "zstd"}, 400, b"zstd"),
        (gzip.compress(bytes(2**27 + 1), 1), {"Content-Encoding": "gzip"}, 413, b"134217728"),
        (zstd(bytes(2**27 + 1)), {"Content-Encoding": "zstd"}, 413, b"134217728"),
        (message, {}, 400, b"Snappy"),
        (b"", {}, 400, b"Snappy"),
        (varint(2**30) + b"\x00a", {}, 413, b"declares 1073741824 bytes"),
        (varint(2**27) + b"\x00a", {}, 400, b"Snappy"),
        (snappy.compress(message + message[:-3]), {}, 400, b"malformed after 1 time series"),
        (bytes(32 * 2**20 + 1), {}, 413, b"over 33554432 bytes"),
        (snappy.compress(field(1, b"\x12\x00" * 2_000_001)), {}, 413, b"2000000 samples"),
    ]
    for body, headers, status, words in cases:
        reply = server.request("POST", "/api/v1/write", body, REMOTE_WRITE_HEADERS | headers)
        assert reply[0] == status and words in reply[1], reply
    assert rows(server) == []


def test_routes_on_one_connection(server):
    connection = http.client.HTTPConnection(server.http)
    for method, path, status in [
        ("GET", "/-/ready", 200),
        ("HEAD", "/-/healthy", 200),
        ("GET", "/-/healthy?probe=1", 200),
        ("GET", "/api/v1/admin/compact", 405),
        ("GET", "/nothing", 404),
        ("POST", "/api/v1/admin/compact", 200),
    ]:
        connection.request(method, path)
        reply = connection.getresponse()
        assert (reply.status, bool(reply.read())) == (status, method != "HEAD")


def test_what_is_not_http_gets_a_400(server):
    with connect(server) as raw:
        raw.sendall(b"\x16\x03\x01 hello\r\n\r\n")
        assert raw.recv(100).startswith(b"HTTP/1.1 400")


def test_metrics_pass_promtool(server):
    server.remote_write(([NAME], [(0, 1), (1, 2)]))
    text = server.request("GET", "/metrics")[1]
    subprocess.run(["promtool", "check", "metrics"], input=text, check=True)
    assert server.metric("silverback_accepted_samples_total") == 2
    assert server.metric("silverback_sample_bytes") > 0


def test_sigterm_lets_a_write_in_progress_finish(server):
    body = snappy.compress(write_request(([NAME], [(0, 7)])))
    head = f"POST /api/v1/write HTTP/1.1\r\nContent-Length: {len(body)}\r\n"
    with connect(server) as busy, connect(server) as idle:
        busy.sendall(head.encode() + b"Expect: 100-continue\r\n\r\n")
        assert busy.recv(100).startswith(b"HTTP/1.1 100")
        idle.sendall(b"GET /-/ready HTTP/1.1\r\n\r\n")
        assert idle.recv(1000).endswith(b"ready.\n")
        server.process.terminate()
        assert idle.recv(100) == b""
        wait_for(lambda: "stopping" in server.log.read_text(), "the signal")
        busy.sendall(body)
        assert busy.recv(100).startswith(b"HTTP/1.1 204")
    assert server.process.wait(60) == 0
    server.start()
    assert rows(server) == ["m,1970-01-01T00:00:00Z,7"]
