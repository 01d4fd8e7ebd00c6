"""A real Prometheus scrapes exemplars and sends them on. Both then answer alike."""

import http.server
import itertools
import subprocess
import threading
import time

import pytest
from harness import ask, prometheus, wait_for

CONFIG = """
global: {{scrape_interval: 200ms}}
scrape_configs:
  - job_name: shop
    static_configs: [{{targets: ["127.0.0.1:{port}"]}}]
remote_write:
  - url: http://{silverback}/api/v1/write
    send_exemplars: true
    queue_config: {{batch_send_deadline: 100ms}}
    {extra}
"""
PAGE = """# TYPE wait_seconds histogram
wait_seconds_bucket{{le="0.5"}} {n} # {{trace_id="fast{n}",span_id="é"}} 1e-7 {early:.3f}
wait_seconds_bucket{{le="+Inf"}} {n} # {{trace_id="slow{n}"}} {n}.25
wait_seconds_count {n}
wait_seconds_sum {n}
# TYPE orders counter
orders_total {n} # {{trace_id="order{n}"}} 1
# EOF
"""
QUERIES = [
    "histogram_quantile(0.99, sum by (le) (rate(wait_seconds_bucket[5m])))",
    'orders_total offset 1h / on (job) wait_seconds_bucket{le="+Inf"}',
    '{job="shop"}',
    "up",
]


class Target(http.server.BaseHTTPRequestHandler):
    scrapes = itertools.count(1)

    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "application/openmetrics-text; version=1.0.0")
        self.end_headers()
        self.wfile.write(PAGE.format(n=next(self.scrapes), early=time.time() - 0.05).encode())


@pytest.fixture
def port():
    with http.server.HTTPServer(("127.0.0.1", 0), Target) as target:
        threading.Thread(target=target.serve_forever, args=[0.05]).start()
        yield target.server_port
        target.shutdown()


@pytest.mark.parametrize("extra", ["", "protobuf_message: io.prometheus.write.v2.Request"])
def test_query_exemplars_answers_as_prometheus_does(server, tmp_path, port, extra):
    version = subprocess.run(["prometheus", "--version"], capture_output=True, text=True)
    if extra and "version 2." in version.stdout + version.stderr:
        pytest.skip("this Prometheus has no remote write 2.0")
    config = CONFIG.format(port=port, silverback=server.http, extra=extra)

    def times_of_five_scrapes():
        found = server.ask("query_exemplars", query="orders_total")
        times = [exemplar["timestamp"] for series in found for exemplar in series["exemplars"]]
        return len(times) >= 5 and times

    with prometheus(tmp_path, config, "--enable-feature=exemplar-storage") as scraper:
        times = wait_for(times_of_five_scrapes, "exemplars", seconds=120)
        span = {"start": times[1], "end": times[3]}
        for query in QUERIES:
            expected = ask(scraper, "query_exemplars", query=query, **span)
            assert bool(expected) == (query != "up")
            wait_for(lambda: server.ask("query_exemplars", query=query, **span) == expected, query)
    assert "non-recoverable" not in (tmp_path / "prometheus.log").read_text()
