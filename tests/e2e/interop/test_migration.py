"""Prometheus scrapes a target that then goes away, and writes to VictoriaMetrics. After each of the
manual's ways of moving that data over, queries must give what Prometheus gave."""

import contextlib
import http.server
import itertools
import os
import re
import subprocess
import threading
import types
from pathlib import Path

import pytest
from harness import PROGRAM, ROOT, ask, prometheus, request, victoria_peer, wait_for

CONFIG = """
global: {{scrape_interval: 200ms}}
scrape_configs:
  - job_name: app
    static_configs: [{{targets: {targets}}}]
remote_write:
  - url: http://{victoria}/api/v1/write
    queue_config: {{batch_send_deadline: 100ms}}
"""
QUERIES = [
    "sum(conns)",
    "count(conns)",
    "conns",
    "rate(hits_total[1s])",
    "sum(rate(hits_total[1s]))",
]
STEP_MS = 100


def documented_commands():
    block = (ROOT / "docs/senders.md").read_text().split("## Moving data over")[1].split("```")[1]
    return re.findall(r"^(?:curl|promtool) (?:.*\|\n)*.*", block, re.MULTILINE)


@contextlib.contextmanager
def target(connections):
    # The counter starts far from zero, where all versions of Prometheus extrapolate alike.
    hits = itertools.count(10_000, connections)

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/plain; version=0.0.4")
            self.end_headers()
            text = f'conns{{disk="a\tb\u00a0\\\\t"}} {connections}\nhits_total {next(hits)}\n'
            self.wfile.write(text.encode())

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as listener:
        threading.Thread(target=listener.serve_forever, args=[0.05]).start()
        try:
            yield f"127.0.0.1:{listener.server_port}"
        finally:
            listener.shutdown()


def answers(address, steps):
    return {
        (query, frozenset(row["metric"].items()), time): float(value)
        for query in QUERIES
        for row in ask(address, "query_range", query=query, **steps)["result"]
        for time, value in row["values"]
    }


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    storage = f"-storageDataPath={folder}/vm"
    with victoria_peer(folder, "victoria-metrics", storage) as victoria, target(4) as staying:
        with contextlib.ExitStack() as going:
            leaving = going.enter_context(target(3))
            config = CONFIG.format(targets=[staying, leaving], victoria=victoria)
            with prometheus(folder, config) as scraper:

                def times(selector):
                    rows = ask(scraper, "query", query=f"{selector}[10m]")["result"]
                    return sorted(round(time * 1000) for row in rows for time, _ in row["values"])

                wait_for(lambda: len(times(f'conns{{instance="{leaving}"}}')) >= 6, "scrapes")
                going.close()
                gone = times("up")[-1]
                wait_for(lambda: times("conns")[-1] > gone + 2500, "scrapes of the other target")
                scraped = times("up")
                # Prometheus 2 includes a sample at the start of a window, so none may be there.
                phase = min(set(range(STEP_MS)) - {time % STEP_MS for time in scraped})
                start, end = scraped[0] // STEP_MS * STEP_MS + phase, gone + 2000
                steps = {"start": start / 1000, "end": end / 1000, "step": STEP_MS / 1000}
                expected = answers(scraper, steps)

                def has_arrived():
                    request(victoria, "GET", "/internal/force_flush")
                    query = '/api/v1/export?match[]={__name__=~"conns|hits_total"}'
                    early, late = (
                        request(victoria, "GET", query + bounds)[1]
                        for bounds in ("", f"&start={end / 1000}")
                    )
                    return early.count(b"null") == 2 and late.count(b"\n") == 2

                wait_for(has_arrived, "the remote write")
        sums = [value for (query, *_), value in expected.items() if query == "sum(conns)"]
        assert 7 in sums and sums[-1] == 4
        (folder / "data").symlink_to("prometheus")
        yield types.SimpleNamespace(
            folder=folder, victoria=victoria, steps=steps, expected=expected
        )


def test_the_manual_has_a_way_from_each():
    assert {command.split()[0] for command in documented_commands()} == {"curl", "promtool"}


@pytest.mark.parametrize("command", documented_commands())
def test_answers_equal_those_of_prometheus(source, server, command):
    usage = subprocess.run(["promtool", "tsdb", "--help"], capture_output=True, text=True)
    if "dump-openmetrics" in command and "dump-openmetrics" not in usage.stdout + usage.stderr:
        pytest.skip("this promtool has no dump-openmetrics")
    path = f"{Path(PROGRAM).parent}:{os.environ['PATH']}"
    subprocess.run(
        ["bash", "-o", "pipefail", "-c", command.replace("127.0.0.1:8428", source.victoria)],
        cwd=source.folder,
        env=os.environ | {"PATH": path, "SILVERBACK_SERVER": server.grpc, "no_proxy": "127.0.0.1"},
        check=True,
        timeout=120,
    )
    assert answers(server.http, source.steps) == pytest.approx(source.expected, rel=1e-12)
