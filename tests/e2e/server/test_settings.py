"""Flags from the environment and the settings file, and --self-monitor."""

import os
import re
import threading

import pytest
from harness import ROOT, run, wait_for

MIB = 2**20


def test_the_command_line_beats_the_environment_which_beats_the_file(server, tmp_path, monkeypatch):
    (tmp_path / "settings.yaml").write_text("memory_limit: 2000MiB\npolicies: [{match: up}]\n")
    monkeypatch.setenv("SILVERBACK_CONFIG", str(tmp_path / "settings.yaml"))
    server.restart()
    assert server.metric("silverback_memory_limit_bytes") == 2000 * MIB
    assert server.ask("status/storage")["policies"][0]["match"] == "up"
    monkeypatch.setenv("SILVERBACK_MEMORY_LIMIT", "3000MiB")
    server.restart()
    assert server.metric("silverback_memory_limit_bytes") == 3000 * MIB
    server.restart("--memory-limit", "4000MiB")
    assert server.metric("silverback_memory_limit_bytes") == 4000 * MIB


def test_every_flag_is_a_key_and_a_variable_and_is_documented(tmp_path):
    flags = set(re.findall(r"^  --([a-z-]+)", run("serve", "--help").stdout, re.M)) - {"config"}
    assert len(flags) > 25
    manual = "".join(
        (ROOT / f"docs/{page}.md").read_text() for page in ("operations", "access", "cluster")
    )
    for flag in flags:
        assert f"--{flag}" in manual
        key = flag.replace("-", "_")
        variable = f"SILVERBACK_{key.upper()}"
        refusal = run("serve", env=os.environ | {variable: ""}, cwd=tmp_path)
        assert (refusal.returncode, f"{variable}: the value is empty" in refusal.stderr) == (
            1,
            True,
        )
        (tmp_path / "s.yaml").write_text(f"\n{key}: ''\n")
        assert (
            "s.yaml:2: the value is empty"
            in run("serve", "--config", "s.yaml", cwd=tmp_path).stderr
        )


@pytest.mark.parametrize("source", ["file", "environment"])
def test_lists_and_switches(server, tmp_path, monkeypatch, source):
    settings = tmp_path / "settings.yaml"
    settings.write_text(
        "self-monitor: true\nallow_host: [a.example, b.example]\n" * (source == "file")
    )
    if source == "environment":
        monkeypatch.setenv("SILVERBACK_SELF_MONITOR", "true")
        monkeypatch.setenv("SILVERBACK_ALLOW_HOST", "a.example,b.example")
    server.restart("--config", settings, "--self-monitor=false")
    assert server.metric("silverback_series") == 0
    server.restart("--config", settings)
    assert server.metric("silverback_series") > 0
    answers = [server.request("GET", "/metrics", headers={"Host": f"{x}.example"}) for x in "abc"]
    assert [status for status, _ in answers] == [200, 200, 403]


def test_a_wrong_variable_stops_only_the_server(server, tmp_path, monkeypatch):
    monkeypatch.setenv("SILVERBACK_SYNC", "sometimes")
    assert "SILVERBACK_SYNC: --sync: sometimes not in" in run("serve", cwd=tmp_path).stderr
    assert "Series" in server.output("stats")


def test_a_reload_refuses_a_file_that_would_not_start(server, tmp_path):
    settings = tmp_path / "settings.yaml"
    settings.write_text("sync: always\n")
    server.restart("--config", settings)
    settings.write_text("max_series: 5\n")
    server.output("policies", "reload")
    assert "wait for a restart: max_series, sync\n" in server.log.read_text()
    settings.write_text("sync: always\nmemory_limt: 1GiB\n")
    assert (
        "settings.yaml:2: unknown key 'memory_limt'" in server.command("policies", "reload").stderr
    )


def test_the_packaged_file_is_valid_with_all_its_examples(server, tmp_path):
    text = re.sub(r"^#(?=\w|  )", "", (ROOT / "packaging/silverback.yaml").read_text(), flags=re.M)
    (tmp_path / "all.yaml").write_text(text)
    assert '{job="node"}' in server.output("policies", "dry-run", tmp_path / "all.yaml")


def test_self_monitoring_starts_at_once_and_goes_on(server):
    server.restart("--self-monitor")
    series = f"silverback_ready{{instance={server.http},job=silverback}}"
    assert server.last_values()[series] == 1
    assert server.ask("metadata")["silverback_checkpoints_total"][0]["type"] == "counter"
    wait_for(lambda: len(server.stored("silverback_ready")[series]) > 1, "a second sample")


def test_the_file_is_read_once_at_start_up_so_it_may_be_a_pipe(server, tmp_path):
    pipe = tmp_path / "settings"
    os.mkfifo(pipe)
    text = "memory_limit: 2000MiB\npolicies: [{match: up}]\n"
    threading.Thread(target=pipe.write_text, args=[text], daemon=True).start()
    server.restart("--config", pipe)
    status = server.ask("status/storage")
    assert (status["memory"]["limit"], status["policies"][0]["match"]) == (2000 * MIB, "up")
