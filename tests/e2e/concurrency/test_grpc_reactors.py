"""Many calls of each kind at once. These tests also run under ThreadSanitizer."""

import queue
import threading

import grpc
import pytest
from harness import repeating

# The result of a query for `long` takes several responses.
LONG_SERIES, LONG_SAMPLES = 4, 30_000


class UnaryWriter:
    """Each write adds the next sample to one series."""

    def __init__(self, api, stub, name):
        self.api, self.stub, self.name = api, stub, name
        self.acknowledged = 0

    def send(self, time_ms):
        series = {"series": {"name": self.name}, "times_ms": [time_ms], "values": [time_ms]}
        return self.stub.Write(self.api.WriteRequest(time_series=[series]))

    def write(self):
        assert self.send(self.acknowledged).summary.accepted_samples == 1
        self.acknowledged += 1

    def check(self):
        """A query must see every write that was acknowledged before it."""
        count = self.acknowledged
        found = values(self.stub.Query(self.api.QueryRequest(selector=self.name)))
        assert found[:count] == list(range(count))


class StreamWriter(UnaryWriter):
    def __init__(self, api, stub, name):
        super().__init__(api, stub, name)
        self.requests = queue.Queue()
        self.call = stub.StreamWrite(iter(self.requests.get, None))
        self.requests.put(api.StreamWriteRequest(new_series=[{"name": name}]))
        next(self.call)

    def send(self, time_ms):
        columns = {"series_numbers": [0], "times_ms": [time_ms], "values": [time_ms]}
        self.requests.put(self.api.StreamWriteRequest(**columns))
        return next(self.call)

    def close(self):
        self.requests.put(None)


def values(responses):
    return [v for response in responses for part in response.time_series for v in part.values]


@pytest.fixture
def long_query(api, stub):
    samples = {"times_ms": range(LONG_SAMPLES), "values": [1] * LONG_SAMPLES}
    series = [
        {"series": {"name": "long", "labels": {"n": str(n)}}, **samples} for n in range(LONG_SERIES)
    ]
    stub.Write(api.WriteRequest(time_series=series))
    return api.QueryRequest(selector="long")


@pytest.fixture
def writers(api, stub):
    streams = [StreamWriter(api, stub, name) for name in "cd"]
    yield [UnaryWriter(api, stub, name) for name in "ab"] + streams
    for stream in streams:
        stream.close()


def test_unary_calls_write_streams_and_result_streams(server, api, stub, writers, long_query):
    def read_long():
        responses = list(stub.Query(long_query))
        count = sum(len(part.values) for response in responses for part in response.time_series)
        assert len(responses) > 1 and count == LONG_SERIES * LONG_SAMPLES

    def list_all():
        assert len(stub.ListSeries(api.ListSeriesRequest(selector="long")).series) == LONG_SERIES
        assert stub.GetStats(api.GetStatsRequest()).series_count >= LONG_SERIES

    def write_on_a_new_stream():
        writer = StreamWriter(api, stub, "short")
        writer.write()
        writer.close()
        assert list(writer.call) == [] and writer.call.code() == grpc.StatusCode.OK

    steps = [writer.write for writer in writers] + [writers[0].check, writers[2].check]
    with repeating(*steps, read_long, list_all, write_on_a_new_stream) as await_rounds:
        for _ in range(2):
            await_rounds(5)
            server.compact()
    for writer in writers:
        writer.check()


def test_cancelled_calls_disturb_no_others(server, api, stub, writers, long_query):
    endless = "sum(count_over_time(quantile_over_time(0.5, vector(time())[1h:1s])[1d:1s]))"

    def cancel_a_result_stream():
        stub.Query(long_query).cancel()
        responses = stub.Query(long_query)
        next(responses)
        responses.cancel()

    def cancel_a_write_stream():
        writer = StreamWriter(api, stub, "cancelled")
        writer.requests.put(api.StreamWriteRequest(series_numbers=[0], times_ms=[1], values=[1]))
        writer.call.cancel()
        writer.close()

    def cancel_a_unary_call():
        stub.ListSeries.future(api.ListSeriesRequest()).cancel()

    def pass_a_deadline():
        with pytest.raises(grpc.RpcError) as raised:
            list(stub.Evaluate(api.EvaluateRequest(expression=endless), timeout=0.05))
        assert raised.value.code() == grpc.StatusCode.DEADLINE_EXCEEDED

    steps = [cancel_a_result_stream, cancel_a_write_stream, cancel_a_unary_call, pass_a_deadline]
    with repeating(*steps, writers[0].write, writers[2].write) as await_rounds:
        await_rounds(15)
    for writer in writers:
        writer.check()


def test_a_stop_during_calls_keeps_all_that_was_acknowledged(server, stub, writers, long_query):
    is_stopping = threading.Event()

    def until_stopped(step):
        try:
            step()
        except grpc.RpcError:
            assert is_stopping.is_set()

    # The last writer's stream stays idle.
    steps = [writer.write for writer in writers[:-1]] + [lambda: list(stub.Query(long_query))]
    with repeating(*(lambda s=s: until_stopped(s) for s in steps)) as await_rounds:
        await_rounds(5)
        is_stopping.set()
        server.stop()
    assert writers[-1].call.code() == grpc.StatusCode.UNAVAILABLE
    server.start()
    stored = server.stored('{__name__=~"[abc]"}')
    for writer in writers[:-1]:
        count = writer.acknowledged
        assert stored[writer.name][:count] == [(i, i) for i in range(count)]
