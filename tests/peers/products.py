"""What differs between the servers: command lines, endpoints and metrics.

Each keeps its defaults, but for what it needs to take the data and to answer without a cache.
"""

import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from . import Failure


@dataclass(frozen=True)
class Product:
    name: str  # Also the name of a peer's Debian package.
    title: str
    program: str
    # These may use {data}, a folder that starts empty, and the free addresses {http} and {grpc}.
    arguments: tuple[str, ...]
    ready_path: str = "/-/ready"
    query_suffix: str = ""
    # Makes acknowledged samples visible to queries, where they are not so at once.
    flush_path: str | None = None
    # The method and path that start a full compaction. Without them, size is not measured.
    compaction: tuple[str, str] | None = None
    # Prefixes of lines of /metrics: compactions that run in the background, and the bytes of
    # compressed times and values, with their block headers but without the label index.
    compacting_metric: str | None = None
    sample_bytes_metric: str = ""

    def version(self) -> str:
        """Fails if the program is missing or does not run."""
        if not shutil.which(self.program):
            remedy = "build it, or set SILVERBACK" if self is SILVERBACK else "install it"
            raise Failure(f"{self.title}: no program {self.program}; {remedy}")
        asked = _run(self.program, "--version")
        if asked.returncode != 0:
            raise Failure(f"{self.program} --version failed: {asked.stdout.strip()}")
        numbers = [word for word in asked.stdout.split() if "." in word]
        if numbers:
            return numbers[0]
        # Debian's VictoriaMetrics prints an empty line.
        if shutil.which("dpkg-query"):
            package = _run("dpkg-query", "--show", "--showformat=${Version}", self.name)
            if package.returncode == 0:
                return package.stdout
        return "unknown"


def _run(*command: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


SILVERBACK = Product(
    name="silverback",
    title="Silverback",
    program=os.environ.get("SILVERBACK") or str(Path(__file__).parents[2] / "build/silverback"),
    arguments=("serve", "--data-dir={data}", "--http-listen={http}", "--grpc-listen={grpc}"),
    compaction=("POST", "/api/v1/admin/compact"),
    sample_bytes_metric="silverback_sample_bytes",
)

VICTORIA_METRICS = Product(
    name="victoria-metrics",
    title="VictoriaMetrics",
    program="victoria-metrics",
    arguments=(
        "-httpListenAddr={http}",
        "-storageDataPath={data}",
        "-search.maxUniqueTimeseries=10000000",
        "-retentionPeriod=100y",
    ),
    ready_path="/health",
    query_suffix="&nocache=1",
    flush_path="/internal/force_flush",
    compaction=("GET", "/internal/force_merge"),
    compacting_metric="vm_active_force_merges",
    sample_bytes_metric='vm_data_size_bytes{type="storage/',
)

PROMETHEUS = Product(
    name="prometheus",
    title="Prometheus",
    program="prometheus",
    arguments=(
        "--web.listen-address={http}",
        "--web.enable-remote-write-receiver",
        "--storage.tsdb.path={data}",
        f"--config.file={os.devnull}",
    ),
)

PRODUCTS = {product.name: product for product in (SILVERBACK, VICTORIA_METRICS, PROMETHEUS)}
