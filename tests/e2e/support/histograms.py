"""Writes native histograms by remote write, and reads them back by remote read.

A series is a dictionary of labels and a list of (time, value) samples. A value is a float, a
Histogram, or the bytes of a Histogram message without its time."""

import dataclasses
import itertools
import struct

import snappy
from harness import REMOTE_WRITE_HEADERS, field, varint

CUSTOM_SCHEMA = -53
UNKNOWN, RESET, NO_RESET, GAUGE = range(4)
STALE = struct.unpack("<d", struct.pack("<Q", 0x7FF0000000000002))[0]


@dataclasses.dataclass
class Histogram:
    """The buckets are counts by index. `count` defaults to their total with the zero bucket, and
    its type chooses between the integer and the float form."""

    positive: dict = dataclasses.field(default_factory=dict)
    negative: dict = dataclasses.field(default_factory=dict)
    sum: float = 0.0
    schema: int = 0
    zero_count: float = 0
    zero_threshold: float = 0.0
    bounds: tuple = ()
    hint: int = UNKNOWN
    count: float | None = None

    def __post_init__(self):
        if self.count is None:
            self.count = sum([self.zero_count, *self.negative.values(), *self.positive.values()])

    def __eq__(self, other):
        """Compares every bit, so a stale marker equals itself, and 1 differs from 1.0."""
        return isinstance(other, Histogram) and self.encode() == other.encode()

    def encode(self):
        is_float = isinstance(self.count, float)
        parts = [double(2, self.count) if is_float else integer(1, self.count)]
        parts += [double(3, self.sum), integer(4, zigzag(self.schema))]
        parts += [double(5, self.zero_threshold)]
        parts += [double(7, self.zero_count) if is_float else integer(6, self.zero_count)]
        for number, buckets in (8, self.negative), (11, self.positive):
            indexes = sorted(buckets)
            counts = [buckets[index] for index in indexes]
            parts += [span(number, offset, length) for offset, length in spans_of(indexes)]
            if is_float:
                parts.append(doubles(number + 2, counts))
            else:
                parts.append(deltas(number + 1, [b - a for a, b in zip([0, *counts], counts)]))
        return b"".join([*parts, integer(14, self.hint), doubles(16, self.bounds)])

    @staticmethod
    def decode(fields):
        def last(number):
            return fields.get(number, [0])[-1]

        def side(number):
            indexes, end = [], 0
            for entry in map(parse, fields.get(number, [])):
                start = end + unzigzag(entry.get(1, [0])[-1])
                end = start + entry.get(2, [0])[-1]
                indexes += range(start, end)
            differences = map(unzigzag, varints(b"".join(fields.get(number + 1, []))))
            counts = [*itertools.accumulate(differences), *floats(number + 2)]
            return dict(zip(indexes, counts, strict=True))

        def floats(number):
            return tuple(x for (x,) in struct.iter_unpack("<d", b"".join(fields.get(number, []))))

        return Histogram(
            positive=side(11),
            negative=side(8),
            sum=last(3),
            schema=unzigzag(last(4)),
            zero_count=last(7 if 2 in fields else 6),
            zero_threshold=last(5),
            bounds=floats(16),
            hint=last(14),
            count=last(2 if 2 in fields else 1),
        )


def write(server, *series):
    """Sends remote write 1.0, and returns the status and the text."""
    message = []
    for labels, samples in series:
        pairs = [field(1, field(1, k.encode()) + field(2, v.encode())) for k, v in labels.items()]
        message.append(field(1, b"".join(pairs) + encode_samples(samples, 4)))
    body = snappy.compress(b"".join(message))
    status, text = server.request("POST", "/api/v1/write", body, REMOTE_WRITE_HEADERS)
    return status, text.decode()


def write_2(server, *series):
    """Sends remote write 2.0, and returns what Server.remote_write_2 does."""
    symbols, message = {"": 0}, []
    for labels, samples in series:
        texts = itertools.chain(*labels.items())
        references = b"".join(varint(symbols.setdefault(text, len(symbols))) for text in texts)
        message.append(field(5, field(1, references) + encode_samples(samples, 3)))
    table = [field(4, symbol.encode()) for symbol in symbols]
    return server.remote_write_2(b"".join(table + message))


def read_request(name, start=0, end=2**62):
    """Returns the body of a remote read of the metrics whose names match the expression `name`."""
    matcher = integer(1, 2) + field(2, b"__name__") + field(3, name.encode())
    return snappy.compress(field(1, integer(1, start) + integer(2, end) + field(3, matcher)))


def read(server, name=".+", **times):
    """Returns the samples in time order, by keys like `m{a=1,b=2}`. No empty bucket is listed."""
    request = read_request(name, **times)
    status, body = server.request("POST", "/api/v1/read", request, REMOTE_WRITE_HEADERS)
    assert status == 200, body
    found = {}
    for series in map(parse, parse(parse(snappy.uncompress(body))[1][0]).get(1, [])):
        labels = {pair[1][0].decode(): pair[2][0].decode() for pair in map(parse, series[1])}
        metric = labels.pop("__name__")
        rest = ",".join(f"{key}={value}" for key, value in sorted(labels.items()))
        samples = [(s.get(2, [0])[0], s.get(1, [0.0])[0]) for s in map(parse, series.get(2, []))]
        samples += [(h.get(15, [0])[0], Histogram.decode(h)) for h in map(parse, series.get(4, []))]
        signed = [((time + 2**63) % 2**64 - 2**63, value) for time, value in samples]
        found[f"{metric}{{{rest}}}" if rest else metric] = sorted(signed, key=lambda s: s[0])
    return found


def encode_samples(samples, histogram_field):
    parts = []
    for time, value in samples:
        if isinstance(value, Histogram | bytes):
            message = value if isinstance(value, bytes) else value.encode()
            parts.append(field(histogram_field, message + integer(15, time)))
        else:
            parts.append(field(2, double(1, value) + integer(2, time)))
    return b"".join(parts)


def spans_of(indexes):
    spans, end = [], 0
    for index in indexes:
        if not spans or index > end:
            spans.append([index - end, 0])
        spans[-1][1] += 1
        end = index + 1
    return spans


def zigzag(number):
    return 2 * number if number >= 0 else -2 * number - 1


def unzigzag(number):
    return number >> 1 ^ -(number & 1)


def integer(number, value):
    return varint(number << 3) + varint(value)


def double(number, value):
    return varint(number << 3 | 1) + struct.pack("<d", value)


def doubles(number, values):
    return field(number, struct.pack(f"<{len(values)}d", *values))


def deltas(number, values):
    return field(number, b"".join(varint(zigzag(value)) for value in values))


def span(number, offset, length):
    return field(number, integer(1, zigzag(offset)) + integer(2, length))


def varints(data):
    """Yields numbers from bytes, or from an iterator of them, and reads no further than it must."""
    number = shift = 0
    for byte in data:
        number |= (byte & 127) << shift
        shift += 7
        if byte < 128:
            yield number
            number = shift = 0


def parse(message):
    """Returns the lists of a message's values by field number. A fixed64 is read as a double."""
    fields, rest = {}, iter(message)
    numbers = varints(rest)
    for tag in numbers:
        if tag & 7 == 1:
            (value,) = struct.unpack("<d", bytes(itertools.islice(rest, 8)))
        elif tag & 7 == 2:
            value = bytes(itertools.islice(rest, next(numbers)))
        else:
            value = next(numbers)
        fields.setdefault(tag >> 3, []).append(value)
    return fields
