"""Measures the CPU that Silverback and Prometheus spend on the same rules and the same data."""

import contextlib
import dataclasses
import json
import sys
import tempfile
import time
from pathlib import Path

from . import Failure, replay, report
from .data_set import DataSet
from .products import PROMETHEUS, SILVERBACK, Product
from .server import Server, rows_of, running

PRODUCTS = [SILVERBACK, PROMETHEUS]

# A quarter of an hour fills most windows.
_SCRAPES = 60
_INTERVAL_SECONDS = 5
_ROUNDS = 8


def run(fleet: DataSet, hosts: int, folder: Path) -> str:
    files = sorted(str(path.resolve()) for path in folder.glob("*.y*ml"))
    if not files:
        raise Failure(f"{folder} has no rule files")
    print("Encoding the requests", file=sys.stderr)
    traffic = replay.build(fleet, hosts, _SCRAPES, age_seconds=0)
    with contextlib.ExitStack() as stack:
        config = Path(stack.enter_context(tempfile.TemporaryDirectory()), "prometheus.yml")
        interval = {"evaluation_interval": f"{_INTERVAL_SECONDS}s"}
        config.write_text(json.dumps({"global": interval, "rule_files": files}))
        servers = [stack.enter_context(running(_configured(p, config))) for p in PRODUCTS]
        for request in traffic.requests:
            for server in servers:
                server.write(request)
        print("Evaluating the rules", file=sys.stderr)
        # Prometheus writes no alerts until its second evaluation.
        time.sleep(2 * _INTERVAL_SECONDS)
        results = dict(zip(PRODUCTS, _measure(servers)))
    ours, theirs = (figures["CPU, µs an evaluation"] for figures in results.values())
    return (
        f"\n## Rules\n\n{len(files)} files on {traffic.series_count:,} series, evaluated every"
        f" {_INTERVAL_SECONDS} s. Silverback takes {report.number(ours / theirs)} of Prometheus's"
        " CPU.\n\n" + report.table(results)
    )


def _configured(product: Product, config: Path) -> Product:
    flag = "--prometheus-config" if product is SILVERBACK else "--config.file"
    others = [argument for argument in product.arguments if not argument.startswith(flag)]
    return dataclasses.replace(product, arguments=(*others, f"{flag}={config}"))


def _measure(servers: list[Server]) -> list[report.Figures]:
    """The servers run side by side. Reading their metrics is left out of their CPU time."""

    def count(server: Server, what: str) -> float:
        return server.metric(f"{server.product.name}_rule_{what}_total")

    counted = [count(server, "evaluations") for server in servers]
    started = [server.cpu_seconds() for server in servers]
    time.sleep(_ROUNDS * _INTERVAL_SECONDS)
    spent = [server.cpu_seconds() - start for server, start in zip(servers, started)]
    done = [count(server, "evaluations") - before for server, before in zip(servers, counted)]
    if not all(done):
        raise Failure("a server evaluated no rule")
    return [
        {
            "CPU, µs an evaluation": seconds / evaluations * 1e6,
            "Evaluations": int(evaluations),
            "Failed evaluations": int(count(server, "evaluation_failures")),
            "Active alerts": len(rows_of(server.query("query", "ALERTS"))),
        }
        for server, seconds, evaluations in zip(servers, spent, done)
    ]
