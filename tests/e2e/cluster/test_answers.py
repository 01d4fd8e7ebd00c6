"""Three nodes give the answers that one server gives."""

import gzip
import itertools
import json
import re
import time
import urllib.parse

import grpc
import histograms
import pytest
from cluster import SHARDS, Cluster
from harness import ROOT, SANITIZED, SHARED_DATA, THOROUGH, Server, needs_shared_data

QUERIES = (ROOT / "tests/e2e/support/dashboard_queries.txt").read_text().splitlines()
SETS = ["azure", "cloudwatch", "facebook", "fleet", "sensors"]
ROLLUPS = "policies:\n  - {match: '{}', rollups: [{step: 5m}, {step: 1h}]}\n"


class Twins:
    """Sends each request to a single server and to one node, in turn, and compares the answers."""

    def __init__(self, single, cluster, config):
        self.single, self.cluster, self.config = single, cluster, config
        self.turns = itertools.cycle(cluster.nodes)

    def same(self, ask, what=""):
        expected, found = ask(self.single), ask(next(self.turns))
        agree = found == expected
        assert agree, (what, str(expected)[:1000], str(found)[:1000])
        return expected

    def command(self, *arguments, **options):
        def ask(server):
            result = server.command(*arguments, **options)
            assert result.returncode == 0, result.stderr
            return result.stdout, result.stderr

        return self.same(ask, arguments)[0]

    def http(self, route, method="GET", status=200, **parameters):
        path = f"/api/v1/{route}?{urllib.parse.urlencode(parameters)}"
        answer = self.same(lambda server: server.request(method, path), path)
        assert answer[0] == status, answer
        return json.loads(answer[1] or "{}")

    def load(self, path):
        self.same(lambda server: server.command("import", path).returncode, path)

    def set_policies(self, text):
        self.config.write_text(text)
        self.command("policies", "dry-run")
        self.command("policies", "reload")
        self.same(Server.compact)
        for _ in self.cluster.nodes:
            self.command("policies", "list")


@pytest.fixture
def twins(server, tmp_path):
    config = tmp_path / "settings.yml"
    config.write_text("")
    flags = ["--max-future", "100y", "--config", config]
    # Floating-point sums depend on the order of the series, and that on the number of shards.
    server.stop()
    server.data = tmp_path / "single"
    server.start("--shards", str(SHARDS), *flags)
    with Cluster(tmp_path, brokers=3 if THOROUGH else 1) as cluster:
        yield Twins(server, cluster.start(3, *flags), config)


def compare_data_set(twins, path, queries):
    twins.load(path)
    with gzip.open(path) as lines:
        rows = [json.loads(line) for line in lines]
    start = min(row["timestamps"][0] for row in rows) // 3_600_000 * 3600
    end = max(row["timestamps"][-1] for row in rows) // 1000
    step = max((end - start) // 40 // 3600 * 3600, 300)
    name = rows[0]["metric"]["__name__"]
    forms = ["%s", "sum(rate(%s[1h]))", "max_over_time(%s[2h])", "topk(3, avg_over_time(%s[1h]))"]
    forms += ["limitk(2, increase(%s[1h] anchored))", "info(delta(%s[2h] smoothed))"]
    queries = [*queries, *(form % f'{{"{name}"}}' for form in forms)]
    queries += ['count({__name__!=""})', 'quantile(0.9, {__name__!=""})']

    def compare():
        text = twins.command("export", "--format", "json", "{}")
        assert len({line.split('"values"')[0] for line in text.splitlines()}) == len(rows)
        twins.command("export", "--tier", "1h", "--aggregate", "increase", "--format", "json", "{}")
        twins.command("export", "--tier", "5m", "--start", start + step, f'{{"{name}"}}')
        answers = [
            twins.http("query_range", query=q, start=start, end=end, step=step) for q in queries
        ]
        assert sum(bool(answer["data"]["result"]) for answer in answers) > 0.8 * len(answers)

    compare()
    twins.set_policies(ROLLUPS)
    assert all(node.metric('silverback_rollup_buckets{step="1h"}') for node in twins.cluster.nodes)
    compare()


def test_our_own_recording(twins):
    compare_data_set(twins, ROOT / "tests/peers/fleet.jsonl.gz", QUERIES[:: 10 if SANITIZED else 1])
    name = "node_load1"
    extent = twins.http("extent", **{"match[]": name})["data"]
    span = {"start": extent["firstMs"] / 1000, "end": extent["lastMs"] / 1000}
    assert twins.http("correlate", query=name, **span)["data"]["result"]
    assert twins.http("labels")["data"] and twins.http("label/job/values", **span)["data"]
    assert len(twins.http("series", limit=700, **{"match[]": '{job=~".+"}'})["data"]) == 700

    def cardinality(server):
        found = server.ask("status/tsdb")
        del found["headStats"]["chunkCount"]
        return found

    assert twins.same(cardinality)["headStats"]["numSeries"] > 1000


@needs_shared_data
@pytest.mark.parametrize("name", SETS if THOROUGH else ["cloudwatch"])
def test_real_data_sets(twins, name):
    compare_data_set(twins, SHARED_DATA / f"{name}.jsonl.gz", QUERIES * (name == "fleet"))


def test_histograms_that_are_sealed_overwritten_and_deleted(twins):
    def write(seconds, floats_every):
        def value(n, second):
            if second % floats_every == 0:
                return second / 7
            return histograms.Histogram({n: second, -second // 50: 1}, sum=second / 3)

        series = [
            ({"__name__": "h", "n": str(n)}, [(s * 1000, value(n, s)) for s in seconds])
            for n in range(12)
        ]
        assert twins.same(lambda server: histograms.write(server, *series)) == (204, "")

    def count_samples():
        twins.same(lambda server: histograms.read(server, "h", start=90_500, end=170_000))
        return sum(map(len, twins.same(lambda server: histograms.read(server, "h")).values()))

    write(range(1, 151), 40)
    twins.same(Server.compact)
    write(range(200, 100, -1), 3)
    path = "/api/v1/admin/tsdb/delete_series?match[]=h&start=141&end=160"
    assert twins.same(lambda server: server.request("POST", path))[0] in (200, 204)
    assert count_samples() == 12 * 180
    twins.same(Server.compact)
    assert count_samples() == 12 * 180
    for query in "h", "histogram_quantile(0.9, sum(rate(h[10s])))", "resets(h[1m])":
        assert twins.http("query_range", query=query, start=0, end=200, step=7)["data"]["result"]


def test_expiry_deletions_and_late_samples(twins, api):
    end = int(time.time()) // 3600 * 3600

    def write(minutes, status=204):
        series = [
            (
                [("__name__", "c"), ("n", str(n))],
                [((end - 60 * i) * 1000, -i * n / 7 % 900) for i in minutes],
            )
            for n in range(40)
        ]
        assert twins.same(lambda server: server.remote_write(*series)[0]) == status

    def delete(selector, first, last):
        span = {"start": end - first * 60, "end": end - last * 60}
        path = "/api/v1/admin/tsdb/delete_series?" + urllib.parse.urlencode(
            {"match[]": selector, **span}
        )
        assert twins.same(lambda server: server.request("POST", path))[0] in (200, 204)

    def call(method, request):
        def ask(server):
            with grpc.insecure_channel(server.grpc, [("grpc.enable_http_proxy", 0)]) as channel:
                return list(getattr(api.TimeSeriesServiceStub(channel), method)(request))

        assert twins.same(ask, request)

    def compare():
        twins.command("export", "c")
        for hours, resolution in itertools.product((3, 25.1, 60), ("auto", "raw", "5m", "2h")):
            span = {"start": end - hours * 3600, "end": end - hours * 1800, "step": 1800}
            twins.http("query_range", query="increase(c[1h])", resolution=resolution, **span)
            range_ = api.TimeRange(
                start_ms=int(span["start"] * 1000), end_ms=int(span["end"] * 1000)
            )
            pinned = {"auto": None, "raw": 0, "5m": 300_000, "2h": 7_200_000}[resolution]
            rises = api.Downsampling(
                step_ms=1_800_000, aggregation="AGGREGATION_RATE", resolution_ms=pinned
            )
            call("Query", api.QueryRequest(selector="c", range=range_, downsampling=rises))
            call("ReadLastSamples", api.ReadLastSamplesRequest(selector="c", range=range_))
        by_n = api.Grouping(labels=["n"])
        call("Query", api.QueryRequest(selector="c", downsampling=rises, grouping=by_n))
        call("ReadBlocks", api.ReadBlocksRequest(selector="c"))
        call("ScanShard", api.ScanShardRequest(shard=1))

    write(range(4320, 30, -1))
    twins.set_policies(
        re.search(r"```yaml\n(.*?)```", (ROOT / "docs/policies.md").read_text(), re.S)[1].replace(
            '{job="node"}', "c"
        )
    )
    write(range(30, 0, -1))
    write([500, 100])
    write([3000], status=400)
    delete('c{n=~"1.*"}', 3003, 2901)
    delete('c{n=~".*2"}', 200, 10)
    compare()
    twins.same(Server.compact)
    compare()
