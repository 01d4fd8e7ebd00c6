"""Measures what a server spends on a replay: ingest CPU, query time, memory and recovery."""

import statistics
import time

import snappy

from . import Failure
from .products import Product
from .replay import SCRAPE_SECONDS, Replay
from .report import Figures
from .server import Server, rows_of, running

_DASHBOARD = (
    ("one series", 'go_goroutines{job="etcd",instance="host-1"}'),
    ("one host's CPU", 'sum by (mode) (rate(node_cpu_seconds_total{instance="host-1"}[5m]))'),
    ("fleet CPU", 'sum by (instance) (rate(node_cpu_seconds_total{mode!="idle"}[5m]))'),
    ("memory ratio", "1 - node_memory_MemAvailable_bytes / node_memory_MemTotal_bytes"),
    (
        "p99 latency",
        "histogram_quantile(0.99,"
        " sum by (le) (rate(etcd_disk_wal_fsync_duration_seconds_bucket[5m])))",
    ),
    ("wide rate", "sum by (grpc_code) (rate(grpc_server_handled_total[5m]))"),
    (
        "regex peak",
        'max by (job) (max_over_time(go_memstats_heap_alloc_bytes{instance=~"host-1.*"}[10m]))',
    ),
)
_REPEATS = 7
# Queries skip this much of the replay, so that their longest window is full.
_LEAD_SECONDS = 600
# Work that a server puts off until this long after the last write is still charged to ingest.
_SETTLE_SECONDS = 3

# The dashboard asks for host-1, and for a range that starts after the lead.
FEWEST_HOSTS = 2
FEWEST_SCRAPES = (_LEAD_SECONDS + _REPEATS) // SCRAPE_SECONDS + 1


def snappy_floor(replay: Replay) -> float:
    """Nanoseconds of CPU a sample just to decompress the requests, as every server must."""
    before = time.process_time_ns()
    for request in replay.requests:
        snappy.uncompress(request)
    return (time.process_time_ns() - before) / replay.sample_count


def measure(product: Product, replay: Replay) -> Figures:
    figures: Figures = {}
    with running(product) as server:
        figures["Ingest CPU, ns a sample"] = _ingest(server, replay) / replay.sample_count * 1e9

        latencies = {name: _query_ms(server, replay, query) for name, query in _DASHBOARD}
        figures.update((f"Query, ms: {name}", ms) for name, ms in latencies.items())
        figures["Queries, geometric mean, ms"] = statistics.geometric_mean(latencies.values())
        figures["Peak memory, MB"] = server.peak_resident_bytes() / 1e6

        server.kill()
        figures["Ready after `kill -9`, s"] = server.start()
        figures["Samples missing then, of one series a host"] = _missing(server, replay, retries=2)
    return figures


def _ingest(server: Server, replay: Replay) -> float:
    """Returns the CPU seconds that it cost the server."""
    idle = server.cpu_seconds()
    for request in replay.requests:
        server.write(request)
    server.flush()
    if missing := _missing(server, replay, retries=10):
        raise Failure(f"{server.product.title}: queries miss {missing} acknowledged samples")
    time.sleep(_SETTLE_SECONDS)
    return server.cpu_seconds() - idle


def _query_ms(server: Server, replay: Replay, query: str) -> float:
    timings = []
    first = replay.start + _LEAD_SECONDS
    # Moving the start moves every step, so that an earlier answer is of no use to a cache.
    for start in range(first, first + _REPEATS):
        sent = time.perf_counter_ns()
        answer = server.query("query_range", query, start=start, end=replay.end, step=30)
        timings.append((time.perf_counter_ns() - sent) / 1e6)
        if not rows_of(answer):
            raise Failure(f"{server.product.title}: no series in the answer to {query}")
    return statistics.median(timings)


def _missing(server: Server, replay: Replay, retries: int) -> int:
    """Probes one series of each host; reading them all would distort the CPU and memory figures.

    VictoriaMetrics indexes new series with a delay, hence the retries, a second apart.
    """
    after = replay.end + SCRAPE_SECONDS
    probe = f'sum(count_over_time(go_goroutines{{job="etcd"}}[{after - replay.start}s]))'
    rows = rows_of(server.query("query", probe, time=after))
    missing = replay.hosts * replay.scrapes - (int(rows[0]["value"][1]) if rows else 0)
    if missing == 0 or retries == 0:
        return missing
    time.sleep(1)
    server.flush()
    return _missing(server, replay, retries - 1)
