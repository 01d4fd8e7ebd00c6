import http.client
import itertools
import json
import random
import resource
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import PROGRAM, THOROUGH, wait_for


def scrape(server, writer, time_ms):
    series = [[("__name__", writer), ("n", str(n))] for n in range(30)]
    return server.remote_write(*((labels, [(time_ms, time_ms)]) for labels in series))


def stored(server, writer):
    lines = server.output("export", "--format", "json", writer).splitlines()
    return [json.loads(line)["values"] for line in lines]


@pytest.mark.parametrize("sync", ["interval", "always"])
def test_a_kill_during_writes_and_compaction_loses_nothing(server, sync):
    acknowledged = {"a": 0, "b": 0}

    def until_killed(step, *arguments):
        with pytest.raises((OSError, http.client.HTTPException)):
            while True:
                step(*arguments)

    def write(writer):
        assert scrape(server, writer, acknowledged[writer])[0] == 204
        acknowledged[writer] += 1

    dice = random.Random(1)
    for _ in range(100 if THOROUGH else 6):
        with ThreadPoolExecutor() as pool:
            jobs = [pool.submit(until_killed, write, writer) for writer in acknowledged]
            jobs.append(pool.submit(until_killed, server.compact))
            wait_for(lambda: all(acknowledged.values()), "the first writes")
            time.sleep(dice.uniform(0.05, 0.4))
            server.kill()
        for job in jobs:
            job.result()
        server.start("--sync", sync)
        for writer, count in acknowledged.items():
            series = stored(server, writer)
            assert len(series) == 30
            for values in series:
                assert values in (list(range(count)), list(range(count + 1)))


def test_writes_get_503_while_the_disk_refuses_and_then_resume(server):
    unlimited = resource.RLIM_INFINITY
    assert scrape(server, "m", 0)[0] == 204
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (1, unlimited))
    status, text = scrape(server, "m", 1)
    assert status == 503 and b"File too large" in text
    assert server.metric("silverback_writable") == 0
    assert all(values[0] == 0 for values in stored(server, "m"))

    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    wait_for(lambda: scrape(server, "m", 1)[0] == 204, "writes to resume")
    server.kill()
    server.start()
    assert stored(server, "m") == list(itertools.repeat([0, 1], 30))


def test_a_server_that_starts_on_a_full_disk_serves_reads_and_then_resumes(server):
    assert scrape(server, "m", 0)[0] == 204
    server.kill()
    # The server's own log is a file here too, so it cannot say when it is ready.
    flags = ["--data-dir", server.data, "--http-listen", server.http, "--grpc-listen", server.grpc]
    command = ["prlimit", "--fsize=1:unlimited", PROGRAM, "serve", *flags]
    server.process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    assert len(server.output("export", "--retry-for", "1m", "m").splitlines()) == 31
    assert scrape(server, "m", 1)[0] == 503

    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    wait_for(lambda: scrape(server, "m", 1)[0] == 204, "writes to resume")
    assert stored(server, "m") == list(itertools.repeat([0, 1], 30))
