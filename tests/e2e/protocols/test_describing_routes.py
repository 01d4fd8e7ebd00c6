"""The routes that describe a query, the language and the server."""

import datetime
import json
import re
import signal
import urllib.parse

from harness import ask, prometheus, run, wait_for

QUERY = """histogram_quantile(0.9,
  SUM(rate(request_duration_seconds_bucket{job=~'api|web', code!="5"}[300s] offset 1h)) BY (le))
  > on (job) group_left -max_over_time((limit @ 5 * 2)[1d:])"""


def test_a_query_is_formatted_as_prometheus_formats_it(server, tmp_path):
    with prometheus(tmp_path, "") as peer:
        expected = ask(peer, "format_query", query=QUERY)
    assert "\n" in expected
    for method in ("GET", "POST"):
        assert server.ask("format_query", method, query=QUERY) == expected
    for route in ("format_query", "parse_query"):
        status, body = server.request("GET", f"/api/v1/{route}?query={urllib.parse.quote('a +')}")
        assert (status, json.loads(body)["errorType"]) == (400, "bad_data")
        assert b"1:4: expected an expression" in body


def test_the_tree_of_a_query_and_the_features(server):
    untimed = {"offset": 0, "offsetExpr": None, "timestamp": None, "startOrEnd": None}
    selector = {"name": "x", "anchored": False, "smoothed": False, **untimed}
    name = {"type": "=", "name": "__name__", "value": "x"}
    step = {"type": "durationExpr", "op": "step", "lhs": None, "rhs": None, "wrapped": False}
    minute = {"type": "numberLiteral", "val": "-60", "duration": True}
    query = (
        "topk by (a) (-2, x{a!~'b'} @ 1) / on (a) fill_right(1) -rate(x[(step() - -1m)] anchored)"
    )
    assert server.ask("parse_query", query=query) == {
        "type": "binaryExpr",
        "op": "/",
        "bool": False,
        "matching": {
            "card": "one-to-one",
            "labels": ["a"],
            "on": True,
            "include": [],
            "fillValues": {"lhs": None, "rhs": 1},
        },
        "lhs": {
            "type": "aggregation",
            "op": "topk",
            "grouping": ["a"],
            "without": False,
            "param": {"type": "numberLiteral", "val": "-2"},
            "expr": {
                **selector,
                "type": "vectorSelector",
                "timestamp": 1000,
                "matchers": [{"type": "!~", "name": "a", "value": "b"}, name],
            },
        },
        "rhs": {
            "type": "unaryExpr",
            "op": "-",
            "expr": {
                "type": "call",
                "func": {
                    "name": "rate",
                    "argTypes": ["matrix"],
                    "variadic": 0,
                    "returnType": "vector",
                },
                "args": [
                    {
                        **selector,
                        "type": "matrixSelector",
                        "matchers": [name],
                        "anchored": True,
                        "range": 0,
                        "rangeExpr": {
                            **step,
                            "op": "-",
                            "lhs": step,
                            "rhs": minute,
                            "wrapped": True,
                        },
                    }
                ],
            },
        },
    }
    features = server.ask("features")
    assert features["promql"]["anchored"] and features["promql_functions"]["rate"]
    assert features["promql_operators"]["</"] and features["promql_operators"]["topk"]
    assert "topk" not in features["promql_functions"]


def test_the_settings_in_force(server, tmp_path):
    assert server.ask("status/runtimeinfo")["storageRetention"] == ""
    settings = tmp_path / "settings.yaml"
    settings.write_text(
        """# A private remark
query_timeout: 45s
allow_host: [a.example, b.example]
self_monitor: no
policies:
  - match: '{job="a"}'
    keep: 2d
    rollups: [{step: 5m, keep: 30d}]
    lossy: {after: 1d, max_error: 1%}
  - {match: '{}', keep: 1d}
"""
    )
    server.restart("--config", settings, "--memory-limit", "1GiB", "--allow-anonymous")
    flags = server.ask("status/flags")
    assert set(flags) == set(re.findall(r"^  --([a-z-]+)", run("serve", "--help").stdout, re.M))
    expected = {
        "query-timeout": "45s",
        "query-lookback": "5m",
        "allow-host": "a.example,b.example",
        "self-monitor": "false",
        "allow-anonymous": "true",
        "memory-limit": str(2**30),
        "tls-key": "",
    }
    assert {name: flags[name] for name in expected} == expected

    started = server.ask("status/runtimeinfo")
    assert (started["storageRetention"], started["GOMEMLIMIT"]) == ("30d", 2**30)
    assert started["reloadConfigSuccess"] and started["lastConfigTime"] == started["startTime"]
    assert datetime.datetime.fromisoformat(started["serverTime"]).tzinfo
    text = server.ask("status/config")["yaml"]
    assert "private" not in text

    settings.write_text("policies: 1")
    server.process.send_signal(signal.SIGHUP)
    wait_for(lambda: not server.ask("status/runtimeinfo")["reloadConfigSuccess"], "the failure")
    assert server.ask("status/config")["yaml"] == text
    settings.write_text(text)
    server.process.send_signal(signal.SIGHUP)
    wait_for(lambda: server.ask("status/runtimeinfo")["reloadConfigSuccess"], "the reload")
    assert server.ask("status/runtimeinfo")["lastConfigTime"] > started["lastConfigTime"]

    policies = server.ask("status/storage")["policies"]
    server.restart("--config", settings)
    assert server.ask("status/flags") == flags
    assert server.ask("status/storage")["policies"] == policies
