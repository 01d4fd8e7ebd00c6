"""Many clients at once on the HTTP event loops. These tests also run under ThreadSanitizer."""

import contextlib
import http.client
import json
import threading
import urllib.parse

import snappy
from harness import REMOTE_WRITE_HEADERS, repeating, wait_for, write_request

SERIES = 20
# It runs until its timeout, or until its client leaves.
ENDLESS = "sum(count_over_time(quantile_over_time(0.5, vector(time())[1h:1s])[1d:1s]))"


class Client(contextlib.AbstractContextManager):
    """Keeps one connection open, as only then does a loop run quick requests on its own thread."""

    def __init__(self, server):
        self.connection = http.client.HTTPConnection(server.http, timeout=120)

    def request(self, method, path, body=None, headers=None):
        self.connection.request(method, path, body, headers or {})
        reply = self.connection.getresponse()
        return reply.status, reply.read()

    def query(self, expression, **parameters):
        form = urllib.parse.urlencode({"query": expression, **parameters})
        status, body = self.request("GET", f"/api/v1/query?{form}")
        return status, json.loads(body)

    def become_quick(self):
        for _ in range(10):
            assert self.query("1")[0] == 200

    def __exit__(self, *_):
        self.connection.close()


class Writer(Client):
    """Each write adds one sample of the value 1 to each of its series."""

    def __init__(self, server, name):
        super().__init__(server)
        self.name, self.acknowledged = name, 0

    def send(self):
        sample = (self.acknowledged * 1000, 1)
        series = [([("__name__", self.name), ("n", str(n))], [sample]) for n in range(SERIES)]
        body = snappy.compress(write_request(*series))
        status, _ = self.request("POST", "/api/v1/write", body, REMOTE_WRITE_HEADERS)
        self.acknowledged += status == 204
        return status

    def write(self):
        assert self.send() == 204

    def check(self, reader):
        """A query must see every write that was acknowledged before it."""
        if count := self.acknowledged:
            status, answer = reader.query(f"sum(sum_over_time({self.name}[1d]))", time=count - 1)
            assert status == 200, answer
            assert answer["data"]["result"][0]["value"][1] == str(count * SERIES)


def test_queries_see_every_write_during_listings_and_compaction(server):
    with contextlib.ExitStack() as held:
        writers = [held.enter_context(Writer(server, name)) for name in "abc"]
        first, second, lister = (held.enter_context(Client(server)) for _ in range(3))

        def list_all():
            for path in ("/api/v1/labels", "/api/v1/series?match[]=a", "/metrics", "/-/ready"):
                assert lister.request("GET", path)[0] == 200

        def write_on_a_new_connection():
            assert server.request("POST", "/write", "line v=1")[0] == 204

        steps = [writer.write for writer in writers]
        steps += [lambda: writers[0].check(first), lambda: writers[1].check(second)]
        with repeating(*steps, list_all, write_on_a_new_connection) as await_rounds:
            for _ in range(3):
                await_rounds(20)
                server.compact()
        for writer in writers:
            writer.check(first)


def test_slow_requests_on_connections_that_were_quick(server):
    """A loop starts such a request on its own thread, and another thread takes the loop over."""
    with contextlib.ExitStack() as held:
        writer = held.enter_context(Writer(server, "m"))
        reader, first, second = (held.enter_context(Client(server)) for _ in range(3))

        def turn_slow(client):
            client.become_quick()
            status, answer = client.query(ENDLESS, timeout="60ms")
            assert (status, answer["errorType"]) == (503, "timeout")

        steps = [lambda: turn_slow(first), lambda: turn_slow(second)]
        with repeating(*steps, writer.write, lambda: writer.check(reader)) as await_rounds:
            await_rounds(8)
        writer.check(reader)


def test_clients_leave_during_their_queries(server):
    server.restart("--log-level", "debug")
    with Writer(server, "m") as writer, repeating(writer.write):
        for count in range(1, 5):
            with Client(server) as client:
                client.become_quick()
                form = urllib.parse.urlencode({"query": ENDLESS})
                client.connection.request("GET", f"/api/v1/query?{form}")
            wait_for(
                lambda: server.log.read_text().count("the client has gone") == count,
                "the query to end",
            )


def test_a_stop_during_writes_keeps_all_that_was_acknowledged(server):
    is_stopping = threading.Event()

    def write(writer):
        try:
            status = writer.send()
        except (OSError, http.client.HTTPException):
            status = None
            writer.connection.close()
        assert status == 204 or (is_stopping.is_set() and status in (503, None))

    with contextlib.ExitStack() as held:
        writers = [held.enter_context(Writer(server, name)) for name in "abcd"]
        held.enter_context(Client(server)).become_quick()
        with repeating(*(lambda w=w: write(w) for w in writers)) as await_rounds:
            await_rounds(20)
            is_stopping.set()
            server.stop()
    server.start()
    with Client(server) as reader:
        for writer in writers:
            writer.check(reader)
