"""Native histograms by remote write and remote read."""

import math

import pytest
import snappy
from harness import REMOTE_WRITE_HEADERS, SANITIZED, field
from histograms import (
    CUSTOM_SCHEMA,
    GAUGE,
    NO_RESET,
    RESET,
    STALE,
    Histogram,
    deltas,
    double,
    doubles,
    integer,
    read,
    read_request,
    span,
    write,
    write_2,
    zigzag,
)

EVERY_KIND = [
    Histogram({-3: 4, -2: 1, 7: 2**40}, {0: 2}, 12.5, 3, zero_count=6, zero_threshold=2**-128),
    1.5,
    Histogram({1: 0.25, 5: 1e300}, {-9: 3.0}, -0.0, -4, zero_count=0.5, hint=GAUGE),
    Histogram({0: 1, 2: 5}, sum=7.0, schema=CUSTOM_SCHEMA, bounds=(-1, 0.5), hint=RESET),
    Histogram({0: 2, 2: 5}, sum=7.0, schema=CUSTOM_SCHEMA, bounds=(-1, 0.5), hint=NO_RESET),
    Histogram(sum=STALE),
    Histogram({1: 2}, sum=math.nan, count=3),
    -2.0,
    Histogram(),
    Histogram(count=0.0),
]


def test_every_kind_comes_back_exactly(server):
    samples = list(enumerate(EVERY_KIND, start=-2))
    assert write(server, ({"__name__": "one", "a": "b"}, samples)) == (204, "")
    assert write_2(server, ({"a": "b", "__name__": "two"}, samples)) == (204, "", [2, 8, 0])
    wanted = {"one{a=b}": samples, "two{a=b}": samples}
    assert read(server, start=-2) == wanted
    server.compact()
    server.restart()
    assert read(server, start=-2) == wanted
    assert read(server, "one", start=0, end=1) == {"one{a=b}": samples[2:4]}


def test_what_is_changed_on_the_way(server):
    fine = Histogram({-4: 1, -3: 2, 0: 4, 1: 8, 4: 16, 5: 32}, {1: 1}, schema=10)
    finest = Histogram({-(2**31): 0.5, 0: 1.0, 2**31 - 1: 2.0}, schema=52)
    falsely_not_reset = Histogram({1: 2}, hint=NO_RESET)
    sent = [fine, finest, Histogram({1: 3, 2: 0}), falsely_not_reset]
    assert write(server, ({"__name__": "h"}, list(enumerate(sent)))) == (204, "")
    assert [histogram for _, histogram in read(server)["h"]] == [
        Histogram({-1: 1, 0: 6, 1: 24, 2: 32}, {1: 1}, schema=8),
        Histogram({0: 1.5, 1: 2.0}, schema=8),
        Histogram({1: 3}),
        Histogram({1: 2}),
    ]


def test_an_invalid_histogram_is_refused_by_name_and_the_rest_is_stored(server):
    one, custom = integer(1, 1), integer(4, zigzag(CUSTOM_SCHEMA))
    cases = [
        (one + span(11, 0, 2) + deltas(12, [1]), "positive spans have 2 buckets, but there are 1"),
        (one + deltas(9, [1]), "negative spans have 0 buckets, but there are 1"),
        (span(11, 0, 2**32 - 1), "do not fit in 32 bits"),
        (span(11, 2**31 - 1, 2) + deltas(12, [0, 0]), "do not fit in 32 bits"),
        (span(8, 5, 1) + span(8, -1, 1) + deltas(9, [0, 0]), "starts before the end"),
        (span(11, 0, 3) + deltas(12, [1, -2, 1]), "a count that is negative"),
        (span(11, 0, 2) + deltas(12, [2**63 - 1, 1]), "negative or overflows"),
        (Histogram({1: 2}, count=1), "its count of 1 is below the 2 observations"),
        (Histogram({1: 2}, count=3), "its count of 3 is above the 2 observations"),
        (Histogram({1: 2.0, 2: -1.0}, schema=9), "the negative count -1"),
        (Histogram(dict.fromkeys(range(16385), 1)), "16385 buckets, and the limit is 16384"),
        (custom + doubles(16, range(20000)), "20000 custom bounds, and the limit is 16384"),
        (Histogram({3: 1}, schema=CUSTOM_SCHEMA, bounds=(1, 2)), "beyond its 2 custom bounds"),
        (Histogram(schema=CUSTOM_SCHEMA, bounds=(2, 1)), "do not rise"),
        (Histogram(schema=-5), "its schema is -5"),
        (Histogram(schema=53), "its schema is 53"),
        (Histogram(schema=2**32), "its schema is 4294967296"),
        (Histogram(hint=256), "its reset hint is 256"),
        (double(2, 1) + span(11, 0, 1) + deltas(12, [1]), "both integer and float"),
        (one + double(7, 1), "both integer and float"),
    ]
    good = Histogram({1: 1})
    for time, (bad, words) in enumerate(cases):
        samples = [(100, bad), (time, good)]
        batch = [({"__name__": "h", "a": "b"}, samples), ({"__name__": "f"}, [(time, 1.0)])]
        *answer, written = write_2(server, *batch)
        assert written == [1, 1, 0]
        for status, text in answer, write(server, *batch):
            assert status == 400 and 'h{a="b"} has an invalid histogram at 100' in text, text
            assert "stored 2 samples and refused 1" in text and words in text, text
    times = range(len(cases))
    assert read(server) == {"h{a=b}": [(t, good) for t in times], "f": [(t, 1) for t in times]}

    # The header leaves out those that the store refuses, and broken bytes fail the whole request.
    assert write_2(server, ({"__name__": "h"}, [(1, good), (2**60, good)]))[2] == [0, 1, 0]
    status, text, written = write_2(server, ({"__name__": "h"}, [(2, good), (3, field(3, b""))]))
    assert (status, written) == (400, [0, 0, 0]) and "are malformed" in text


@pytest.mark.skipif(SANITIZED, reason="a sanitizer's own memory leaves no room for new series")
def test_histograms_stay_within_the_limits_on_memory(server):
    server.restart("--memory-limit", "128MiB", "--query-max-memory", "4MiB")
    name = field(1, field(1, b"__name__") + field(2, b"h"))
    wide = [field(4, span(11, i, 16000) + field(12, bytes(16000))) for i in range(2)]
    for histograms in b"".join(wide) * 400, field(4, b"") * 2**20:
        body = snappy.compress(field(1, name + histograms))
        status, text = server.request("POST", "/api/v1/write", body, REMOTE_WRITE_HEADERS)
        assert status == 413 and b"histograms that take over 16777216 bytes" in text, text
    assert read(server) == {}
    server.assert_peak_memory_within(128 * 2**20)

    large = Histogram(dict.fromkeys(range(10000), 1)).encode()
    assert write(server, ({"__name__": "h"}, [(time, large) for time in range(60)]))[0] == 204
    status, text = server.request("POST", "/api/v1/read", read_request("h"), REMOTE_WRITE_HEADERS)
    assert status == 422 and b"--query-max-memory" in text, text
    assert len(read(server, end=1)["h"]) == 2
