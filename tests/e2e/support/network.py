"""Hosts in network namespaces of their own, which can be cut off from each other."""

import contextlib
import ctypes
import os
import subprocess

import pytest


def ip(*arguments):
    environment = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin"}
    subprocess.run(["ip", *arguments], check=True, capture_output=True, env=environment)


def enter(namespace):
    """Moves this thread into the namespace. Threads and processes that it starts inherit that."""
    assert ctypes.CDLL(None).setns(namespace.fileno(), 0) == 0


class Host:
    """Other hosts reach it at `inner`, through a switch. The test can always reach `outer`."""

    def __init__(self, switch, number):
        self.switch, self.namespace = switch, f"{switch}-{number}"
        self.port, self.number = f"port{number}", number
        self.inner, self.outer = f"10.0.0.{number + 1}", f"10.1.{number}.2"
        self.prefix = ["ip", "netns", "exec", self.namespace]

    def wire(self):
        ip("netns", "add", self.namespace)
        ip("-n", self.namespace, "link", "set", "lo", "up")
        side = f"side{self.number}"
        for near, far, address in ((self.port, "inner", self.inner), (side, "outer", self.outer)):
            peer = ["peer", "name", far, "netns", self.namespace]
            ip("-n", self.switch, "link", "add", near, "up", "type", "veth", *peer)
            ip("-n", self.namespace, "address", "add", f"{address}/24", "dev", far)
            ip("-n", self.namespace, "link", "set", far, "up")
        ip("-n", self.switch, "address", "add", f"10.1.{self.number}.1/24", "dev", side)
        self.connect()

    def connect(self):
        ip("-n", self.switch, "link", "set", self.port, "master", "switch")

    def cut_off(self):
        """Drops the host's packets silently, so that its connections hang and are not reset."""
        ip("-n", self.switch, "link", "set", self.port, "nomaster")


class Network(contextlib.AbstractContextManager):
    """The test moves into the switch's namespace, so nothing is added to the machine's own."""

    def __init__(self, count):
        self.switch = f"silverback-test-{os.getpid()}"
        self.hosts = [Host(self.switch, number) for number in range(count)]

    def __enter__(self):
        try:
            ip("netns", "add", self.switch)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"no network namespaces: {error.stderr.decode().strip()}")
        with contextlib.ExitStack() as undo:
            undo.callback(ip, "netns", "delete", self.switch)
            ip("-n", self.switch, "link", "set", "lo", "up")
            ip("-n", self.switch, "link", "add", "switch", "up", "type", "bridge")
            ip("-n", self.switch, "address", "add", "10.0.0.254/24", "dev", "switch")
            for host in self.hosts:
                undo.callback(ip, "netns", "delete", host.namespace)
                host.wire()
            undo.callback(enter, undo.enter_context(open("/proc/thread-self/ns/net")))
            enter(undo.enter_context(open(f"/run/netns/{self.switch}")))
            self.undo = undo.pop_all()
        return self

    def __exit__(self, *_):
        self.undo.close()
