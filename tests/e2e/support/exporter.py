"""An exporter on loopback that answers as a test scripts it."""

import collections
import contextlib
import gzip
import http.server
import json
import threading

TEXT = "text/plain; version=0.0.4"
OPEN_METRICS = "application/openmetrics-text; version=1.0.0"
PROTOBUF = (
    "application/vnd.google.protobuf; proto=io.prometheus.client.MetricFamily; encoding=delimited"
)


def page(body, content_type=TEXT, status=200):
    """Returns a step that sends `body`, compressed if the scraper takes that."""

    def send(handler):
        data = body.encode() if isinstance(body, str) else body
        handler.send_response(status)
        handler.send_header("Content-Type", content_type)
        if "gzip" in handler.headers.get("Accept-Encoding", ""):
            data = gzip.compress(data)
            handler.send_header("Content-Encoding", "gzip")
        handler.send_header("Content-Length", len(data))
        handler.end_headers()
        handler.wfile.write(data)

    return send


def stream(chunks, stalls=False, **headers):
    """Returns a step that sends what `chunks()` yields. If it stalls, it then stays silent until
    the scraper hangs up."""

    def send(handler):
        handler.close_connection = True
        handler.send_response(200)
        for name, value in {"Content_Type": TEXT, "Connection": "close", **headers}.items():
            handler.send_header(name.replace("_", "-"), value)
        handler.end_headers()
        for chunk in chunks():
            handler.wfile.write(chunk)
        if stalls:
            handler.rfile.read(1)

    return send


@contextlib.contextmanager
def exporter(scripts, tls=None):
    """Yields the address. `scripts` has a list of steps for each path. Each kind of scraper goes
    through a list by itself, and then gets the last step for ever."""
    counts = collections.Counter()

    class Handler(http.server.BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            steps, scraper = scripts[self.path], (self.path, self.headers["User-Agent"])
            counts[scraper] += 1
            steps[min(counts[scraper], len(steps)) - 1](self)

        def handle(self):
            with contextlib.suppress(OSError):
                super().handle()

        def log_message(self, *_):
            pass

    class Server(http.server.ThreadingHTTPServer):
        request_queue_size = 100

    with Server(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(
                server.socket, server_side=True, do_handshake_on_connect=False
            )
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def write_config(path, *jobs, interval="1s"):
    """Each job is a dictionary. JSON is YAML too."""
    config = {"global": {"scrape_interval": interval}, "scrape_configs": jobs}
    path.write_text(json.dumps(config))
    return path


def job(name, address, **keys):
    """Returns a job that scrapes the path /`name`."""
    targets = [{"targets": [address]}]
    return {"job_name": name, "metrics_path": f"/{name}", "static_configs": targets, **keys}
