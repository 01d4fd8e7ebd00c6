"""Remote write 2.0, zstd bodies and metadata."""

import struct

import snappy
from harness import REMOTE_WRITE_HEADERS, field, varint, write_request, zstd

SYMBOLS = ["", "__name__", "wait_bucket", "le", "1", "Time waited.", "seconds"]
SAMPLE = field(2, struct.pack("<Bd", 9, 2.5) + b"\x10\x07")


def message(references, rest=SAMPLE):
    symbols = b"".join(field(4, symbol.encode()) for symbol in SYMBOLS)
    return symbols + field(5, field(1, b"".join(map(varint, references))) + rest)


def test_samples_and_metadata(server):
    histogram_info = field(5, b"\x08\x03\x18\x05\x20\x06")
    assert server.remote_write_2(message([3, 4, 1, 2], SAMPLE + histogram_info)) == (
        204,
        "",
        [1, 0, 0],
    )
    assert server.stored() == {"wait_bucket{le=1}": [(7, 2.5)]}
    assert server.ask("metadata") == {
        "wait": [{"type": "histogram", "help": "Time waited.", "unit": "seconds"}]
    }


def test_failures_say_what_was_written(server):
    for body, words, samples in [
        (message([1, 99]), "symbol", 0),
        (message([1, 2, 3]), "malformed", 0),
        (write_request(([("__name__", "m")], [(0, 1)])), "remote write 1.0", 0),
        (message([1, 2], SAMPLE + field(3, b"\x08\x01")), "invalid histogram", 1),
    ]:
        status, text, written = server.remote_write_2(body)
        assert (status, written) == (400, [samples, 0, 0]) and words in text, text
    body = snappy.compress(message([1, 2]))
    assert server.request("POST", "/api/v1/write", body, REMOTE_WRITE_HEADERS)[0] == 400


def test_version_1_in_zstd_with_metadata(server):
    info = field(3, b"\x08\x02" + field(2, b"m") + field(4, b"Help."))
    body = zstd(write_request(([("__name__", "m")], [(0, 1)])) + info)
    headers = {"Content-Encoding": "zstd", "X-VictoriaMetrics-Remote-Write-Version": "1"}
    assert server.request("POST", "/api/v1/write", body, REMOTE_WRITE_HEADERS | headers)[0] == 204
    assert server.stored() == {"m": [(0, 1)]}
    assert server.ask("metadata") == {"m": [{"type": "gauge", "help": "Help.", "unit": ""}]}
