"""A real Prometheus scrapes a real node exporter, and remote-writes to the server."""

import json

from harness import ask, free_address, peer, prometheus, wait_for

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
    exporter = free_address()
    config = CONFIG.format(exporter=exporter, silverback=server.http)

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
    ) as node, prometheus(tmp_path, config) as scraper:
        start = wait_for_scrapes(2)
        server.kill()
        server.start()
        end = wait_for_scrapes(8)

        window = f'{{job="node"}}[{end - start}ms]'
        data = ask(scraper, "query", query=window, time=end / 1000)
        expected = {
            (frozenset(row["metric"].items()), round(time * 1000), float(value).hex())
            for row in data["result"]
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
