"""Silverback and a real Prometheus scrape the same exporters, and must store the same."""

import dataclasses
import functools
import math
import re
import struct
import time
import types

import histograms
from exporter import OPEN_METRICS, PROTOBUF, exporter, job, page, stream, write_config
from harness import ask, field, free_address, peer, prometheus, request, varint, wait_for
from histograms import STALE, Histogram, deltas, double, integer, span

STEPS = 5
CLASSIC = """# HELP h A "text".
# TYPE h histogram
h_bucket{le="1"} 1
h_bucket{le="1000000"} 2
h_bucket{le="+Inf"} 3
h_sum 4.5
h_count 3
"""
CLASHES = 'a{job="x",exported_job="y",instance=""} 1\nb{instance="i",v="\\"\\n\\\\ü"} -Inf\n'


def family(name, kind, metric):
    message = field(1, name) + field(2, b"Help.") + integer(3, kind) + field(4, metric)
    return varint(len(message)) + message


def protobuf_page(count):
    label = field(1, field(1, b"l") + field(2, b"v"))
    quantile = field(3, double(1, 0.5) + double(2, 7))
    bucket = field(3, integer(1, 1) + double(2, 2))
    native = integer(5, 2) + double(6, 0.001) + span(12, -1, 2) + deltas(13, [1, count - 2])
    totals = integer(1, count) + double(2, 9.5)
    families = [
        family(b"c_total", 0, label + field(3, double(1, count))),
        family(b"s", 2, label + field(4, totals + quantile)),
        family(b"classic", 4, field(7, totals + bucket)),
        family(b"native", 4, label + field(7, totals + native)),
    ]
    return page(b"".join(families), PROTOBUF)


def scripts():
    good, now = page("a 1\nb 2\n"), int(time.time())
    traced = '# TYPE t counter\nt_total 1 # {trace_id="x"} 2\nt_created 5\n'
    return {
        "/drops": [good, page("b 3\nc NaN\n"), page(""), page("a 4\nb 5\n"), page(CLASSIC)],
        "/fails": [good, page("a 1\n", status=500), good, page("a oops\nb 2\n"), good],
        "/stalls": [good, stream(lambda: [b"a 2\n"], stalls=True), good],
        "/timed": [page(f"a 1\nold 1 {now}000\n"), page("a 2\n")],
        "/clashes": [page(CLASHES)],
        "/honored": [page(CLASHES)],
        "/limited": [page("a 1\ndrop 1\nb 1\n"), page("a 1\nb 1\nc 1\ndrop 1\n"), good],
        "/open": [page(traced + "# EOF\n", OPEN_METRICS), page("t_total\n", OPEN_METRICS), good],
        "/protobuf": [protobuf_page(3), protobuf_page(5), page("", status=503), protobuf_page(6)],
    }


def jobs(address, node):
    drop = [{"action": "drop", "source_labels": ["__name__"], "regex": "drop"}]
    keys = {
        "honored": {"honor_labels": True},
        "limited": {"sample_limit": 2, "metric_relabel_configs": drop},
    }
    return [
        job("node", node, metrics_path="/metrics"),
        job("absent", free_address()),
        job("dropped", address, relabel_configs=[{"action": "drop"}]),
        *(job(path[1:], address, **keys.get(path[1:], {})) for path in scripts()),
    ]


def comparable(value):
    number = value.sum if isinstance(value, Histogram) else value
    if struct.pack("<d", number) == struct.pack("<d", STALE):
        return "stale"
    if isinstance(value, Histogram):
        return dataclasses.replace(value, hint=histograms.UNKNOWN)
    return "NaN" if math.isnan(value) else value


def scraped(address, normalises):
    """Returns the values of each series by the number of their scrape, for the first few."""
    stored = histograms.read(types.SimpleNamespace(request=functools.partial(request, address)))
    job_of = {key: re.search(r"[{,]job=(\w+)", key)[1] for key in stored}
    times = {job_of[k]: [t for t, _ in v] for k, v in stored.items() if k.startswith("up{")}
    times["x"] = times["honored"]
    found = {}
    for key, samples in stored.items():
        scrapes = times[job_of[key]][:STEPS]
        values = {
            scrapes.index(t) if t in scrapes else t: comparable(value)
            for t, value in samples
            if t <= scrapes[-1]
        }
        if job_of[key] == "node":
            values = None
        elif key.startswith("scrape_duration_seconds"):
            values = list(values)
        elif key.startswith("scrape_series_added"):
            # Prometheus keeps the series of a failed scrape in its cache, and counts them then.
            values = values[0]
        elif job_of[key] == "limited" and values.get(1) == "stale":
            # Prometheus does not mark the series that a failed scrape read before its fault.
            del values[1]
        if not normalises:
            key = re.sub(r"\b(le|quantile)=(\d+)(?=[,}])", r"\1=\2.0", key)
            key = key.replace("le=1000000.0", "le=1e+06")
        found[key] = values
    return found


def targets(address):
    listed = ask(address, "targets")
    same = "discoveredLabels labels scrapePool scrapeUrl health scrapeInterval scrapeTimeout"
    active = {t["scrapePool"]: {k: t[k] for k in same.split()} for t in listed["activeTargets"]}
    del active["node"]["health"]
    return active, [target["discoveredLabels"] for target in listed["droppedTargets"]]


def test_both_store_the_same_series_values_and_markers(server, tmp_path):
    node = free_address()
    command = ["prometheus-node-exporter", f"--web.listen-address={node}"]
    command += ["--collector.disable-defaults", "--collector.cpu", "--collector.meminfo"]
    with exporter(scripts()) as address, peer(tmp_path / "node.log", *command):
        all_jobs = jobs(address, node)
        config = write_config(tmp_path / "both.yml", *all_jobs).read_text()
        with prometheus(tmp_path, config, "--enable-feature=native-histograms") as theirs:
            # This key has taken the place of that flag, and older releases refuse it.
            all_jobs[-1]["scrape_native_histograms"] = True
            server.restart("--prometheus-config", write_config(tmp_path / "ours.yml", *all_jobs))

            def has_scraped_enough(scraper):
                done = f"count(count_over_time(up[5m]) > {STEPS})"
                done += ' and on () max_over_time(up{job="node"}[5m]) == 1'
                result = ask(scraper, "query", query=done)["result"]
                return result and int(result[0]["value"][1]) == len(all_jobs) - 1

            for scraper in theirs, server.http:
                wait_for(lambda: has_scraped_enough(scraper), "the scripts to end")
            is_current = not ask(theirs, "status/buildinfo")["version"].startswith("2.")
            ours = scraped(server.http, normalises=True)
            expected = scraped(theirs, normalises=is_current)
            # Prometheus marks even a series that it has refused, and so has never stored.
            expected.pop(f"c{{instance={address},job=limited}}", None)
            if not is_current:
                # Remote read in Prometheus 2.42 leaves out the samples of native histograms.
                native = f"native{{instance={address},job=protobuf,l=v}}"
                assert ours[native][1].positive == {-1: 1, 0: 4}
                expected[native] = ours[native]
            assert not sorted(ours.keys() ^ expected.keys())
            assert not [f"{k}: {v}, not {expected[k]}" for k, v in ours.items() if v != expected[k]]
            assert ours[f"a{{instance={address},job=stalls}}"] == {
                0: 1,
                1: "stale",
                2: 1,
                3: 1,
                4: 1,
            }
            assert sum("job=node" in key for key in ours) > 100

            assert targets(server.http) == targets(theirs)
            for parameters in {"match_target": '{job="drops"}'}, {"metric": "h"}:
                metadata = server.ask("targets/metadata", **parameters)
                assert metadata and metadata == ask(theirs, "targets/metadata", **parameters)
            assert server.ask("scrape_pools") == ask(theirs, "scrape_pools")
    [traced] = server.ask("query_exemplars", query="t_total")
    assert [exemplar["labels"] for exemplar in traced["exemplars"]] == [{"trace_id": "x"}]
    assert server.ask("metadata", metric="h")["h"][0]["help"] == 'A "text".'
