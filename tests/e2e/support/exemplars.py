"""Writes and reads exemplars and metadata."""

import struct

import snappy
from harness import REMOTE_WRITE_HEADERS, field, varint


def encode_labels(labels):
    return b"".join(field(1, field(1, k.encode()) + field(2, v.encode())) for k, v in labels)


def value_and_time(value, time):
    return struct.pack("<Bd", 0x11, value) + b"\x18" + varint(time)


def send(server, body):
    reply = server.request("POST", "/api/v1/write", snappy.compress(body), REMOTE_WRITE_HEADERS)
    assert reply[0] == 204, reply


def write_exemplars(server, *exemplars):
    """Each is a metric name, a time and a trace id. As from Prometheus, it has its own series."""
    series = (
        encode_labels([("__name__", name)])
        + field(3, encode_labels([("trace_id", trace)]) + value_and_time(0.5, time))
        for name, time, trace in exemplars
    )
    send(server, b"".join(field(1, one) for one in series))


def traces(server, query='{__name__=~".+"}', **parameters):
    """Returns the trace ids of the exemplars, by their series' names."""
    return {
        series["seriesLabels"]["__name__"]: [e["labels"]["trace_id"] for e in series["exemplars"]]
        for series in server.ask("query_exemplars", query=query, **parameters)
    }


def describe(server, name, text):
    send(server, field(3, b"\x08\x02" + field(2, name.encode()) + field(4, text.encode())))


def help_texts(server):
    return {name: entries[0]["help"] for name, entries in server.ask("metadata").items()}
