"""The commands `rules check`, `test`, `backtest` and `backfill`."""

import json
import re
import subprocess

import histograms
import pytest
import yaml
from harness import ROOT, SHARED_DATA, needs_shared_data, run, wait_for

MINUTE = 60_000
START = 1_700_000_040_000


def write(path, content):
    path.write_text(yaml.safe_dump(content, allow_unicode=True))
    return path


def rule_file(folder, *rules, **group):
    return write(folder / "rules.yml", {"groups": [{"name": "g", "rules": list(rules), **group}]})


def promtool(*arguments):
    return subprocess.run(["promtool", *arguments], capture_output=True, text=True, timeout=300)


def test_the_shipped_rules_pass_their_tests_and_name_real_metrics():
    result = run("rules", "test", ROOT / "packaging/silverback.rules.test.yml")
    assert (result.returncode, result.stderr) == (0, "")
    source = "".join(path.read_text() for path in (ROOT / "server").rglob("*.cc"))
    rules = (ROOT / "packaging/silverback.rules.yml").read_text()
    assert [
        name for name in re.findall(r"silverback_\w+", rules) if f'"{name}"' not in source
    ] == []


def test_check_goes_on_after_a_bad_file(tmp_path):
    (tmp_path / "bad.yml").write_text("groups:\n- name: a\n  rules:\n  - {record: a, expr: 1 +}\n")
    rule_file(tmp_path, {"record": "a", "expr": "1"}, {"record": "a", "expr": "2"})
    result = run("rules", "check", "bad.yml", "missing.yml", "rules.yml", cwd=tmp_path)
    assert (result.returncode, result.stdout) == (1, "rules.yml: ok, 2 rules\n")
    for words in ("bad.yml:4: the expression of a", "missing.yml", "the same name and labels"):
        assert words in result.stderr
    assert run("rules", "check", "rules.yml", cwd=tmp_path).returncode == 0


def test_a_failure_shows_what_was_expected_and_what_came(tmp_path):
    alert = {"alert": "Hot", "expr": "t > 1", "for": "2m", "annotations": {"is": "{{ $value }}"}}
    rule_file(tmp_path, alert)
    (tmp_path / "test.yml").write_text(
        """rule_files: [rules.yml]
tests:
- name: warm
  input_series: [{series: 't{room="a"}', values: 2+1x3}, {series: 't{room="b"}', values: 0 0 5}]
  alert_rule_test:
  - {alertname: Hot, eval_time: 2m30s, exp_alerts: []}
  promql_expr_test:
  - {expr: sum(t), exp_samples: [{value: 3}]}
- input_series: [{series: t, values: 1 two}]
- {}
"""
    )
    result = run("rules", "test", "test.yml", cwd=tmp_path)
    assert (result.returncode, result.stdout) == (1, "test.yml: FAILED 2 of 3 tests\n")
    assert result.stderr.startswith(
        """test.yml:6: warm: the alert Hot at 2m30s:
  expected: nothing
  got:
    {alertname="Hot", room="a"}
      is: "4"
  pending since 2m: {alertname="Hot", room="b"}
test.yml:8: warm: sum(t) at 0s:
  expected:
    {} 3
  got:
    {} 2
test.yml:9: 'two': expected a number"""
    )


def test_the_settings_of_a_test_file(tmp_path):
    alert = {"alert": "A", "expr": "late", "labels": {"at": "{{ $externalLabels.site }}"}}
    groups = [
        {"name": "second", "rules": [{"record": "late", "expr": "early"}, alert]},
        {"name": "first", "rules": [{"record": "early", "expr": "vector(time())"}]},
    ]
    write(tmp_path / "a.rules", {"groups": groups})
    expected = {"late + 0": 1_700_000_060, "count_over_time(late[1m:])": 6, "0.1 + 0.2": 0.3}
    test = {
        "start_timestamp": "2023-11-14T22:13:20Z",
        "external_labels": {"site": "eu"},
        "alert_rule_test": [{"alertname": "A", "exp_alerts": [{"exp_labels": {"at": "eu"}}]}],
        "promql_expr_test": [
            {"expr": expression, "eval_time": "1m", "exp_samples": [{"value": value}]}
            for expression, value in expected.items()
        ],
    }
    settings = {
        "rule_files": ["*.rules"],
        "evaluation_interval": "10s",
        "group_eval_order": ["first", "second"],
        "fuzzy_compare": True,
        "tests": [test],
    }
    result = run("rules", "test", write(tmp_path / "test.yml", settings))
    assert (result.returncode, result.stderr) == (0, "")
    for key in ("rule_files", "evaluation_interval", "group_eval_order", "fuzzy_compare"):
        others = {name: value for name, value in settings.items() if name != key}
        assert run("rules", "test", write(tmp_path / "test.yml", others)).returncode == 1, key


@needs_shared_data
def test_the_files_of_promtool_pass_and_fail_as_they_do_there():
    passes = {"test": set(), "check": set()}
    for path in (SHARED_DATA / "rules/promtool").glob("*.yml"):
        for command, names in passes.items():
            code = run("rules", command, path).returncode
            assert code in (0, 1), path
            names |= {path.stem} if code == 0 else set()
    assert passes == {
        "test": {
            "at-modifier-test",
            "long-period",
            "negative-offset-test",
            "no-test-group-interval",
            "unittest",
        },
        "check": {"at-modifier", "bad-rules-error", "negative-offset", "rules"},
    }


@needs_shared_data
def test_the_awesome_rules_load_and_expand_as_in_promtool(tmp_path):
    files = sorted((SHARED_DATA / "rules/awesome").glob("*.yml"))
    result = run("rules", "check", *files)
    assert result.returncode == 0, result.stderr

    texts = {
        str(text)
        for path in files
        for group in yaml.load(path.read_text(), yaml.CSafeLoader)["groups"]
        for rule in group["rules"] or []
        for text in [*rule.get("labels", {}).values(), *rule.get("annotations", {}).values()]
    }
    assert len(texts) > 1000
    annotations = {f"t{i}": text for i, text in enumerate(sorted(texts))}
    rule_file(tmp_path, {"alert": "A", "expr": "m", "annotations": annotations})
    names = sorted(set(re.findall(r"\$labels\.([a-z]\w*)", "".join(texts))) - {"alertname"})
    values = "0 1 -2.5 0.000012345 0.987654 59.99 3725 1234567.891 1e21 NaN Inf".split()
    series = []
    for i, value in enumerate(values):
        labels = [f'{name}="{name} é{i}"' for name in names[i :: len(values)]]
        series.append({"series": f'm{{case_="{i}",{",".join(labels)}}}', "values": value})
    alerts = []
    test = {"input_series": series, "alert_rule_test": [{"alertname": "A", "exp_alerts": alerts}]}
    content = {"rule_files": ["rules.yml"], "tests": [test]}

    # The failure shows our expansions, which promtool is then told to expect.
    for line in run("rules", "test", write(tmp_path / "t.yml", content)).stderr.split("\n"):
        if line.startswith("    {"):
            labels = dict(re.findall(r'(\w+)="([^"]*)"', line))
            alerts.append({"exp_labels": labels, "exp_annotations": {}})
        elif line.startswith("      t"):
            name, quoted = line.strip().split(": ", 1)
            alerts[-1]["exp_annotations"][name] = json.loads(quoted)
    assert [len(alert["exp_annotations"]) for alert in alerts] == [len(texts)] * len(values)
    (tmp_path / "t.yml").write_text(json.dumps(content, ensure_ascii=False))
    theirs = promtool("test", "rules", tmp_path / "t.yml")
    assert theirs.returncode == 0, (theirs.stdout + theirs.stderr)[:2000]


def store(server, name, labels, values):
    samples = [(START + i * MINUTE, value) for i, value in enumerate(values)]
    assert server.remote_write(([("__name__", name), *labels.items()], samples))[0] == 204


def replay(server, command, path, minutes, *flags):
    end = START + minutes * MINUTE - 1
    return server.command(f"rules {command}", path, "--start", START, "--end", end, *flags)


def test_check_names_the_selectors_that_match_nothing(server, tmp_path):
    store(server, "up", {"job": "a"}, [1])
    alert = {"alert": "A", "expr": 'up{job="a"} + up{job=~"b.*"} + rate(typo[5m]) + made'}
    path = rule_file(tmp_path, {"record": "made", "expr": "up"}, alert)
    result = server.command("rules check", path, "--start", START)
    assert result.returncode == 0
    assert re.findall(r"rule A: (.*) matches no", result.stderr) == ['up{job=~"b.*"}', "typo"]


def test_backtest(server, tmp_path):
    store(server, "t", {"room": "a"}, [0] * 5 + [9] * 10 + [0] * 5 + [9] + [0] * 19)
    store(server, "t", {"room": "b"}, [0] * 30 + [9] * 10)
    path = rule_file(
        tmp_path,
        {"alert": "Hot", "expr": "t > 5", "for": "2m", "keep_firing_for": "1m"},
        {"alert": "Pinned", "expr": "sum(t @ end()) > 5"},
        {"record": "made", "expr": "t"},
        {"alert": "Derived", "expr": "made > 5"},
    )
    result = replay(server, "backtest", path, 40)
    assert result.returncode == 0, result.stderr
    assert re.sub(r"2023-11-14T(..:..):..Z", r"\1", re.sub(" +", " ", result.stdout)) == (
        """Hot fired 2 times, for 16m in all; it was only pending 1 time
 FIRED RESOLVED FOR LABELS
 22:21 22:30 9m {room="a"}
 22:46 still firing 7m {room="b"}
Pinned fired 3 times, for 20m in all
 FIRED RESOLVED FOR LABELS
 22:19 22:29 10m {}
 22:34 22:35 1m {}
 22:44 still firing 9m {}
Derived never fired
"""
    )
    assert "`rules backfill` computes its past" in result.stderr
    assert "Derived: made matches no series" in result.stderr
    assert "no alerting rule named X" in replay(server, "backtest", path, 9, "--rule=X").stderr


def test_backfill_writes_what_live_evaluation_would(server, tmp_path):
    store(server, "t", {}, [1, 2, 0, 0, 3, 4])
    rules = [{"record": "twice", "expr": "2 * once"}, {"record": "once", "expr": "t > 0"}]
    path = rule_file(tmp_path, *rules, labels={"by": "rule"})
    result = replay(server, "backfill", path, 6)
    assert result.stdout == "once: stored 5 samples\ntwice: stored 5 samples\n", result.stderr
    stored = server.stored()
    times, values = zip(*stored["twice{by=rule}"])
    assert values == (2, 4, "NaN", 6, 8)
    assert [time - times[0] for time in times] == [n * MINUTE for n in (0, 1, 2, 4, 5)]
    assert server.ask("query", query="twice", time=times[2] / 1000)["result"] == []
    assert replay(server, "backfill", path, 6).returncode == 0
    assert server.stored() == stored

    rule_file(tmp_path, {"record": "sum", "expr": "sum + t"})
    assert "reads its own output" in replay(server, "backfill", path, 6).stderr


def test_backfill_stores_histograms(server, tmp_path):
    samples = [(START, histograms.Histogram({0: 1, 1: 2}, sum=4.0))]
    assert histograms.write(server, ({"__name__": "h"}, samples))[0] == 204
    result = replay(server, "backfill", rule_file(tmp_path, {"record": "r", "expr": "2 * h"}), 4)
    assert result.stdout == "r: stored 4 samples\n", result.stderr
    [found] = server.ask("query", query="r", time=START / 1000 + 240)["result"]
    assert [bucket[3] for bucket in found["histogram"][1]["buckets"]] == ["2", "4"]


def test_backfill_meets_the_times_of_the_running_rule(server, tmp_path):
    path = rule_file(tmp_path, {"record": "beat", "expr": "1"}, query_offset="30ms")
    settings = {"global": {"evaluation_interval": "200ms"}, "rule_files": ["rules.yml"]}
    config = write(tmp_path / "prometheus.yml", settings)
    server.restart("--prometheus-config", config)
    live = wait_for(server.stored, "a recorded sample")["beat"][0][0]
    span = ["--start", live - 2000, "--end", live - 100]
    server.output("rules backfill", path, "--prometheus-config", config, *span)
    assert [time for time, _ in server.stored()["beat"][:11]] == [
        *range(live - 2000, live + 1, 200)
    ]


@pytest.mark.parametrize("command, kind", [("backfill", "record"), ("backtest", "alert")])
def test_a_failed_evaluation_spoils_no_other(server, tmp_path, command, kind):
    store(server, "t", {"id": "a"}, [1] * 20)
    store(server, "t", {"id": "b"}, [0] * 12 + [1] + [0] * 7)
    path = rule_file(tmp_path, {kind: "r", "expr": "vector(1) + on () (t > 0)"})
    result = replay(server, command, path, 20)
    assert result.returncode == 1
    assert "r: 1 evaluation failed, the first at 2023-11-14T22:26" in result.stderr
    assert result.stdout.startswith(("r: stored 19 samples", "r fired 1 time, for 19m"))
