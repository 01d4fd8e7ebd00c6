"""Runs a product on loopback in a temporary folder, talks to it, and reads what it uses."""

import contextlib
import http.client
import json
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from . import Failure
from .products import Product

_TIMEOUT_SECONDS = 300
_WRITE_HEADERS = {
    "Content-Encoding": "snappy",
    "Content-Type": "application/x-protobuf",
    "X-Prometheus-Remote-Write-Version": "0.1.0",
}


@contextlib.contextmanager
def running(product: Product) -> Iterator["Server"]:
    """Yields a ready server. However the block ends, the process and its folder are then gone."""
    with tempfile.TemporaryDirectory(prefix="silverback-compare-") as folder:
        server = Server(product, Path(folder))
        try:
            server.start()
            yield server
        finally:
            server.kill()


def rows_of(answer: bytes) -> list[dict[str, Any]]:
    """The series in an answer of the query API."""
    return list(json.loads(answer)["data"]["result"])


def _reserve_port() -> socket.socket:
    """While the socket is open, the system gives its port to no other process that asks for a free
    one. A server can still bind the port, as they all set SO_REUSEADDR."""
    reservation = socket.socket()
    reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    reservation.bind(("127.0.0.1", 0))
    return reservation


class Server:
    """Keeps its data and its ports from one start to the next."""

    def __init__(self, product: Product, folder: Path) -> None:
        self.product = product
        self._data = folder / "data"
        self._data.mkdir()
        self._log = folder / "output.log"
        self._ports = [_reserve_port(), _reserve_port()]
        web, grpc = ("%s:%d" % port.getsockname() for port in self._ports)
        self._arguments = [
            s.format(data=self._data, http=web, grpc=grpc) for s in product.arguments
        ]
        self._http = http.client.HTTPConnection(web, timeout=_TIMEOUT_SECONDS)
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> float:
        """Returns the seconds that it took to become ready."""
        launched = time.monotonic()
        with self._log.open("wb") as log:
            command = [self.product.program, *self._arguments]
            self._process = subprocess.Popen(command, stdout=log, stderr=subprocess.STDOUT)
        while True:
            with contextlib.suppress(Failure):
                self._call("GET", self.product.ready_path)
                return time.monotonic() - launched
            if self._process.poll() is not None:
                raise self._failure(f"exited with {self._process.returncode} while starting")
            if time.monotonic() - launched > _TIMEOUT_SECONDS:
                raise self._failure(f"not ready after {_TIMEOUT_SECONDS} s")
            time.sleep(0.01)

    def shut_down(self) -> None:
        assert self._process
        self._http.close()
        self._process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            if self._process.wait(_TIMEOUT_SECONDS) == 0:
                return
        raise self._failure("did not stop cleanly")

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
        self._http.close()

    def write(self, request: bytes) -> None:
        self._call("POST", "/api/v1/write", request)

    def query(self, endpoint: str, expression: str, **times: int) -> bytes:
        """Leaves the answer unparsed, so that timing the call does not time Python."""
        form = urlencode({"query": expression, **times}) + self.product.query_suffix
        return self._call("GET", f"/api/v1/{endpoint}?{form}")

    def flush(self) -> None:
        if self.product.flush_path:
            self._call("GET", self.product.flush_path)

    def compact(self) -> None:
        assert self.product.compaction
        self.flush()
        self._call(*self.product.compaction)
        while self.product.compacting_metric:
            # Sleep first: the gauge may not have risen yet.
            time.sleep(3)
            if self.metric(self.product.compacting_metric) == 0:
                break

    def metric(self, prefix: str) -> float:
        """Adds up the server's own metrics whose lines start with `prefix`."""
        page = self._call("GET", "/metrics").decode()
        readings = [float(s.split()[-1]) for s in page.split("\n") if s.startswith(prefix)]
        if not readings:
            raise Failure(f"{self.product.title}: /metrics has no {prefix}")
        return sum(readings)

    def cpu_seconds(self) -> float:
        """User and system time of all threads, in steps of a clock tick."""
        # The process's name comes first, in brackets, and may hold spaces.
        user, system = self._proc("stat").rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def peak_resident_bytes(self) -> int:
        words = self._proc("status").split()
        return 1024 * int(words[words.index("VmHWM:") + 1])

    def disk_bytes(self) -> int:
        return sum(map(os.path.getsize, filter(Path.is_file, self._data.glob("**/*"))))

    def _proc(self, file: str) -> str:
        assert self._process
        if self._process.poll() is not None:
            raise self._failure(f"exited with {self._process.returncode}")
        return Path("/proc", str(self._process.pid), file).read_text()

    def _call(self, method: str, target: str, body: bytes | None = None) -> bytes:
        try:
            self._http.request(method, target, body, _WRITE_HEADERS if body else {})
            with self._http.getresponse() as response:
                answer = response.read()
        except (OSError, http.client.HTTPException) as error:
            self._http.close()  # The next call connects anew.
            raise self._failure(f"{method} {target}: {error}") from error
        if response.status // 100 != 2:
            reason = answer[:500].decode(errors="replace").strip()
            raise self._failure(f"{method} {target}: status {response.status}: {reason}")
        return answer

    def _failure(self, what: str) -> Failure:
        """Quotes the log, which is about to be deleted."""
        tail = self._log.read_text(errors="replace").splitlines()[-5:]
        return Failure("\n  log: ".join([f"{self.product.title}: {what}", *tail]))
