"""Runs the built program and its peers on loopback."""

import contextlib
import functools
import http.client
import json
import os
import re
import signal
import socket
import struct
import subprocess
import threading
import time
import urllib.parse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import snappy

ROOT = Path(__file__).resolve().parents[3]
PROGRAM = os.environ.get("SILVERBACK", str(ROOT / "build/silverback"))
SHARED_DATA = ROOT.parent / "shared/data"
REMOTE_WRITE_HEADERS = {"Content-Type": "application/x-protobuf", "Content-Encoding": "snappy"}

# The slow tests run at their full size only if this is set.
THOROUGH = bool(os.environ.get("SILVERBACK_THOROUGH"))
# Under a sanitizer, tests skip the checks of memory use, as its own memory would hide the server's.
SANITIZED = bool(os.environ.get("SILVERBACK_SANITIZE"))

needs_shared_data = pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="no ../shared/data")


def wait_for(check, what, seconds=60):
    """Returns the first true result of `check`. A long wait polls less often, as a check may start
    a process, and other tests need the CPU."""
    start = time.monotonic()
    while not (result := check()):
        waited = time.monotonic() - start
        assert waited < seconds, f"timed out waiting for {what}"
        time.sleep(min(0.01 + waited / 5, 0.3))
    return result


@contextlib.contextmanager
def repeating(*steps):
    """Calls each step over and over on a thread of its own, and raises what a step raised. Yields a
    function that waits until every step has run so many more times."""
    is_over, rounds = threading.Event(), [0] * len(steps)

    def repeat(index):
        while not is_over.wait(0.002):
            steps[index]()
            rounds[index] += 1

    def await_rounds(count):
        goals = [done + count for done in rounds]

        def are_reached():
            for job in jobs:
                if job.done():
                    job.result()
            return all(done >= goal for done, goal in zip(rounds, goals))

        wait_for(are_reached, f"{count} more rounds", 120)

    with ThreadPoolExecutor(len(steps)) as pool:
        jobs = [pool.submit(repeat, index) for index in range(len(steps))]
        try:
            yield await_rounds
        finally:
            is_over.set()
    for job in jobs:
        job.result()


RESERVATIONS = []


def free_address():
    """The port stays bound, so that the system gives it to nobody else before its server starts,
    or while that is down. A server can bind it all the same, as they all set SO_REUSEADDR."""
    reservation = socket.socket()
    reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    reservation.bind(("127.0.0.1", 0))
    RESERVATIONS.append(reservation)
    return f"127.0.0.1:{reservation.getsockname()[1]}"


def request(address, method, path, body=None, headers=None):
    """Returns the status and the body."""
    with contextlib.closing(http.client.HTTPConnection(address, timeout=120)) as connection:
        connection.request(method, path, body, headers or {})
        reply = connection.getresponse()
        return reply.status, reply.read()


def ask(address, endpoint, method="GET", **parameters):
    """Calls an endpoint of Prometheus's API, which must succeed, and returns its `data`."""
    form = urllib.parse.urlencode(parameters, doseq=True)
    if method == "GET":
        status, body = request(address, method, f"/api/v1/{endpoint}?{form}")
    else:
        headers = {"Content-Type": "application/x-www-form-urlencoded"}
        status, body = request(address, method, f"/api/v1/{endpoint}", form, headers)
    assert status == 200, body
    return json.loads(body)["data"]


def run(*arguments, **options):
    command = [PROGRAM, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


@contextlib.contextmanager
def peer(log, *command):
    with open(log, "wb") as out:
        process = subprocess.Popen(command, stdout=out, stderr=out)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextlib.contextmanager
def prometheus(folder, config, *flags):
    """Runs Prometheus, and yields its address once it is ready. In `config`, $SELF is that too."""
    address, log = free_address(), folder / "prometheus.log"
    (folder / "prometheus.yml").write_text(config.replace("$SELF", address))
    paths = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/prometheus"]
    with peer(log, "prometheus", f"--web.listen-address={address}", *paths, *flags):
        wait_for(lambda: "ready to receive" in log.read_text(), "Prometheus")
        yield address


@contextlib.contextmanager
def victoria_peer(folder, program, *flags):
    """Runs VictoriaMetrics or one of its tools, and yields its address once it is ready."""
    address = free_address()

    def is_up():
        with contextlib.suppress(ConnectionError):
            return request(address, "GET", "/health")[0] == 200

    with peer(folder / "peer.log", program, f"-httpListenAddr={address}", *flags):
        wait_for(is_up, program)
        yield address


class Server:
    def __init__(self, folder):
        self.data = folder / "data"
        self.log = folder / "server.log"
        self.http, self.grpc = free_address(), free_address()
        self.prefix = []
        self.process = None

    def start(self, *flags):
        """Returns once the server is ready. It keeps its ports from one start to the next."""
        self.launch(*flags)
        self.await_ready()

    def launch(self, *flags):
        command = [*self.prefix, PROGRAM, "serve", "--data-dir", self.data]
        command += ["--http-listen", self.http, "--grpc-listen", self.grpc, *flags]
        with self.log.open("wb") as out:
            self.process = subprocess.Popen(command, stderr=out)

    def await_ready(self):
        def ready():
            assert self.process.poll() is None, self.log.read_text()
            return re.search(r"HTTP on (\S+), gRPC on (\S+)\n", self.log.read_text())

        self.http, self.grpc = wait_for(ready, "the server").groups()

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(60) == 0, self.log.read_text()

    def kill(self):
        assert self.process.poll() is None, self.log.read_text()
        self.process.kill()
        self.process.wait()

    def restart(self, *flags):
        self.stop()
        self.start(*flags)

    def assert_peak_memory_within(self, max_bytes):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        peak = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024
        print(f"peak memory: {peak / 2**20:.0f} MiB")
        assert SANITIZED or peak <= max_bytes

    def request(self, *arguments, **options):
        return request(self.http, *arguments, **options)

    def ask(self, *arguments, **parameters):
        return ask(self.http, *arguments, **parameters)

    def compact(self):
        assert self.request("POST", "/api/v1/admin/compact")[0] == 200

    def metric(self, name):
        lines = self.request("GET", "/metrics")[1].decode().splitlines()
        return next(float(line.split()[-1]) for line in lines if line.startswith(name + " "))

    def stored(self, selector="{}"):
        """Exports the series, and returns their (time, value) pairs by keys like `m{a=1,b=2}`."""
        series = {}
        for line in self.output("export", "--format", "json", selector).splitlines():
            entry = json.loads(line)
            name = entry["metric"].pop("__name__")
            labels = ",".join(f"{key}={value}" for key, value in sorted(entry["metric"].items()))
            samples = series.setdefault(f"{name}{{{labels}}}" if labels else name, [])
            samples += zip(entry["timestamps"], entry["values"])
        return series

    def last_values(self, selector="{}"):
        return {series: samples[-1][1] for series, samples in self.stored(selector).items()}

    def command(self, name, *arguments, **options):
        return run(*name.split(), "--server", self.grpc, *arguments, **options)

    def output(self, *arguments, **options):
        """Runs a command, which must succeed, and returns its standard output."""
        result = self.command(*arguments, **options)
        assert result.returncode == 0, result.stderr
        return result.stdout

    def remote_write(self, *series):
        body = snappy.compress(write_request(*series))
        return self.request("POST", "/api/v1/write", body, REMOTE_WRITE_HEADERS)

    def remote_write_2(self, message):
        """Returns the status, the text, and the samples, histograms and exemplars written."""
        kind = {"Content-Type": "application/x-protobuf;proto=io.prometheus.write.v2.Request"}
        with contextlib.closing(http.client.HTTPConnection(self.http, timeout=120)) as connection:
            connection.request(
                "POST", "/api/v1/write", snappy.compress(message), REMOTE_WRITE_HEADERS | kind
            )
            reply = connection.getresponse()
            written = [
                int(reply.headers[f"X-Prometheus-Remote-Write-{what}-Written"])
                for what in ("Samples", "Histograms", "Exemplars")
            ]
            return reply.status, reply.read().decode(), written


@functools.lru_cache(maxsize=2**16)
def varint(number):
    number %= 2**64
    groups = [number >> shift & 127 for shift in range(0, max(number.bit_length(), 1), 7)]
    return bytes([group | 128 for group in groups[:-1]] + groups[-1:])


def field(number, payload):
    return varint(number << 3 | 2) + varint(len(payload)) + payload


def write_request(*series):
    """Each series is a list of (name, value) labels and a list of (time, value) samples."""
    message = []
    for labels, samples in series:
        parts = [field(1, field(1, k.encode()) + field(2, v.encode())) for k, v in labels]
        parts += [field(2, struct.pack("<Bd", 9, v) + b"\x10" + varint(t)) for t, v in samples]
        message.append(field(1, b"".join(parts)))
    return b"".join(message)


def certificate(folder, name):
    """Returns the paths of a self-signed certificate, which is its own CA, and of its key."""
    paths = folder / f"{name}.pem", folder / f"{name}.key"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    names = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1,DNS:localhost"]
    outputs = ["-out", paths[0], "-keyout", paths[1]]
    subprocess.run([*command.split(), *names, *outputs], check=True, capture_output=True)
    return paths


def zstd(data):
    return subprocess.run(["zstd", "-c"], input=data, capture_output=True, check=True).stdout
