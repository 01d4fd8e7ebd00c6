"""What Go's gRPC clients send and Python's cannot: frequent pings, and zstd."""

import contextlib
import socket
import struct

import grpc
import pytest
from harness import field, wait_for, zstd

DATA, HEADERS, SETTINGS, PING, GOAWAY = 0, 1, 4, 6, 7
END_STREAM, ACK, END_HEADERS = 1, 1, 4
EXPORT = "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export"


def frame(kind, flags, stream, payload=b""):
    return struct.pack(">I", len(payload))[1:] + struct.pack(">BBI", kind, flags, stream) + payload


@contextlib.contextmanager
def call(server, path, *more_headers):
    """Opens a call as stream 1 of a new HTTP/2 connection, and yields the socket."""
    headers = [(":method", "POST"), (":scheme", "http"), (":path", path), (":authority", "a")]
    headers += [("content-type", "application/grpc"), ("te", "trailers"), *more_headers]
    block = "".join(f"\0{chr(len(name))}{name}{chr(len(text))}{text}" for name, text in headers)
    host, port = server.grpc.split(":")
    with socket.create_connection((host, int(port)), 60) as connection:
        connection.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + frame(SETTINGS, 0, 0))
        connection.sendall(frame(HEADERS, END_HEADERS, 1, block.encode()))
        yield connection


def await_frame(frames, wanted_kind, wanted_flags=0):
    while True:
        head = frames.read(9)
        payload = frames.read(int.from_bytes(head[:3], "big"))
        assert head and head[3] != GOAWAY, payload
        if head[3] == wanted_kind and head[4] & wanted_flags == wanted_flags:
            return payload


def test_a_stream_outlives_frequent_pings(server):
    path = "/silverback.v1.TimeSeriesService/StreamWrite"
    with call(server, path) as connection, connection.makefile("rb") as frames:
        for number in range(10):
            connection.sendall(frame(PING, 0, 0, bytes([number] * 8)))
            assert await_frame(frames, PING, ACK) == bytes([number] * 8)
        connection.sendall(frame(DATA, 0, 1, bytes(5)))
        assert await_frame(frames, DATA)


def test_otlp_in_zstd_is_stored_and_other_compressions_are_named(server, channel):
    point = struct.pack("<BQBd", 0x19, 1_700_000_000 * 10**9, 0x21, 2.5)
    message = zstd(field(1, field(2, field(2, field(1, b"g") + field(5, field(1, point))))))
    with call(server, EXPORT, ("grpc-encoding", "zstd")) as connection:
        connection.sendall(
            frame(DATA, END_STREAM, 1, struct.pack(">BI", 1, len(message)) + message)
        )
        assert wait_for(server.stored, "the point") == {"g": [(1_700_000_000_000, 2.5)]}
    for body, error in [
        (b"\xff\x06\0\0sNaPpY", "compressed with Snappy"),
        (b"\x04\x22\x4d\x18", "compressed with LZ4"),
        (message[:-6], "zstd"),
        (zstd(bytes(2**27 + 1)), "when decompressed"),
    ]:
        with pytest.raises(grpc.RpcError, match=error):
            channel.unary_unary(EXPORT)(body)
