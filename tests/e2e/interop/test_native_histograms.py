"""Native histograms from a real Prometheus by remote write, and to one by remote read."""

import contextlib
import http.server
import itertools
import math
import random
import re
import subprocess
import threading
from collections import Counter

import histograms
import pytest
from harness import ask, field, prometheus, request, varint, wait_for
from histograms import (
    GAUGE,
    NO_RESET,
    STALE,
    Histogram,
    deltas,
    double,
    integer,
    span,
    spans_of,
    zigzag,
)

VERSION = subprocess.run(["prometheus", "--version"], capture_output=True, text=True)
# Prometheus 2.42 has no native histograms of its own, no custom bounds and no remote write 2.0. It
# cannot read histograms remotely, and interpolates linearly within a bucket.
IS_PROMETHEUS_3 = "version 2." not in VERSION.stdout + VERSION.stderr
needs_prometheus_3 = pytest.mark.skipif(not IS_PROMETHEUS_3, reason="Prometheus is older than 3")

FEATURES = "--enable-feature=native-histograms,exemplar-storage"
CONFIG = """
global: {{scrape_interval: 500ms}}
scrape_configs:
  - job_name: self
    static_configs: [{{targets: [$SELF]}}]
  - job_name: exporter
    static_configs: [{{targets: ["{exporter}"]}}]
    {scrape_option}
remote_write:
  - url: http://{silverback}/api/v1/write
    queue_config: {{batch_send_deadline: 100ms}}
    send_native_histograms: true
    send_exemplars: true
    {write_option}
"""

# H stands for a selector. Prometheus 2 lacks the second list, or answers it otherwise.
QUERIES = [
    "H",
    "H[2s]",
    "H offset 1s",
    "H unless H offset 1h",
    "count_over_time(H[2s])",
    "count(H)",
    "sum(H)",
    "sum by (job) (H)",
    "H + H offset 1s",
    "rate(H[2s])",
    "increase(H[2s])",
    "sum(rate(H[2s]))",
    "histogram_count(H)",
    "histogram_sum(H)",
    "histogram_count(increase(H[2s]))",
    "histogram_sum(rate(H[2s])) / histogram_count(rate(H[2s]))",
    "histogram_quantile(0, H)",
    "histogram_quantile(1, sum(rate(H[2s])))",
    "histogram_fraction(0, 0.25, H)",
    "histogram_fraction(-Inf, 1, sum(rate(H[2s])))",
]
QUERIES_OF_PROMETHEUS_3 = [
    "histogram_quantile(0.99, sum(rate(H[2s])))",
    "histogram_quantile(0.5, H)",
    "histogram_fraction(0.001, 0.3, rate(H[2s]))",
    "histogram_avg(rate(H[2s]))",
    "histogram_stddev(H)",
    "avg(H)",
    "H * 3 - H / 2",
    "last_over_time(H[2s])",
    "irate(H[2s])",
    "sum_over_time(H[2s])",
    "avg_over_time(H[2s])",
    "resets(H[2s])",
    "changes(H[2s])",
]


class Jobs:
    """The durations of some jobs, which a scrape adds to. Their count is high from the start, as
    Prometheus 3.5 would otherwise extrapolate a rate to below zero, and later releases do not."""

    def __init__(self, kind, schema):
        self.kind, self.schema, self.random = kind, schema, random.Random(kind)
        self.durations = []
        self.observe(500)

    def observe(self, count):
        for _ in range(count):
            sign = self.random.choice([-1, 0, *[1] * 8])
            self.durations.append(sign * self.random.lognormvariate(-2, 1))

    def native(self):
        parts = [integer(5, zigzag(self.schema)), double(6, 2**-128)]
        parts.append(integer(7, self.durations.count(0)))
        for number, sign in (9, -1), (12, 1):
            logarithms = [math.log2(sign * d) for d in self.durations if sign * d > 0]
            buckets = Counter(math.ceil(x * 2**self.schema) for x in logarithms)
            counts = [0, *(buckets[index] for index in sorted(buckets))]
            parts += [span(number, *entry) for entry in spans_of(sorted(buckets))]
            parts.append(deltas(number + 1, [b - a for a, b in itertools.pairwise(counts)]))
        return self.metric(b"".join(parts))

    def classic(self):
        below = {bound: sum(d <= bound for d in self.durations) for bound in (0, 0.25, 1)}
        return self.metric(
            b"".join(field(3, integer(1, n) + double(2, b)) for b, n in below.items())
        )

    def metric(self, buckets):
        totals = integer(1, len(self.durations)) + double(2, sum(self.durations))
        return field(4, label("kind", self.kind) + field(7, totals + buckets))


def label(name, value):
    return field(1, field(1, name.encode()) + field(2, value.encode()))


@contextlib.contextmanager
def exporter():
    """Serves Prometheus's Protobuf exposition, and yields its address."""
    kinds, scrapes = [Jobs("fine", 3), Jobs("coarse", 0), Jobs("restarting", 1)], itertools.count()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            scrape = next(scrapes)
            if scrape % 5 == 4:
                kinds[2] = Jobs("restarting", 1)
            for jobs in kinds:
                jobs.observe(10)
            exemplar = field(2, label("trace_id", f"{scrape:x}") + double(2, scrape))
            families = [
                field(1, b"job_seconds") + integer(3, 4) + b"".join(j.native() for j in kinds),
                field(1, b"old_seconds") + integer(3, 4) + b"".join(j.classic() for j in kinds),
                field(1, b"scrapes_total") + field(4, field(3, double(1, scrape) + exemplar)),
            ]
            kind = "application/vnd.google.protobuf; proto=io.prometheus.client.MetricFamily"
            self.send_response(200)
            self.send_header("Content-Type", f"{kind}; encoding=delimited")
            self.end_headers()
            self.wfile.write(b"".join(varint(len(family)) + family for family in families))

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as served:
        threading.Thread(target=served.serve_forever, args=(0.05,)).start()
        try:
            yield f"127.0.0.1:{served.server_port}"
        finally:
            served.shutdown()


def agree(ours, theirs):
    """Compares two answers, whose numbers are strings that may differ by rounding."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        return ours.keys() == theirs.keys() and all(agree(ours[key], theirs[key]) for key in ours)
    if isinstance(ours, list) and isinstance(theirs, list):
        return len(ours) == len(theirs) and all(map(agree, ours, theirs))
    with contextlib.suppress(TypeError, ValueError):
        if isinstance(ours, str) and math.isclose(float(ours), float(theirs), rel_tol=1e-9):
            return True
    return ours == theirs


def answers(address, queries, ms):
    results = {q: ask(address, "query", query=q, time=ms / 1000)["result"] for q in queries}
    return {
        q: sorted(rows, key=lambda r: sorted(r["metric"].items())) for q, rows in results.items()
    }


def assert_same_answers(ours, theirs):
    wrong = [query for query in theirs if not agree(ours[query], theirs[query])]
    assert not wrong, f"{wrong} differ: we give {ours[wrong[0]]}, and they {theirs[wrong[0]]}"


def remote_write_counters(address):
    text = request(address, "GET", "/metrics")[1].decode()
    found = re.findall(r"^prometheus_remote_storage_(\w+)_total\{.*\} (\S+)$", text, re.MULTILINE)
    return {name: float(value) for name, value in found}


@pytest.mark.parametrize("version", ["1.0", pytest.param("2.0", marks=needs_prometheus_3)])
def test_prometheus_writes_native_histograms(server, tmp_path, version):
    selectors, options = ["job_seconds"], {"scrape_option": "", "write_option": ""}
    if IS_PROMETHEUS_3:
        selectors.append('prometheus_http_request_duration_seconds{handler="/api/v1/labels"}')
    if version == "2.0":
        selectors.append("old_seconds")
        options["scrape_option"] = "convert_classic_histograms_to_nhcb: true"
        options["write_option"] = "protobuf_message: io.prometheus.write.v2.Request"
    templates = QUERIES + QUERIES_OF_PROMETHEUS_3 * IS_PROMETHEUS_3
    queries = [query.replace("H", selector) for query in templates for selector in selectors]
    names = "|".join(selector.partition("{")[0] for selector in selectors)

    with exporter() as target, prometheus(
        tmp_path, CONFIG.format(exporter=target, silverback=server.http, **options), FEATURES
    ) as writer:
        # See Jobs for why the count must be high from the start.
        for _ in range(100):
            ask(writer, "labels")

        def compare_at():
            """Returns a time that both servers can answer for. On a busy machine scrapes fail, and
            it takes a while until enough in a row have not."""
            ask(writer, "labels")
            found = histograms.read(server, names)
            if {key.partition("{")[0] for key in found} != set(names.split("|")):
                return None
            end = min(samples[-1][0] for samples in found.values())
            for samples in found.values():
                recent = [(time, h) for time, h in samples if end - 3000 < time <= end]
                if len(recent) < 5 or not all(
                    isinstance(h, Histogram) and h.count for _, h in recent
                ):
                    return None
            # A range in Prometheus 2 includes its start, so no sample may be there.
            times = {time for samples in found.values() for time, _ in samples}
            return next(ms for ms in itertools.count(end, -1) if ms - 2000 not in times)

        end = wait_for(compare_at, "histograms", seconds=120)
        theirs = answers(writer, queries, end)
        assert [query for query in queries if not theirs[query]] == []
        counters = remote_write_counters(writer)

    for kind in "samples", "histograms", "exemplars":
        assert counters[kind] > 0 and counters[f"{kind}_failed"] == 0, counters
    assert_same_answers(answers(server.http, queries, end), theirs)
    server.compact()
    assert_same_answers(answers(server.http, queries, end), theirs)


@needs_prometheus_3
def test_prometheus_reads_native_histograms(server, tmp_path):
    def counter(count, **more):
        return Histogram({-2: count, 5: 3}, {1: 2 * count}, 0.1 * count, zero_count=1, **more)

    values = {
        "plain": [counter(n, schema=3, zero_threshold=0.001) for n in (500, 510, 515, 540)],
        "falsely_not_reset": [counter(n, hint=NO_RESET) for n in (500, 510, 7, 9)],
        "floats": [counter(n) for n in (500.5, 510.25, 515.0, 540.125)],
        "gauge": [counter(n, hint=GAUGE) for n in (500, 400, 600, 550)],
        "mixed": [counter(500), 1.5, 2.5, counter(510)],
        "ended": [counter(500), counter(510), counter(520), Histogram(sum=STALE)],
    }
    times = range(1_000_000, 1_002_000, 500)
    series = [({"__name__": name}, list(zip(times, samples))) for name, samples in values.items()]
    assert histograms.write_2(server, *series)[0] == 204
    queries = [
        query.replace("H", name) for query in QUERIES + QUERIES_OF_PROMETHEUS_3 for name in values
    ]
    # Prometheus 3.5 misreads a response of samples: it fails on custom bounds and on float counts
    # in a range, and skips the first sample after a series has changed its kind.
    queries = [q for q in queries if not re.search(r"floats\[|mixed\[|mixed offset", q)]

    config = f"remote_read: [{{url: 'http://{server.http}/api/v1/read', read_recent: true}}]"
    with prometheus(tmp_path, config, FEATURES) as reader:
        theirs = answers(reader, queries, times[-1])
    assert [len(theirs[name]) for name in values] == [1, 1, 1, 1, 1, 0]
    assert_same_answers(answers(server.http, queries, times[-1]), theirs)
