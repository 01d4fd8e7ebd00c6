"""Rules and alerts on one server, and next to a real Prometheus and Alertmanager."""

import contextlib
import json
import socket
import time

import snappy
from alerting import CONFIG, configure, is_resolved, receiver
from harness import (
    REMOTE_WRITE_HEADERS,
    ask,
    free_address,
    peer,
    prometheus,
    request,
    wait_for,
    write_request,
)

RULES = """
groups:
  - name: disks
    rules:
      - {record: "disk:used:ratio", expr: disk_used/100, labels: {unit: share}}
      - alert: DiskFull
        expr: disk:used:ratio > 0.9
        for: 500ms
        keep_firing_for: 500ms
        labels: {severity: page, device: "/dev/{{ $labels.disk }}", secret: x}
        annotations:
          summary: "{{ $labels.disk }} in {{ $externalLabels.site }} is at {{ $value }}"
          more: '{{ $value | humanizePercentage }} {{ query "count(disk_used)" | first | value }}'
  - name: others
    limit: 1
    rules:
      - {alert: Muted, expr: 'disk_used{disk="sda"} > 90'}
      - {alert: Slow, expr: 'disk_used{disk="sda"} > 90', for: 1h}
      - {record: too_many, expr: disk_used}
"""


def set_disks(address, **used):
    now = int(time.time() * 1000)
    series = [([("__name__", "disk_used"), ("disk", k)], [(now, v)]) for k, v in used.items()]
    body = snappy.compress(write_request(*series))
    assert request(address, "POST", "/api/v1/write", body, REMOTE_WRITE_HEADERS)[0] == 204


def alerts_at(alertmanager):
    with contextlib.suppress(ConnectionError):
        alerts = json.loads(request(alertmanager, "GET", "/api/v2/alerts")[1])
        return sorted(json.dumps([a["labels"], a["annotations"]], sort_keys=True) for a in alerts)


def without_times(value):
    """Leaves out of an answer what differs from run to run."""
    if isinstance(value, list):
        return sorted((without_times(item) for item in value), key=str)
    if not isinstance(value, dict):
        return value
    varying = {"file", "activeAt", "lastEvaluation", "evaluationTime"}
    return {k: None if k in varying else without_times(v) for k, v in sorted(value.items())}


def recorded(address):
    found = ask(address, "query", query='{__name__=~"ALERTS.*|disk:.*|too_many"}')["result"]
    is_time = [row["metric"]["__name__"] == "ALERTS_FOR_STATE" for row in found]
    return without_times([[r["metric"], t or r["value"][1]] for r, t in zip(found, is_time)])


def test_alerts_and_series_are_those_of_prometheus(server, tmp_path):
    with contextlib.ExitStack() as stack:
        managers = [free_address(), free_address()]
        (tmp_path / "am.yml").write_text("{route: {receiver: none}, receivers: [{name: none}]}")
        for i, address in enumerate(managers):
            flags = [f"--config.file={tmp_path}/am.yml", f"--storage.path={tmp_path}/am{i}"]
            flags += [f"--web.listen-address={address}", "--cluster.listen-address="]
            stack.enter_context(peer(tmp_path / f"am{i}.log", "prometheus-alertmanager", *flags))
        server.restart(*configure(tmp_path / "ours", RULES, managers[0]))
        configure(tmp_path / "theirs", RULES, managers[1])
        theirs = stack.enter_context(
            prometheus(tmp_path / "theirs", CONFIG, "--web.enable-remote-write-receiver")
        )
        wait_for(lambda: ask(theirs, "alertmanagers")["activeAlertmanagers"], "discovery")
        wait_for(lambda: all(alerts_at(m) == [] for m in managers), "the Alertmanagers")

        def compare_with(firing, **used):
            for address in (server.http, theirs):
                set_disks(address, **used)
            wait_for(lambda: all(len(alerts_at(m)) == firing for m in managers), "the alerts")
            assert alerts_at(managers[0]) == alerts_at(managers[1])
            assert recorded(server.http) == recorded(theirs)
            for endpoint in ("rules", "alerts"):
                assert without_times(server.ask(endpoint)) == without_times(ask(theirs, endpoint))

        compare_with(2, sda=95, sdb=99.5, sdc=10)
        assert "sda in north is at 0.95" in alerts_at(managers[0])[0]
        compare_with(1, sda=20)


def test_an_alert_survives_a_kill_and_reaches_each_alertmanager(server, tmp_path):
    with receiver() as good, receiver() as failing, socket.create_server(("127.0.0.1", 0)) as mute:
        failing.status = 503
        addresses = [f"127.0.0.1:{mute.getsockname()[1]}", failing.address, good.address]
        flags = [*configure(tmp_path, RULES, *addresses), "--external-url", "https://db.example/"]
        server.restart(*flags)
        set_disks(server.http, sda=95)
        [first] = wait_for(lambda: good.alerts[:], "the alert")
        assert first["generatorURL"] == "https://db.example/?query=disk%3Aused%3Aratio+%3E+0.9"
        errors = "silverback_notifications_errors_total"
        errors += f'{{alertmanager="http://{failing.address}/api/v2/alerts"}}'
        wait_for(lambda: server.metric(errors) > 1, "a retry")
        failing.status = 200
        assert wait_for(lambda: failing.alerts, "the retry") == [first]

        before = server.ask("alerts")
        server.kill()
        server.start(*flags)
        wait_for(lambda: len(good.alerts) == 2, "the alert again")
        wait_for(lambda: server.ask("alerts") == before, "the same state")
        (tmp_path / "rules.yml").write_text(RULES.replace("0.9", "0.8"))
        assert server.request("POST", "/-/reload")[0] == 200
        assert server.ask("alerts") == before

        set_disks(server.http, sda=5)
        wait_for(lambda: is_resolved(good.alerts[-1]), "the resolution")
        assert len(good.alerts) == 3
        for alert in good.alerts:
            assert alert | {"endsAt": 0, "generatorURL": 0} == first | {
                "endsAt": 0,
                "generatorURL": 0,
            }


def test_listings_and_their_filters(server, stub, api, tmp_path):
    server.restart(*configure(tmp_path, RULES, "127.0.0.1:1"))

    def names(**filters):
        groups = server.ask("rules", **filters)["groups"]
        return [rule["name"] for group in groups for rule in group["rules"]]

    assert names(type="record") == ["disk:used:ratio", "too_many"]
    assert names(**{"rule_name[]": ["Slow", "DiskFull"]}) == ["DiskFull", "Slow"]
    assert names(**{"rule_group[]": "others", "type": "alert"}) == ["Muted", "Slow"]
    assert names(**{"file[]": "other.yml"}) == []
    assert names(**{"match[]": '{severity="page",device=""}'}) == ["DiskFull"]
    token = server.ask("rules", group_limit=1)["groupNextToken"]
    assert names(group_limit=1, group_next_token=token) == ["Muted", "Slow", "too_many"]
    for wrong in ("type=x", "group_limit=0", "group_limit=1&group_next_token=x", "match[]={"):
        assert server.request("GET", f"/api/v1/rules?{wrong}")[0] == 400

    set_disks(server.http, sda=95, sdb=1)
    wait_for(lambda: server.metric("silverback_rule_evaluation_failures_total") > 1, "the limit")
    [group] = server.ask("rules", exclude_alerts="true", **{"rule_name[]": "Slow"})["groups"]
    assert (group["rules"][0]["state"], group["rules"][0]["alerts"]) == ("pending", [])
    listed = stub.ListRules(api.ListRulesRequest(rule_names=["too_many"]), wait_for_ready=True)
    assert listed.groups[0].rules[0].last_error == "exceeded limit of 1 with 2 series"
    assert "Slow" in [
        a.labels["alertname"] for a in stub.ListAlerts(api.ListAlertsRequest()).alerts
    ]
    managers = stub.ListAlertmanagers(api.ListAlertmanagersRequest())
    assert managers.dropped_urls == ["http://127.0.0.1:1/api/v2/alerts"]

    (tmp_path / "rules.yml").write_text(RULES.replace("disk_used/100", "disk_used/"))
    status, text = server.request("POST", "/-/reload")
    assert status >= 400 and b"rules.yml" in text
    assert len(names()) == 5


def test_a_slow_group_holds_up_neither_a_reload_nor_a_stop(server, tmp_path):
    slow = "max_over_time(mad_over_time(sin(vector(time()))[6h:1s])[6h:1s])"
    rules = [{"record": "quick", "expr": "1"}]
    rules += [{"record": f"slow{i}", "expr": slow} for i in range(100)]
    text = json.dumps({"groups": [{"name": "slow", "rules": rules}]})
    server.restart(*configure(tmp_path, text, "127.0.0.1:1"))

    def healths():
        return [
            rule["health"] for group in server.ask("rules")["groups"] for rule in group["rules"]
        ]

    wait_for(lambda: healths()[0] == "ok", "the evaluation to begin")
    (tmp_path / "rules.yml").write_text("groups: []")
    assert server.request("POST", "/-/reload")[0] == 200
    assert healths()[-1] == "unknown"
    server.restart()
    assert healths() == []


def test_a_restart_heeds_what_each_rule_reads(server, tmp_path):
    rules = [
        {"record": "total", "expr": "(sum(total) or vector(0)) + 1"},
        {"alert": "Indirect", "expr": "hourly or disk_used > 90"},
        {"alert": "Direct", "expr": "disk_used > 90"},
    ]
    hourly = {"name": "hourly", "interval": "1h", "rules": [{"record": "hourly", "expr": "none"}]}
    text = json.dumps({"groups": [{"name": "quick", "rules": rules}, hourly]})
    flags = configure(tmp_path, text, "127.0.0.1:1")

    def active():
        return sorted(alert["labels"]["alertname"] for alert in server.ask("alerts")["alerts"])

    server.restart(*flags)
    set_disks(server.http, sda=95)
    wait_for(lambda: len(active()) == 2, "the alerts")
    server.restart(*flags)
    wait_for(lambda: len(active()) == 2, "the alerts again")
    set_disks(server.http, sda=5)
    wait_for(lambda: "Direct" not in active(), "the end of the warm-up")
    assert active() == ["Indirect"]
    [total] = server.ask("query", query="total[1h]")["result"]
    assert [int(value) for _, value in total["values"]] == list(range(1, len(total["values"]) + 1))
