"""Continuous writes and checked reads, through every node of a cluster."""

import collections
import contextlib
import http.client
import itertools
import threading
import time

import histograms
from harness import wait_for

SERIES = 48  # Each writer has this many, which is enough to reach every shard.
MIXED_SERIES = 12  # It also has this many that get histograms.
START = 1_700_000_000


def value(series, step):
    return series * 1000 + step * 7 % 13


def mixed_value(series, step):
    if (series + step) % 11 == 0:
        return float(step)
    return histograms.Histogram({series: 1 + step, -1 - step // 20: 2}, sum=step / 3)


METRICS = [("load", SERIES, value), ("mixed", MIXED_SERIES, mixed_value)]


def stored_by(server):
    """Returns the samples that a server has of a workload."""
    return server.stored("load") | histograms.read(server, "mixed")


class Writer:
    """Writes a sample of each series to one node, and retries on a 503, as Prometheus does."""

    def __init__(self, node):
        self.node = node
        self.acknowledged = 0
        self.last_success = time.monotonic()
        self.longest_wait = 0
        self.statuses = collections.Counter()

    def write(self):
        step = self.acknowledged
        series = [
            (
                {"__name__": name, "by": self.node.name, "series": str(i)},
                [((START + step) * 1000, value_of(i, step))],
            )
            for name, count, value_of in METRICS
            for i in range(count)
        ]
        status, body = histograms.write(self.node, *series)
        self.statuses[status] += 1
        assert status in (204, 503), body
        if status == 204:
            now = time.monotonic()
            self.longest_wait = max(self.longest_wait, now - self.last_success)
            self.last_success = now
            self.acknowledged += 1


class Workload(contextlib.AbstractContextManager):
    """Writes to and queries every node. An answer must hold all that was acknowledged before its
    query, or carry a warning."""

    def __init__(self, cluster):
        self.cluster = cluster
        self.writers, self.threads, self.failures = {}, [], []
        self.reads = collections.defaultdict(collections.Counter)
        self.is_over = threading.Event()
        for node in cluster.running():
            self.add(node)

    def add(self, node):
        self.writers = {**self.writers, node.name: Writer(node)}
        for work, pause in ((self.writers[node.name].write, 0.03), (lambda: self.read(node), 0.05)):
            self.threads.append(threading.Thread(target=self.repeat, args=(work, pause)))
            self.threads[-1].start()

    def repeat(self, work, pause):
        while not self.is_over.wait(pause):
            try:
                work()
            except (OSError, http.client.HTTPException):
                pass
            except Exception as failure:
                self.failures.append(failure)
                return

    def read(self, node):
        writers = list(self.writers.values())
        turn = sum(self.reads[node.name].values())
        writer = writers[turn % len(writers)]
        steps = writer.acknowledged
        if steps == 0:
            return
        status, answer = node.query(
            f'sum_over_time(load{{by="{writer.node.name}"}}[1d])',
            time=START + steps - 1,
            partial_response=str(turn % 5 == 0).lower(),
        )
        if status != 200:
            assert status == 503, answer
            outcome = "refused" if "shard" in answer["error"] else "not serving"
        elif "warnings" in answer:
            outcome = "flagged"
        else:
            rest = sum(value(0, step) for step in range(steps))
            sums = {
                int(r["metric"]["series"]): float(r["value"][1]) for r in answer["data"]["result"]
            }
            assert sums == {i: value(i, 0) * steps + rest for i in range(SERIES)}, node.name
            outcome = "exact"
        self.reads[node.name][outcome] += 1

    def await_progress(self, nodes=None):
        """Waits until each node has acknowledged more writes, and given more exact answers."""
        names = [node.name for node in nodes or self.cluster.running()]

        def progress(name):
            return self.writers[name].acknowledged, self.reads[name]["exact"]

        before = {name: progress(name) for name in names}

        def has_progressed():
            assert not self.failures, self.failures
            return all(a >= b + 5 for n in names for a, b in zip(progress(n), before[n]))

        wait_for(has_progressed, "writes and reads")

    @contextlib.contextmanager
    def withstands(self, what, bystanders, gracefully=False):
        """Wraps a fault. Writes to the bystanders must resume after it, and their longest wait is
        printed. With `gracefully`, none of their reads may be refused for want of a shard."""
        self.await_progress(bystanders)
        writers = [self.writers[node.name] for node in bystanders]

        def tally():
            return sum((self.reads[node.name].copy() for node in bystanders), collections.Counter())

        before = tally()
        for writer in writers:
            writer.longest_wait = 0
        yield
        self.await_progress(bystanders)
        wait, reads = max(writer.longest_wait for writer in writers), tally() - before
        print(f"{what}: writes waited up to {wait:.1f} s; reads {dict(reads)}")
        assert not gracefully or reads["refused"] == 0

    def __exit__(self, failure, *_):
        self.is_over.set()
        for thread in self.threads:
            thread.join()
        if failure is None:
            assert not self.failures, self.failures
            for node in self.cluster.running():
                self.check_all(node)

    def check_all(self, node):
        stored = stored_by(node)
        for (by, writer), (name, count, value_of) in itertools.product(
            self.writers.items(), METRICS
        ):
            steps = range(writer.acknowledged)
            for i in range(count):
                found = stored[f"{name}{{by={by},series={i}}}"][: len(steps)]
                assert found == [((START + step) * 1000, value_of(i, step)) for step in steps]
