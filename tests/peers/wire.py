"""Encodes the WriteRequest of Prometheus's remote write 1.0, Snappy included."""

import struct
from collections.abc import Sequence

import numpy as np
import snappy

from .data_set import Labels, Series, Times, Values

# Protobuf keys: the field's number, times eight, plus its wire type.
_REQUEST_SERIES = _SERIES_LABEL = _LABEL_NAME = 0x0A
_SERIES_SAMPLE = _LABEL_VALUE = 0x12
_SAMPLE_VALUE = 0x09
_SAMPLE_TIME = 0x10

# How a Sample ends if its time takes six bytes, as any from 1972 to 2108 does.
_SAMPLE_TAIL = np.dtype([("value", "<f8"), ("key", "u1"), ("time", "u1", 6)])


def encode_histories(histories: Sequence[Series]) -> bytes:
    """Puts whole series in one request."""
    message = b"".join(_series(s.labels, s.times.tolist(), s.values.tolist()) for s in histories)
    return bytes(snappy.compress(message))


class ScrapeEncoder:
    """Makes requests that hold one recent sample of each of a fixed list of series.

    Python is too slow to encode millions of samples singly, so the message is laid out once and
    only the samples in it are overwritten.
    """

    def __init__(self, series: Sequence[Labels]) -> None:
        message = bytearray()
        holes: list[int] = []
        for labels in series:
            message += _series(labels, [1 << 35], [0.0])
            holes += range(len(message) - _SAMPLE_TAIL.itemsize, len(message))
        self._message = np.frombuffer(message, np.uint8)
        self._holes = np.array(holes)

    def encode(self, times: Times, values: Values) -> bytes:
        tails = np.empty(times.size, _SAMPLE_TAIL)
        tails["value"] = values
        tails["key"] = _SAMPLE_TIME
        for byte in range(5):
            tails["time"][:, byte] = (times >> 7 * byte) & 0x7F | 0x80
        tails["time"][:, 5] = times >> 35
        self._message[self._holes] = tails.view(np.uint8)
        return bytes(snappy.compress(self._message.tobytes()))


def _series(labels: Labels, times: list[int], values: list[float]) -> bytes:
    content = bytearray()
    for name, text in labels:
        pair = _nested(_LABEL_NAME, name.encode()) + _nested(_LABEL_VALUE, text.encode())
        content += _nested(_SERIES_LABEL, pair)
    for time, value in zip(times, values):
        sample = struct.pack("<BdB", _SAMPLE_VALUE, value, _SAMPLE_TIME) + _base128(time % 2**64)
        content += _nested(_SERIES_SAMPLE, sample)
    return _nested(_REQUEST_SERIES, content)


def _nested(key: int, content: bytes) -> bytes:
    return b"%c%b%b" % (key, _base128(len(content)), content)


def _base128(number: int) -> bytes:
    rest, low = divmod(number, 0x80)
    return b"%c%b" % (low | 0x80, _base128(rest)) if rest else b"%c" % low
