"""Far more data, and then far more series, than the limit holds."""

import array
import random
import re
import time as clock

import grpc
import pytest
from harness import SANITIZED, THOROUGH, field

LIMIT = (256 if THOROUGH else 128) * 2**20
STORED_BYTES = 10 * LIMIT if THOROUGH else LIMIT
NEW_SERIES = 5_000_000 if THOROUGH else 300_000
SERIES, BATCH = 1000, 1024


def values_of(series, round):
    """Returns the bytes of random doubles, which do not compress."""
    values = bytearray(random.Random(series * 10_000 + round).randbytes(8 * BATCH))
    values[7::8] = b"\x40" * BATCH
    return bytes(values)


def times_of(round):
    return range(10**12 + round * BATCH * 15_000, 10**12 + (round + 1) * BATCH * 15_000, 15_000)


def write_round(channel, round):
    write = channel.unary_unary("/silverback.v1.TimeSeriesService/Write")
    times = field(2, array.array("q", times_of(round)).tobytes())
    for first in range(0, SERIES, 100):
        entries = (
            field(1, field(1, field(1, b"m%d" % n)) + times + field(3, values_of(n, round)))
            for n in range(first, first + 100)
        )
        write(b"".join(entries))


def connect(server):
    options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
    return grpc.insecure_channel(server.grpc, options)


def assert_whole(api, server, rounds, series):
    stub = api.TimeSeriesServiceStub(connect(server))
    times = array.array("q", (time for round in range(rounds) for time in times_of(round)))
    for n in series:
        found_times, found_values = array.array("q"), array.array("d")
        for response in stub.Query(api.QueryRequest(selector=f"m{n}")):
            for part in response.time_series:
                found_times.fromlist(part.times_ms[:])
                found_values.fromlist(part.values[:])
        same = found_values.tobytes() == b"".join(values_of(n, round) for round in range(rounds))
        assert same and found_times == times, n


def test_it_stays_within_the_limit_answers_for_all_and_restarts(server, api):
    if SANITIZED:
        pytest.skip("a sanitizer's own memory is over the limit")
    server.restart("--memory-limit", str(LIMIT))
    channel, rounds = connect(server), 0
    while server.metric("silverback_sample_bytes") < STORED_BYTES:
        write_round(channel, rounds)
        rounds += 1
    assert server.metric("silverback_evicted_bytes") > STORED_BYTES - LIMIT

    # Series of the past end to make room, and live ones cannot.
    for first in range(0, NEW_SERIES, 50_000):
        lines = "".join(f"old,id={n} v=1 1000000\n" for n in range(first, first + 50_000))
        assert server.request("POST", "/write", lines)[0] == 204
    assert server.metric("silverback_series") == SERIES + NEW_SERIES

    accepted, now = 0, int(clock.time())
    for first in range(0, NEW_SERIES, 50_000):
        lines = "".join(f"new,id={n} v=1 {now}000000000\n" for n in range(first, first + 50_000))
        status, text = server.request("POST", "/write", lines)
        refusal = re.search(rb"stored (\d+) .* memory_limit: new_v.* is new", text)
        assert status == 204 or (status == 400 and refusal), text
        accepted += int(refusal[1]) if refusal else 50_000
    assert 10_000 < accepted < NEW_SERIES
    # The series that are live still take samples.
    assert server.request("POST", "/write", f"new,id=0 v=1 {now + 1}000000000")[0] == 204
    print(f"{rounds * BATCH * SERIES} samples, and {accepted} of the new series")

    for series in (range(0, SERIES, 1 if THOROUGH else 20), range(0, SERIES, 50)):
        assert_whole(api, server, rounds, series)
        answer = server.ask("query", query="sum(new_v)", time=now)
        assert answer["result"][0]["value"][1] == str(accepted)
        answer = server.ask("query", query='sum(old_v{id=~"7|177777"})', time=1)
        assert answer["result"][0]["value"][1] == "2"
        server.assert_peak_memory_within(1.25 * LIMIT)
        server.kill()
        server.start("--memory-limit", str(LIMIT))
    server.compact()
    assert_whole(api, server, rounds, [7])
    server.assert_peak_memory_within(1.25 * LIMIT)
