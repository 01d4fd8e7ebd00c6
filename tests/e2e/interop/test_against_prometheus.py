"""Dashboard queries on a recording of real exporters give what Debian's Prometheus 2.42 gives."""

import gzip
import json
import math
import re

import snappy
from harness import (
    REMOTE_WRITE_HEADERS,
    ROOT,
    SHARED_DATA,
    ask,
    needs_shared_data,
    prometheus,
    request,
    write_request,
)

QUERIES = (ROOT / "tests/e2e/support/dashboard_queries.txt").read_text().splitlines()


def left_open(query):
    """Shortens each subquery by a millisecond. A range in Prometheus 2 includes its start, unlike
    ours, and a subquery has a step exactly there."""
    return re.sub(r"\[(\d+)m:", lambda found: f"[{int(found[1]) * 60_000 - 1}ms:", query)


def points(data):
    return {
        (frozenset(row["metric"].items()), time): float(value)
        for row in data["result"]
        for time, value in row["values"]
    }


def agree(a, b):
    return math.isclose(a, b, rel_tol=1e-9) or (math.isnan(a) and math.isnan(b))


@needs_shared_data
def test_dashboards_agree(server, tmp_path):
    recording = SHARED_DATA / "fleet.jsonl.gz"
    server.stop()
    server.start("--max-future", "100y")
    server.output("import", recording)
    rows = [json.loads(line) for line in gzip.open(recording)]
    start = min(row["timestamps"][0] for row in rows) // 1000
    span = {"start": start + 900, "end": start + 2700, "step": 20}

    with prometheus(tmp_path, "", "--web.enable-remote-write-receiver") as address:
        series = [
            (sorted(row["metric"].items()), zip(row["timestamps"], map(float, row["values"])))
            for row in rows
        ]
        body = snappy.compress(write_request(*series))
        assert request(address, "POST", "/api/v1/write", body, REMOTE_WRITE_HEADERS)[0] == 204
        expected = {
            q: points(ask(address, "query_range", query=left_open(q), **span)) for q in QUERIES
        }

    assert len(QUERIES) >= 50 and [query for query in QUERIES if not expected[query]] == []
    for _ in ("open blocks", "sealed blocks"):
        differences = {}
        for query, theirs in expected.items():
            ours = points(server.ask("query_range", query=query, **span))
            wrong = ours.keys() ^ theirs.keys() or [
                k for k in ours if not agree(ours[k], theirs[k])
            ]
            if wrong:
                key = min(wrong, key=lambda key: key[1])
                differences[query] = (len(wrong), key, ours.get(key), theirs.get(key))
        assert differences == {}
        server.compact()
