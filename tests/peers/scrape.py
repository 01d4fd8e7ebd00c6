"""Measures the CPU and the memory that servers spend on scraping, while they run side by side."""

import contextlib
import dataclasses
import gzip
import http.server
import itertools
import json
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from . import Failure, report
from .data_set import DataSet, Labels, Series
from .products import PROMETHEUS, SILVERBACK, Product
from .server import Server, rows_of, running

PRODUCTS = (SILVERBACK, PROMETHEUS)
SERIES = 1000
_REPORT_SERIES = 5  # `up` and its kin.
_PAGES = 200
_START_SECONDS = 60


def _pages(recording: DataSet) -> list[bytes]:
    """Returns a gzipped page for each of the first recorded scrapes."""
    chosen: dict[Labels, Series] = {}
    for series in recording.series:
        labels = tuple(label for label in series.labels if label[0] not in ("job", "instance"))
        name = dict(labels)["__name__"]
        is_exposed = name != "up" and not name.startswith("scrape_")
        if is_exposed and series.values.size >= _PAGES and len(chosen) < SERIES:
            chosen.setdefault(labels, series)

    # Each line is its text up to the value, and the values. The recording has no help texts.
    lines = []
    for name, family in itertools.groupby(sorted(chosen), lambda own: dict(own)["__name__"]):
        kind = "counter" if name.endswith("_total") else "gauge"
        head = f"# HELP {name} Recorded {name.replace('_', ' ')}.\n# TYPE {name} {kind}\n"
        for labels in family:
            pairs = (
                f"{k}={json.dumps(v, ensure_ascii=False)}" for k, v in labels if k != "__name__"
            )
            text = f"{name}{{{','.join(pairs)}}}".removesuffix("{}")
            lines.append((head + text, chosen[labels].values[:_PAGES].tolist()))
            head = ""
    return [
        gzip.compress(
            "".join(
                f"{text} {repr(values[row]).removesuffix('.0')}\n" for text, values in lines
            ).encode(),
            compresslevel=6,
        )
        for row in range(_PAGES)
    ]


@contextlib.contextmanager
def _exporters(pages: list[bytes], served: Counter[str]) -> Iterator[str]:
    """Serves /SCRAPER/HOST, and counts each scraper's requests. Yields the address."""
    turns: Counter[str] = Counter()

    class Handler(http.server.BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self) -> None:
            _, scraper, host = self.path.split("/")
            # Hosts in step would share their values, which would flatter a codec.
            body = pages[(37 * int(host) + turns[self.path]) % len(pages)]
            turns[self.path] += 1
            served[scraper] += 1
            head = "HTTP/1.1 200 OK\r\nContent-Type: text/plain; version=0.0.4\r\n"
            head += f"Content-Encoding: gzip\r\nContent-Length: {len(body)}\r\n\r\n"
            self.wfile.write(head.encode() + body)

        def handle(self) -> None:
            with contextlib.suppress(ConnectionError):
                super().handle()

    class Exporters(http.server.ThreadingHTTPServer):
        request_queue_size = 1000

    with Exporters(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def _configured(product: Product, folder: Path, address: str, targets: int) -> Product:
    groups = [
        {
            "targets": [address],
            "labels": {"instance": f"host-{host}", "__metrics_path__": f"/{product.name}/{host}"},
        }
        for host in range(targets)
    ]
    job = {"job_name": "fleet", "scrape_interval": "1s", "static_configs": groups}
    path = folder / f"{product.name}.yml"
    path.write_text(json.dumps({"scrape_configs": [job]}))
    flag = "--prometheus-config" if product is SILVERBACK else "--config.file"
    others = (argument for argument in product.arguments if not argument.startswith(flag))
    return dataclasses.replace(product, arguments=(*others, f"{flag}={path}"))


def _value(server: Server, query: str) -> int:
    rows = rows_of(server.query("query", query))
    return int(float(rows[0]["value"][1])) if rows else 0


def run(recording: DataSet, targets: int, seconds: int) -> str:
    return (
        f"\n## Scraping\n\n{targets} targets of {SERIES:,} series, each second for {seconds} s.\n\n"
        + report.table(_measure(recording, targets, seconds), PROMETHEUS)
    )


def _measure(recording: DataSet, targets: int, seconds: int) -> dict[Product, report.Figures]:
    served: Counter[str] = Counter()
    with contextlib.ExitStack() as stack:
        folder = Path(
            stack.enter_context(tempfile.TemporaryDirectory(prefix="silverback-compare-"))
        )
        address = stack.enter_context(_exporters(_pages(recording), served))
        servers = {
            product: stack.enter_context(running(_configured(product, folder, address, targets)))
            for product in PRODUCTS
        }
        # The first scrapes create the series, which is not what is measured.
        deadline = time.monotonic() + _START_SECONDS
        while late := [
            p.title for p, server in servers.items() if _value(server, "sum(up)") < targets
        ]:
            if time.monotonic() > deadline:
                raise Failure(f"{late[0]}: not all targets are up after {_START_SECONDS} s")
            time.sleep(0.5)

        before = {p: (server.cpu_seconds(), served[p.name]) for p, server in servers.items()}
        time.sleep(seconds)
        results: dict[Product, report.Figures] = {}
        for product, server in servers.items():
            cpu, scrapes = before[product]
            samples = (served[product.name] - scrapes) * SERIES
            results[product] = {
                "CPU, ns a sample": (server.cpu_seconds() - cpu) / samples * 1e9,
                "Peak memory, MB": server.peak_resident_bytes() / 1e6,
            }

        # These queries come last, so that they are not measured.
        for product, server in servers.items():
            series = _value(server, 'count(last_over_time({job="fleet"}[5m]))')
            if series != targets * (SERIES + _REPORT_SERIES):
                raise Failure(f"{product.title}: it has {series} series for {targets} targets")
            failed = f"sum(count_over_time(up[{seconds}s]) - sum_over_time(up[{seconds}s]))"
            results[product]["Failed scrapes"] = _value(server, failed)
    return results
