"""A real Prometheus scrapes a real node exporter, and remote-writes to the server."""

import json
import urllib.parse

from harness import free_address, peer, request, wait_for

CONFIG = """
global: {{scrape_interval: 500ms}}
scrape_configs:
  - job_name: node
    static_configs: [{{targets: ["{exporter}"]}}]
remote_write:
  - url: http://{silverback}/api/v1/write
    queue_config: {{batch_send_deadline: 200ms}}
    metadata_config: {{send_interval: 1s}}
"""


def test_silverback_holds_what_prometheus_scraped(server, tmp_path):
    exporter, prometheus = free_address(), free_address()
    config = tmp_path / "prometheus.yml"
    config.write_text(CONFIG.format(exporter=exporter, silverback=server.http))

    def stored(selector, *flags):
        lines = server.output("export", "--format", "json", *flags, selector).splitlines()
        return [json.loads(line, parse_int=float) for line in lines]

    def wait_for_scrapes(count):
        def enough():
            rows = stored("up")
            return rows and sum(rows[0]["values"]) >= count and rows[0]["timestamps"][-1]

        return int(wait_for(enough, f"{count} scrapes", seconds=120))

    collectors = [f"--collector.{name}" for name in ("disable-defaults", "cpu", "meminfo", "stat")]
    with peer(
        tmp_path / "exporter.log",
        "prometheus-node-exporter",
        f"--web.listen-address={exporter}",
        *collectors,
    ) as node, peer(
        tmp_path / "prometheus.log",
        "prometheus",
        f"--config.file={config}",
        f"--storage.tsdb.path={tmp_path}/prometheus",
        f"--web.listen-address={prometheus}",
    ):
        start = wait_for_scrapes(2)
        server.kill()
        server.start()
        end = wait_for_scrapes(8)

        window = f'{{job="node"}}[{end - start}ms]'
        query = urllib.parse.urlencode({"query": window, "time": end / 1000})
        reply = json.loads(request(prometheus, "GET", f"/api/v1/query?{query}")[1])
        expected = {
            (frozenset(row["metric"].items()), round(time * 1000), float(value).hex())
            for row in reply["data"]["result"]
            for time, value in row["values"]
            if round(time * 1000) > start
        }
        assert len(expected) > 500

        def received():
            return {
                (frozenset(row["metric"].items()), time, float(value).hex())
                for row in stored('{job="node"}', "--start", start + 1, "--end", end)
                for time, value in zip(row["timestamps"], row["values"])
            }

        wait_for(lambda: received() == expected, "every sample")

        node.kill()
        stale = wait_for(lambda: stored("go_goroutines")[0].get("nan_bits"), "a stale marker")
        assert list(stale.values()) == ["0x7ff0000000000002"]
    assert "non-recoverable" not in (tmp_path / "prometheus.log").read_text()
