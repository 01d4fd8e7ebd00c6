"""A configuration with rules, and a stand-in for Alertmanager that keeps all it is sent."""

import contextlib
import http.server
import json
import threading
from datetime import datetime, timezone

CONFIG = """
global:
  evaluation_interval: 250ms
  external_labels: {site: north, severity: none}
rule_files: [rules.yml]
alerting:
  alert_relabel_configs:
    - {action: labeldrop, regex: secret}
    - {action: drop, source_labels: [alertname], regex: Muted}
  alertmanagers:
    - file_sd_configs: [{files: [alertmanagers.json]}]
      relabel_configs: [{action: drop, source_labels: [__address__], regex: "127.0.0.1:1"}]
"""


def configure(folder, rules, *alertmanagers):
    """Writes the files, and returns the flags that name them."""
    folder.mkdir(exist_ok=True)
    (folder / "prometheus.yml").write_text(CONFIG)
    (folder / "rules.yml").write_text(rules)
    (folder / "alertmanagers.json").write_text(json.dumps([{"targets": alertmanagers}]))
    return "--prometheus-config", str(folder / "prometheus.yml")


def is_resolved(alert):
    return datetime.fromisoformat(alert["endsAt"]) <= datetime.now(timezone.utc)


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        alerts = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.status
        if status == 200:
            self.server.alerts += alerts
        self.send_response(status)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def receiver():
    """Yields a server with an `address`, the `alerts` that it took, and a `status` to answer."""
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.address, server.alerts, server.status = f"127.0.0.1:{server.server_port}", [], 200
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        try:
            yield server
        finally:
            server.shutdown()
