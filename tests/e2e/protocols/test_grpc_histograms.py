"""Native histograms over gRPC, and through the commands that use it."""

import json
import re
import subprocess
import sys

import grpc
import histograms
import pytest
from harness import ROOT, SANITIZED

MINUTE = 60_000
LEFT_OUT = "native histograms are left out"


def series(api, name, *samples, times=(), values=()):
    return api.TimeSeries(
        series={"name": name}, times_ms=times, values=values, histograms=list(samples)
    )


def write(api, stub, *all_series):
    return stub.Write(api.WriteRequest(time_series=all_series)).summary


def counter(api, minute):
    counts = {"total": 3 * minute, "positive": [minute, 2 * minute]}
    return api.Histogram(
        time_ms=minute * MINUTE, sum=minute / 2, positive_indexes=[0, 3], integers=counts
    )


def gather(responses, field="time_series"):
    """Returns the parts of a streamed result, and its warnings as one text."""
    responses = list(responses)
    parts = [part for response in responses for part in getattr(response, field)]
    return parts, "\n".join(text for response in responses for text in response.warnings)


def test_readers_get_histograms_only_if_they_ask(api, stub, server):
    sent = [counter(api, minute) for minute in range(1, 11)]
    ramp = {"times": [minute * MINUTE for minute in range(11)], "values": range(11)}
    mixed = series(api, "mixed", *sent[5:], **ramp)
    summary = write(api, stub, series(api, "only", *sent), mixed, series(api, "plain", **ramp))
    assert (summary.accepted_samples, summary.received_histograms) == (37, 15)
    both = {"selector": '{__name__=~"only|mixed"}'}
    whole_range = {"range": {"start_ms": 0, "end_ms": 10 * MINUTE}}

    for _ in "open", "sealed":
        for call, request in [
            (stub.Query, api.QueryRequest(**both)),
            (
                stub.Evaluate,
                api.EvaluateRequest(expression=both["selector"] + "[1h]", time_ms=10**6),
            ),
        ]:
            parts, warnings = gather(call(request))
            assert parts == [series(api, "mixed", times=ramp["times"][:6], values=range(6))]
            assert warnings.count(LEFT_OUT) == 1
            request.include_histograms = True
            parts[0].histograms.extend(sent[5:])
            assert gather(call(request)) == ([*parts, series(api, "only", *sent)], "")

        parts, warnings = gather(stub.ReadLastSamples(api.ReadLastSamplesRequest(**both)))
        assert not parts and LEFT_OUT in warnings
        request = api.ReadLastSamplesRequest(**both, include_histograms=True)
        last = [series(api, name, sent[-1]) for name in ("mixed", "only")]
        assert gather(stub.ReadLastSamples(request)) == (last, "")

        shards = range(stub.GetStats(api.GetStatsRequest()).shard_count)
        for wanted in False, True:
            options = {"include_histograms": wanted}
            scans = [stub.ScanShard(api.ScanShardRequest(shard=n, **options)) for n in shards]
            read = stub.ReadBlocks(api.ReadBlocksRequest(selector="{}", **options))
            for responses in read, (response for scan in scans for response in scan):
                parts, warnings = gather(responses, "series_blocks")
                counts = [0, 0]
                for block in (block for part in parts for block in part.blocks):
                    counts[block.holds_histograms] += block.sample_count
                assert counts == [17, 15 * wanted] and all(part.blocks for part in parts)
                assert (LEFT_OUT in warnings) != wanted

        means = {"step_ms": 10 * MINUTE, "aggregation": api.AGGREGATION_COUNT}
        for grouping in None, {}:
            request = api.QueryRequest(
                **both, downsampling=means, grouping=grouping, include_histograms=True
            )
            parts, warnings = gather(stub.Query(request))
            assert [list(part.values) for part in parts] == [[1, 5]] and LEFT_OUT in warnings
        assert gather(stub.Query(api.QueryRequest(selector="plain")))[1] == ""
        server.compact()

    assert (
        LEFT_OUT in stub.Correlate(api.CorrelateRequest(target="plain", **whole_range)).warnings[0]
    )
    for target in "only", "rate(only[5m])":
        with pytest.raises(grpc.RpcError, match="the target has native histograms"):
            stub.Correlate(api.CorrelateRequest(target=target, **whole_range))
    request = api.EvaluateRequest(expression="-only", time_ms=MINUTE, include_histograms=True)
    assert gather(stub.Evaluate(request))[0][0].histograms[0].floats.positive == [-1, -2]


def test_invalid_histograms_are_refused_and_the_rest_is_stored(api, stub):
    def one(count=1, **fields):
        return {"positive_indexes": [0], "integers": {"positive": [count]}} | fields

    cases = {
        "its schema is 9": one(schema=9),
        "its reset hint is 260": one(reset_hint=260),
        "2 positive_indexes, but 1 counts": one(positive_indexes=[0, 1]),
        "1 negative_indexes, but 0 counts": {"negative_indexes": [0]},
        "do not rise": {"positive_indexes": [1, 1], "floats": {"positive": [1, 1]}},
        "count of 5 is above": one(integers={"total": 5, "positive": [1]}),
        "2^64": one(integers={"zero": 1, "positive": [2**64 - 1]}),
        "negative count": {"floats": {"zero": -1}},
        "beyond its 0 custom bounds": one(schema=-53, positive_indexes=[1]),
        "16385 buckets": {"positive_indexes": range(16385)},
    }
    for time, (cause, fields) in enumerate(cases.items()):
        samples = [api.Histogram(**fields), api.Histogram(**one(7), time_ms=time)]
        streamed = api.StreamWriteRequest(
            new_series=[{"name": "h"}], histogram_series_numbers=[0, 0], histograms=samples
        )
        (reply,) = stub.StreamWrite(iter([streamed]))
        for summary in reply.summary, write(api, stub, series(api, "h", *samples)):
            (refusal,) = summary.refusals
            assert (summary.accepted_samples, summary.received_histograms) == (1, 2)
            assert refusal.reason == api.Refusal.REASON_MALFORMED
            assert refusal.example.startswith("h") and cause in refusal.example
    (part,), _ = gather(stub.Query(api.QueryRequest(selector="h", include_histograms=True)))
    assert [sample.integers.total for sample in part.histograms] == [7] * len(cases)

    for numbers, cause in ([], "differ in length"), ([0], "has named only 0 series"):
        request = api.StreamWriteRequest(histogram_series_numbers=numbers, histograms=[{}])
        with pytest.raises(grpc.RpcError, match=cause):
            list(stub.StreamWrite(iter([request])))


def test_wide_histograms_come_in_messages_that_a_default_client_takes(api, stub):
    counts = {"total": 16384, "positive": [0.5] * 16384}
    wide = {"schema": 8, "positive_indexes": range(16384), "floats": counts}
    sent = [api.Histogram(time_ms=time, **wide) for time in range(30)]
    assert write(api, stub, series(api, "wide", *sent)).accepted_samples == 30
    parts, _ = gather(stub.Query(api.QueryRequest(selector="wide", include_histograms=True)))
    assert sum(part.ByteSize() for part in parts) > 4 * 2**20
    assert [sample for part in parts for sample in part.histograms] == sent


def test_commands(server):
    usual = histograms.Histogram({0: 1, 2: 3}, {1: 1}, 5.5, zero_count=2, zero_threshold=0.25)
    samples = [
        (1000, usual),
        (2000, 1.5),
        (3000, histograms.Histogram({1: 0.5}, schema=-53, bounds=(1, 2), hint=histograms.GAUGE)),
        (4000, histograms.Histogram(sum=histograms.STALE)),
    ]
    assert histograms.write(server, ({"__name__": "h"}, samples))[0] == 204
    first, last = "1970-01-01T00:00:01Z", "1970-01-01T00:00:03Z"
    shown = "{count:7, sum:5.5, [-2,-1):1, [-0.25,0.25]:2, (0.5,1]:1, (2,4]:3}"
    assert server.output("query", "--time", first, "h") == f"h  {shown}\n"
    steps = ["--start", first, "--end", last, "--step", "1s", "h"]
    values = [line.split("  ")[-1] for line in server.output("query", *steps).splitlines()]
    assert values == ["h", shown, "1.5", "{count:0.5, sum:0, (1,2]:0.5}"]
    assert "leaves out native" in server.command("query", "--format", "chart", *steps).stderr
    for command in ["export", "h"], ["query", "--format", "csv", *steps]:
        result = server.command(*command)
        assert result.returncode == 1 and "use --format json" in result.stderr
        assert result.stdout.endswith(",1.5\n")

    exported = server.output("export", "--format", "json", "h")
    assert "4 samples (3 histograms)" in server.output("import", "--dry-run", "-", input=exported)
    server.output("import", "-", input=exported.replace('"h"', '"copy"'))
    assert histograms.read(server, "copy") == {"copy": samples}
    answer = server.request("GET", "/api/v1/query?query=h&time=1")[1].decode()
    server.output("import", "-", input=answer.replace('"h"', '"answer"'))
    assert histograms.read(server, "answer") == {"answer": samples[:1]}


@pytest.mark.skipif(SANITIZED, reason="a sanitizer's own memory leaves no room for new series")
def test_an_import_fits_its_requests_to_a_small_server(server):
    server.restart("--memory-limit", "128MiB")
    # Each bucket takes two bytes in a request, and twelve in memory. So one batch is over the
    # 16 MiB that this server lets the histograms of a request take.
    rows = [[[index, 1] for index in range(first, first + 126)] for first in (-63, -62)]
    samples = [
        {"timestamp": time, "count": 252, "negative": rows[0], "positive": rows[time % 2]}
        for time in range(5500)
    ]
    line = json.dumps({"metric": {"__name__": "h"}, "histograms": samples})
    assert "Stored 5,500 samples" in server.output("import", "-", input=line)
    assert (
        server.ask("query", query="count_over_time(h[1m])", time=20)["result"][0]["value"][1]
        == "5500"
    )


def test_the_example_of_the_manual(server, generated):
    section = (ROOT / "docs/histograms.md").read_text().split("## From a program")[1]
    code, output = re.findall(r"```\w*\n(.*?)```", section, re.DOTALL)[:2]
    program = [sys.executable, "-B", "-c", code.replace("127.0.0.1:9481", server.grpc)]
    result = subprocess.run(
        program, env={"PYTHONPATH": generated}, capture_output=True, text=True, check=True
    )
    assert result.stdout == output
