"""promtool, vmalert and Prometheus as clients of the query API."""

import json
import subprocess
import time

import pytest
from harness import ask, free_address, peer, prometheus, request, wait_for

RULES = """
groups:
  - name: disks
    interval: 1s
    rules:
      - {record: "host:disk_used:sum", expr: "sum by (host) (disk_used)"}
      - {alert: DiskFull, expr: "disk_used > 90", labels: {severity: page}}
"""


@pytest.fixture
def now(server):
    """Writes two series, and returns the time of their last samples."""
    end = int(time.time()) - 40
    for disk, level in (("sda", 95.5), ("sdb", 20)):
        labels = [("__name__", "disk_used"), ("disk", disk), ("host", "a")]
        samples = [((end - 15 * i) * 1000, level - i) for i in range(20)]
        assert server.remote_write((labels, samples))[0] == 204
    return end


def test_promtool(server, now):
    def promtool(command, *arguments):
        words = ["promtool", "query", command, f"http://{server.http}", *arguments]
        return subprocess.run(words, capture_output=True, text=True, timeout=60)

    assert (
        promtool("instant", f"--time={now}", "max(disk_used)").stdout == f"{{}} => 95.5 @[{now}]\n"
    )
    span = [f"--start={now - 15}", f"--end={now}", "--step=15s"]
    assert f"19 @[{now - 15}]\n20 @[{now}]" in promtool("range", *span, "min(disk_used)").stdout
    assert promtool("labels", "disk").stdout == "sda\nsdb\n"
    assert promtool("series", "--match=disk_used").stdout.count('host="a"') == 2
    assert "bad_data: parse error: 1:5: expected" in promtool("instant", "sum(").stderr


def test_vmalert_fires_and_records(server, now, tmp_path):
    (tmp_path / "rules.yml").write_text(RULES)
    address = free_address()
    with peer(
        tmp_path / "vmalert.log",
        "vmalert",
        f"-rule={tmp_path}/rules.yml",
        f"-datasource.url=http://{server.http}",
        f"-remoteWrite.url=http://{server.http}",
        "-remoteWrite.flushInterval=200ms",
        f"-notifier.url=http://{server.http}/no-alertmanager",
        f"-httpListenAddr={address}",
    ):
        recorded = wait_for(
            lambda: server.ask("query", query="host:disk_used:sum")["result"], "a record"
        )
        assert (recorded[0]["metric"]["host"], recorded[0]["value"][1]) == ("a", "115.5")
        firing = 'ALERTS{alertname="DiskFull", alertstate="firing"}'
        [alert] = wait_for(lambda: server.ask("query", query=firing)["result"], "an alert")
        assert alert["metric"]["disk"] == "sda"
        shown = json.loads(request(address, "GET", "/api/v1/alerts")[1])["data"]["alerts"]
        assert [alert["state"] for alert in shown] == ["firing"]


def test_prometheus_reads_remotely(server, now, tmp_path):
    config = f"remote_read: [{{url: 'http://{server.http}/api/v1/read', read_recent: true}}]"
    with prometheus(tmp_path, config) as address:
        for query in ("disk_used[4m1s]", 'disk_used{disk=~".*b", host!="x", none=""}', "nothing"):
            theirs = ask(address, "query", query=query, time=now)
            assert theirs == server.ask("query", query=query, time=now)
            assert theirs["result"] or query == "nothing"
