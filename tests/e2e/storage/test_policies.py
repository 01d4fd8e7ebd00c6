"""Policies from the settings file to the answers, as an operator uses them."""

import itertools
import json
import random
import re
import signal
import time

import pytest
from harness import ROOT, run, wait_for
from histograms import Histogram, read, write

HOUR = 3600
EXAMPLE = re.search(r"```yaml\n(.*?)```", (ROOT / "docs/policies.md").read_text(), re.S)[1]


@pytest.fixture
def history(server, tmp_path):
    """Writes three days of a counter that rises by 1 a second. Returns the server's settings file,
    which is empty, and the time of the last sample."""
    config = tmp_path / "silverback.yml"
    config.write_text("")
    server.stop()
    server.start("--config", config)
    end = int(time.time()) // HOUR * HOUR
    samples = [((end - 60 * i) * 1000, 60 * (4320 - i)) for i in range(4320)]
    for job in ("node", "other"):
        assert server.remote_write(([("__name__", "c"), ("job", job)], samples))[0] == 204
    return config, end


def raw_count(server, job):
    return len(server.output("export", f'c{{job="{job}"}}').splitlines()) - 1


def test_the_documented_example_from_dry_run_to_answers(server, history):
    config, end = history
    config.write_text(EXAMPLE)
    effect = json.loads(server.output("policies", "dry-run", "--json"))["effects"][0]
    assert effect["series"] == [{"name": "c", "labels": {"job": "node"}}]
    assert 4320 - 26 * 60 - 5 <= int(effect["deleted_samples"]) <= 4320 - 25 * 60
    assert "Nothing was changed" in server.output("policies", "dry-run", config)
    assert "no policies" in server.output("policies", "list")

    server.process.send_signal(signal.SIGHUP)
    wait_for(lambda: raw_count(server, "node") < 4320, "expiry in the background")
    assert "5m rollups for 30d" in server.output("policies", "list")
    server.compact()
    server.kill()
    server.start()
    assert (
        25 * 60 <= raw_count(server, "node") <= 26 * 60 + 5 and raw_count(server, "other") == 4320
    )
    assert server.metric('silverback_rollup_buckets{step="1h"}') == 72

    span = {"start": end - 70 * HOUR, "end": end, "step": HOUR}
    node, other = server.ask("query_range", query="rate(c[1h])", **span)["result"]
    assert node["values"] == other["values"] and len(node["values"]) == 71
    rough = server.command("query", "--time", end - 50 * HOUR - 7, 'rate(c{job="node"}[2m])')
    assert (
        float(rough.stdout.split()[-1]) == pytest.approx(1) and "resolution of 5m" in rough.stderr
    )
    assert not server.ask("query", query='c{job="node"}', time=end - 50 * HOUR, resolution="raw")[
        "result"
    ]

    assert "raw samples have expired" in server.command("export", "c").stderr
    tier = server.output("export", "--tier", "1h", "--aggregate", "count", "--format", "json", "c")
    assert [json.loads(line)["values"] for line in tier.splitlines()] == [[60] * 72] * 2

    late = [("__name__", "c"), ("job", "node")], [((end - 50 * HOUR - 90) * 1000, 1)]
    status, body = server.remote_write(late)
    assert status == 400 and b"rolled_up" in body
    moment = end - 50 * HOUR - 120
    status, body = server.request(
        "POST", f"/api/v1/admin/tsdb/delete_series?match[]=c&start={moment}&end={moment}"
    )
    assert status == 200 and "deleted whole" in json.loads(body)["warnings"][0]


def test_a_bad_file_is_refused_and_the_old_policies_stay(server, history, tmp_path):
    config, _ = history
    config.write_text(EXAMPLE)
    assert "raw samples for 1d2h" in server.output("policies", "reload")
    config.write_text("policies:\n  - match: c\n    kep: 1h\n")
    result = server.command("policies", "reload")
    assert result.returncode == 1 and f"{config}:3: unknown key 'kep'" in result.stderr
    assert server.metric("silverback_config_last_reload_successful") == 0
    assert "raw samples for 1d2h" in server.output("policies", "list")
    result = run("serve", "--config", config, "--data-dir", tmp_path / "other")
    assert result.returncode == 1 and f"{config}:3:" in result.stderr
    assert not (tmp_path / "other").exists()


def test_a_server_without_a_settings_file_survives_sighup(server):
    server.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "without --config" in server.log.read_text(), "the log to say why")


def apply_policy(server, config, keys):
    config.write_text(f"policies:\n  - {{match: '{{}}', {keys}}}\n")
    server.output("policies", "reload")
    server.compact()


def value_of(server, query, moment):
    return float(server.ask("query", query=query, time=moment)["result"][0]["value"][1])


def test_a_lengthened_tier_is_refilled_before_raw_samples_go(server, history):
    config, end = history
    apply_policy(server, config, "rollups: [{step: 5m, keep: 1d}]")
    apply_policy(server, config, "keep: 6h, rollups: [{step: 5m, keep: 30d}]")
    assert raw_count(server, "node") < 500
    assert value_of(server, 'count_over_time(c{job="node"}[4d])', end) == 4320


def test_lossy_ageing_invents_no_counter_reset(server, history):
    config, end = history
    bursts = random.Random(1).choices([1, 2, 3, 2000], [40, 30, 29, 1], k=17280)
    values = list(itertools.accumulate(bursts, initial=10**5))
    samples = [((end - 15 * (17280 - i)) * 1000, value) for i, value in enumerate(values)]
    assert server.remote_write(([("__name__", "bursty")], samples))[0] == 204
    apply_policy(server, config, "lossy: {after: 6h, max_error: 1%}")
    assert value_of(server, "resets(bursty[4d])", end) == 0
    aged = json.loads(server.output("export", "--format", "json", "bursty"))["values"]
    assert aged != values and aged == pytest.approx(values, rel=0.01)


def test_backfill_stays_exact_once_the_policy_says_so(server, history):
    config, end = history
    apply_policy(server, config, "lossy: {after: 6h, max_error: 5%}")
    apply_policy(server, config, "lossy: {after: 30d, max_error: 5%}")
    values = random.Random(2).choices(range(1000, 1010), k=1000)
    samples = [((end - 240 * HOUR + 60 * i) * 1000, value) for i, value in enumerate(values)]
    assert server.remote_write(([("__name__", "c"), ("job", "node")], samples))[0] == 204
    server.compact()
    stored = json.loads(server.output("export", "--format", "json", 'c{job="node"}'))["values"]
    assert stored[:1000] == values


def test_a_pinned_resolution_says_what_it_leaves_out(server, history):
    config, end = history
    apply_policy(server, config, "keep: 6h, rollups: [{step: 5m, keep: 1d}, {step: 1h}]")
    for step, is_short in [("1m", True), ("5m", True), ("90m", True), ("1h", False), ("2h", False)]:
        reply = server.command(
            "query", "--resolution", step, "--time", end, "count_over_time(c[3d])"
        )
        assert ("older data is left out" in reply.stderr) == is_short, step


def test_quantiles_of_histograms_outlive_their_raw_samples(server, history):
    config, end = history
    dice = random.Random(1)
    samples, counts = [], {}
    for second in range(end - 60 * HOUR, end + 1, 100):
        counts = {} if dice.random() < 0.01 else dict(counts)
        for _ in range(5):
            index = round(dice.gauss(-20, 6))
            counts[index] = counts.get(index, 0) + 1
        samples.append((second * 1000, Histogram(counts, sum=sum(counts.values()) / 8, schema=3)))
    for job in ("node", "other"):
        assert write(server, ({"__name__": "h", "job": job}, samples)) == (204, "")
    config.write_text(EXAMPLE)
    server.output("policies", "reload")
    server.compact()
    server.kill()
    server.start()
    assert read(server, "h")["h{job=node}"][0][0] > (end - 27 * HOUR) * 1000

    for step in (300, HOUR):
        query = f"histogram_quantile(0.99, rate(h[{step}s]))"
        span = {"start": end - 59 * HOUR, "end": end, "step": step}
        node, other = server.ask("query_range", query=query, **span)["result"]
        expected = [pytest.approx(float(value), rel=1e-9) for _, value in other["values"]]
        assert [float(value) for _, value in node["values"]] == expected
        assert len(expected) == 59 * HOUR // step + 1
    rough = server.command("query", "--time", end - 50 * HOUR - 7, "histogram_count(rate(h[9m]))")
    assert "resolution of 5m" in rough.stderr
