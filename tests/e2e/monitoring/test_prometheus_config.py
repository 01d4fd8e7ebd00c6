"""Loading and reloading --prometheus-config, and what a real Prometheus makes of the same files."""


import signal
import subprocess

import yaml
from harness import ask, free_address, prometheus, run, wait_for

# Each is added to a job. Nothing here has a target, so nothing is scraped.
GOOD_JOBS = [
    "scrape_interval: 1h30m, scrape_timeout: 0s, metrics_path: /m, scheme: https",
    "honor_labels: yes, honor_timestamps: off, follow_redirects: false, enable_http2: false",
    "params: {'match[]': ['{a=\"b\"}', 1]}, sample_limit: 1e4, body_size_limit: 10MB",
    "basic_auth: {username: a, password: 1234}, proxy_url: 'http://127.0.0.1:1'",
    "authorization: {type: Token, credentials: a}, tls_config: {min_version: TLS13}",
    "oauth2: {client_id: a, client_secret: b, token_url: 'http://127.0.0.1:1', scopes: [a]}",
    "static_configs: [{targets: , labels: {a: 1, b: true}}], file_sd_configs: [files: [a*.json]]",
    "relabel_configs: [{action: LabelDrop, regex: a}, {target_label: '${1}', replacement: }]",
    "<<: {scrape_interval: 5s}",
]
BAD_JOBS = [
    "scrape_interval: 15",
    "scrape_interval: 1s, scrape_timeout: 2s",
    "honor_labels: maybe",
    "sample_limit: -1",
    "body_size_limit: 10",
    "params: {a: b}",
    "targets: [a]",
    "scrape_protocols: []",
    "basic_auth: {password: a, password_file: b}",
    "basic_auth: {username: a}, bearer_token: b",
    "authorization: {type: basic}",
    "oauth2: {client_id: a}",
    "tls_config: {cert_file: a}",
    "http_headers: {Host: {values: [a]}}",
    "static_configs: [targets: ['http://127.0.0.1:1']]",
    "static_configs: [~]",
    "file_sd_configs: [files: [a.txt]]",
    "http_sd_configs: [url: '127.0.0.1:1']",
    "dns_sd_configs: [{names: [], type: A}]",
    "relabel_configs: [~]",
    "relabel_configs: [action: replace]",
    "relabel_configs: [action: remove]",
    "relabel_configs: [{action: keep, regex: '(?=a)'}]",
    "relabel_configs: [{action: hashmod, target_label: a}]",
    "relabel_configs: [{action: labeldrop, source_labels: [a]}]",
    "relabel_configs: [{action: keepequal, target_label: a, regex: b}]",
    "relabel_configs: [{action: lowercase, target_label: a, replacement: b}]",
]
GOOD_FILES = ["", "global:\nrule_files:\nalerting: {alertmanagers: [static_configs: [targets: ]]}"]
BAD_FILES = [
    "global: {scrape_timeout: 2m}",
    "globals: {}",
    "global: {}\nglobal: {}",
    "scrape_configs: [job_name: a, job_name: a]",
    "scrape_configs: [scheme: http]",
    "rule_files: ['*/a.yml']",
    "alerting: {alertmanagers: [api_version: v3]}",
]


def start_with(server, path, text):
    path.write_text(text)
    server.restart("--prometheus-config", path)


def test_it_takes_and_refuses_the_files_that_promtool_does(server, tmp_path):
    path = tmp_path / "prometheus.yml"
    start_with(server, path, "")
    for is_good, jobs, files in ((True, GOOD_JOBS, GOOD_FILES), (False, BAD_JOBS, BAD_FILES)):
        for text in [f"scrape_configs: [{{job_name: a, {job}}}]" for job in jobs] + files:
            path.write_text(text)
            check = subprocess.run(["promtool", "check", "config", path], capture_output=True)
            assert (check.returncode == 0) == is_good, (text, check.stderr)
            status, answer = server.request("POST", "/-/reload")
            assert status == (200 if is_good else 400), (text, answer)
            assert is_good or answer.startswith(f"{path}:".encode())


def test_a_bad_file_is_refused_at_the_start_and_leaves_the_old_one_later(
    server, tmp_path, api, stub
):
    assert b"without --prometheus-config" in server.request("POST", "/-/reload")[1]
    path, metric = tmp_path / "p.yml", "silverback_prometheus_config_last_reload_successful"
    job = "scrape_configs:\n- job_name: {}\n  bearer_token: hush\n".format

    def job_in_force():
        shown = server.ask("status/config")
        assert "hush" not in str(shown) and str(path) in shown["settings"]
        return yaml.safe_load(shown["yaml"])["scrape_configs"][0]["job_name"]

    start_with(server, path, job("first"))
    path.write_text(job("second") + "  consul_sd_configs: [server: a]")
    listen = ["--http-listen", free_address(), "--grpc-listen", free_address()]
    refused = run("serve", "--data-dir", tmp_path / "other", *listen, "--prometheus-config", path)
    assert refused.returncode == 1 and "p.yml:4: 'consul_sd_configs'" in refused.stderr

    server.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "p.yml:4: 'consul_sd_configs'" in server.log.read_text(), "the refusal")
    assert (server.metric(metric), job_in_force()) == (0, "first")
    assert not server.ask("status/runtimeinfo")["reloadConfigSuccess"]

    (tmp_path / "rules.yml").write_text("groups: [{name: a, rules: [{alert: A, expr: 'up{'}]}]")
    path.write_text(job("second") + "rule_files: [rules.yml]")
    assert b"rules.yml:1" in server.request("POST", "/-/reload")[1]
    assert job_in_force() == "first"

    path.write_text(job("third"))
    stub.ReloadPrometheusConfig(api.ReloadPrometheusConfigRequest())
    assert (server.metric(metric), job_in_force()) == (1, "third")
    assert "policies stay" not in server.log.read_text()


STEPS = r"""
- {source_labels: [a, b, none], separator: "|", target_label: joined}
- {source_labels: [a], regex: "(?P<first>.)(.*)", target_label: "x_${first}", replacement: "$2$$"}
- {source_labels: [a], regex: "(.)(.*)", target_label: odd, replacement: "$1x ${1}x $01 $9 ${ $"}
- {source_labels: [b], regex: "o", target_label: unanchored}
- {source_labels: [b], regex: "a|ab|(abc)", target_label: longest, replacement: "<$1>"}
- {target_label: gone, replacement: ""}
- {action: hashmod, source_labels: [a, b], modulus: 1000003, target_label: hash}
- {action: lowercase, source_labels: [b], target_label: lower}
- {action: uppercase, source_labels: [b], target_label: upper}
- {action: labelmap, regex: "__meta_(t.+)", replacement: "m_$1"}
- {action: drop, source_labels: [a], regex: "d.*"}
- {action: keep, source_labels: [b], regex: ".+"}
- {action: dropequal, source_labels: [a], target_label: b}
- {action: keepequal, source_labels: [none], target_label: only}
- {action: labeldrop, regex: "tmp_.*"}
- {action: labelkeep, regex: "[^z].*"}
"""


def test_relabelling_gives_the_targets_of_prometheus(server, tmp_path):
    shared = {"gone": "1", "tmp_a": "1", "z": "1", "__meta_team": "t"}
    labels = [{"a": a, "b": b} for a in ("foo", "drop", "abc") for b in ("", "abc", "Ünï ß Σ", "o")]
    groups = [
        {"targets": [free_address()], "labels": shared | each}
        for each in [*labels, {"a": "x", "b": "y", "only": "1"}]
    ]
    job = {"job_name": "a", "static_configs": groups, "relabel_configs": yaml.safe_load(STEPS)}
    text = yaml.safe_dump({"scrape_configs": [job]})
    start_with(server, tmp_path / "ours.yml", text)

    def targets(ask):
        active = wait_for(lambda: ask("targets")["activeTargets"], "targets")
        return sorted(sorted(target["labels"].items()) for target in active)

    with prometheus(tmp_path, text) as address:
        expected = targets(lambda endpoint: ask(address, endpoint))
    assert len(expected) == 5 and targets(server.ask) == expected
