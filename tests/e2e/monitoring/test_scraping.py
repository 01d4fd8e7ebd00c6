"""Scraping through TLS and authentication, targets that misbehave, and reloading."""

import base64
import gzip
import itertools
import json
import ssl

import pytest
from exporter import exporter, job, page, stream, write_config
from harness import SANITIZED, certificate, wait_for


def errors(server):
    """Returns the last error by job, once every target has been scraped."""

    def listed():
        active = server.ask("targets", state="active")["activeTargets"]
        return all(target["health"] != "unknown" for target in active) and active

    return {t["scrapePool"]: t["lastError"] for t in wait_for(listed, "the first scrapes")}


def test_tls_and_authentication(server, tmp_path, stub, api):
    (cert, key), (client_cert, client_key) = (certificate(tmp_path, n) for n in ("target", "us"))
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=client_cert)
    tls.load_cert_chain(cert, key)
    tls.verify_mode = ssl.CERT_REQUIRED
    accepted = ("Bearer secret", "Basic " + base64.b64encode(b"user:secret").decode())

    def guarded(handler):
        page("a 1\n", status=200 if handler.headers["Authorization"] in accepted else 401)(handler)

    (tmp_path / "token").write_text("secret\n")
    ours = {"cert_file": str(client_cert), "key_file": str(client_key)}
    bearer = {"authorization": {"credentials_file": "token"}}
    cases = {
        "basic": {"basic_auth": {"username": "user", "password": "secret"}},
        "bearer": bearer,
        "wrong": {"authorization": {"credentials": "guess"}, "scrape_failure_log_file": "failures"},
        "untrusted": bearer | {"tls_config": ours},
        "anonymous": bearer | {"tls_config": {"ca_file": str(cert)}},
    }
    trusting = {"scheme": "https", "tls_config": ours | {"ca_file": str(cert)}}
    with exporter({f"/{name}": [guarded] for name in cases}, tls) as address:
        jobs = [job(name, address, **trusting | keys) for name, keys in cases.items()]
        server.restart("--prometheus-config", write_config(tmp_path / "prometheus.yml", *jobs))
        wait_for(lambda: len(server.stored("a")) == 2, "two jobs to succeed")
        wait_for(lambda: errors(server)["wrong"] == "server returned HTTP status 401", "a refusal")
        found = errors(server)
        assert "certificate" in found["untrusted"] and found["anonymous"]
        assert "secret" not in json.dumps(server.ask("targets")) + server.log.read_text()

        [target] = stub.ListTargets(
            api.ListTargetsRequest(scrape_pool="wrong"), wait_for_ready=True
        ).active_targets
        assert (target.health, target.labels["instance"]) == (api.Target.HEALTH_DOWN, address)
        failure = json.loads((tmp_path / "failures").read_text().splitlines()[0])
        assert failure["target"] == target.scrape_url == f"https://{address}/wrong"
    assert server.request("GET", "/api/v1/targets?state=idle")[0] == 400


@pytest.mark.skipif(SANITIZED, reason="a sanitizer's own memory leaves no room for new series")
def test_a_bad_target_costs_only_its_own_scrape(server, tmp_path):
    blanks = b" " * 2**16 + b"\n"
    bomb = gzip.compress(blanks * 600)

    def new_series():
        return (f'm{{n="{n}",l="{"x" * 30_000}"}} 1\n'.encode() for n in itertools.count())

    cases = {
        "slow": (stream(lambda: [b"a 1\n"], stalls=True), "timeout"),
        "line": (stream(lambda: itertools.repeat(b"a" * 2**16)), "malformed"),
        "endless": (stream(lambda: itertools.repeat(b"#" + blanks)), "limit"),
        "bomb": (stream(lambda: [bomb], Content_Encoding="gzip"), "limit"),
        "garbled": (stream(lambda: [b"a 1\n"], Content_Encoding="gzip"), "malformed"),
        "huge": (stream(new_series), "memory"),
    }
    scripts = {f"/{name}": [step, page("")] for name, (step, _) in cases.items()}
    with exporter(scripts | {"/good": [page("a 1\n")]}) as address:
        limits = {"huge": "1GB", "bomb": "1MB", "endless": "2MB"}
        jobs = [job(name, address, body_size_limit=limits.get(name, 0)) for name in cases]
        config = write_config(tmp_path / "p.yml", job("good", address), *jobs, interval="3s")
        server.restart("--prometheus-config", config, "--memory-limit", "128MiB")

        def failures():
            reasons = {reason for _, reason in cases.values()}
            name = 'silverback_scrape_failures_total{reason="%s"}'
            return {reason: server.metric(name % reason) for reason in reasons}

        wait_for(lambda: sum(failures().values()) >= len(cases), "each target to fail")
        assert failures() == {"timeout": 1, "malformed": 2, "limit": 2, "memory": 1}
        wait_for(lambda: server.stored("a"), "the good target's sample")
        assert list(server.stored('{__name__=~"a|m"}')) == [f"a{{instance={address},job=good}}"]
        server.assert_peak_memory_within(128 * 2**20)


def test_a_reload_keeps_the_targets_that_stay_and_marks_the_others(server, tmp_path):
    with exporter({"/kept": [page("a 1\n")], "/removed": [page("b 1\n")]}) as address:
        jobs = [job("kept", address), job("removed", address)]
        config = write_config(tmp_path / "p.yml", *jobs, interval="500ms")
        server.restart("--prometheus-config", config)
        wait_for(lambda: len(server.stored('{__name__=~"a|b"}')) == 2, "both jobs")
        write_config(config, jobs[0], interval="500ms")
        assert server.request("POST", "/-/reload")[0] == 200
        assert server.ask("scrape_pools") == {"scrapePools": ["kept"]}

        wait_for(lambda: not server.ask("query", query='{job="removed"}')["result"], "the markers")
        [added] = server.stored('scrape_series_added{job="kept"}').values()
        assert sum(value for _, value in added) == 1
