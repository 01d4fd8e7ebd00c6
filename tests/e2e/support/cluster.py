"""Runs NATS brokers and the nodes of a cluster, on loopback or on the hosts of a Network."""

import contextlib
import json
import os
import re
import shutil
import socket
import subprocess
import time
import urllib.parse

from harness import THOROUGH, Server, free_address, wait_for

# Each shard costs the brokers a Raft group, and creating those is most of a cluster's start-up.
SHARDS = 8 if THOROUGH else 4
# Debian installs nats-server in /usr/sbin. One on the PATH comes first.
BROKER = shutil.which("nats-server", path=f"{os.environ['PATH']}:/usr/sbin")


class Broker:
    def __init__(self, folder, name, host=None):
        self.name, self.store, self.log = name, folder / name, folder / f"{name}.log"
        self.prefix = host.prefix if host else []
        self.address = f"{host.inner}:4222" if host else free_address()
        self.route = f"{host.inner}:6222" if host else free_address()
        self.flags = []
        self.process = None

    def start(self):
        host, port = self.address.split(":")
        command = [*self.prefix, BROKER]
        command += ["--jetstream", "--store_dir", self.store, "--name", self.name]
        with self.log.open("ab") as out:
            flags = ["--addr", host, "--port", port, *self.flags]
            self.process = subprocess.Popen([*command, *flags], stderr=out)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def request(self, subject, body=""):
        """Sends a NATS request, as the nats command would, and returns its JSON reply."""
        host, port = self.address.split(":")
        with socket.create_connection((host, int(port)), 10) as connection:
            lines = connection.makefile("rb")
            hello = 'CONNECT {"verbose":false}\r\nSUB reply 1\r\n'
            connection.sendall(f"{hello}PUB {subject} reply {len(body)}\r\n{body}\r\n".encode())
            for line in lines:
                if line.startswith(b"MSG"):
                    return json.loads(lines.read(int(line.split()[-1])))
        raise ConnectionError(f"{self.name} did not answer")

    def stream(self, shard, epoch=1):
        return self.request(f"$JS.API.STREAM.INFO.silverback-shard-{shard:03}-{epoch}")


class Node(Server):
    def __init__(self, folder, name, flags, host=None):
        folder.mkdir(exist_ok=True)
        super().__init__(folder)
        self.name, self.flags = name, ["--node-id", name, *flags]
        self.prefix = host.prefix if host else []
        if host:
            self.http, self.grpc = f"{host.outer}:9480", f"{host.inner}:9481"

    def launch(self, *flags):
        super().launch(*self.flags, *flags)

    def is_running(self):
        """Fails the test if a sanitizer has ended the node."""
        if self.process is None:
            return False
        if self.process.poll() is None:
            return True
        log = self.log.read_text()
        assert not re.search(r"Sanitizer|: runtime error: ", log), log
        return False

    def status(self):
        return self.ask("status/cluster")

    def query(self, expression, **parameters):
        """Returns the HTTP status and the whole JSON answer, warnings included."""
        form = urllib.parse.urlencode({"query": expression, **parameters})
        status, body = self.request("GET", f"/api/v1/query?{form}")
        return status, json.loads(body)


class Cluster(contextlib.AbstractContextManager):
    """A node that is still running at the end must stop cleanly."""

    def __init__(self, folder, brokers=3, network=None):
        self.folder, self.network = folder, network
        self.brokers = [Broker(folder, f"broker-{i}", self.host(i)) for i in range(brokers)]
        routes = ",".join(f"nats://{broker.route}" for broker in self.brokers)
        for broker in self.brokers * (brokers > 1):
            broker.flags += ["--cluster_name", "test", "--cluster", f"nats://{broker.route}"]
            broker.flags += ["--routes", routes]
        self.urls = ",".join(f"nats://{broker.address}" for broker in self.brokers)
        self.nodes = []

    def host(self, number):
        return self.network.hosts[number] if self.network else None

    def start(self, count, *flags, shards=SHARDS):
        self.flags = ["--cluster", self.urls, "--shards", str(shards), *map(str, flags)]
        self.brokers[0].start()
        for broker in self.brokers[1:]:
            # If new brokers of NATS 2.10 start together, one may be left out of their group.
            time.sleep(1)
            broker.start()
        for _ in range(count):
            self.add_node().launch()
        for node in self.nodes:
            node.await_ready()
        self.settle()
        return self

    def add_node(self):
        name = f"n{len(self.nodes) + 1}"
        self.nodes.append(
            Node(self.folder / name, name, self.flags, self.host(len(self.nodes) + 1))
        )
        return self.nodes[-1]

    def running(self):
        return [node for node in self.nodes if node.is_running()]

    def settle(self):
        """Waits until each running node reports a settled cluster of just the running nodes."""

        def is_settled(node):
            status = node.status()
            members = [member["nodeId"] for member in status["nodes"]]
            return status["settled"] and members == [node.name for node in self.running()]

        wait_for(lambda: all(map(is_settled, self.running())), "the cluster to settle", 90)

    def await_trimming(self):
        """Waits until a new owner can no longer get any shard from its stream alone."""

        def is_trimmed():
            shards = range(len(self.running()[0].status()["shards"]))
            return all(self.brokers[0].stream(s)["state"]["first_seq"] > 1 for s in shards)

        wait_for(is_trimmed, "trimming")

    def __exit__(self, failure, *_):
        try:
            for node in self.running() * (failure is None):
                node.stop()
        finally:
            for node in self.nodes:
                if node.process:
                    node.process.kill()
                    node.process.wait()
                if node.process and failure:
                    print(f"--- {node.name}\n{node.log.read_text()[-6000:]}")
                shutil.rmtree(node.data, ignore_errors=True)
            for broker in self.brokers:
                broker.kill()
                shutil.rmtree(broker.store, ignore_errors=True)
