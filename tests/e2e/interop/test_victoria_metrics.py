"""vmagent as a sender, and moving over from VictoriaMetrics."""

import json
import random
import re
import time

import snappy
from harness import request, victoria_peer, wait_for, write_request, zstd


def test_vmagent_delivers_known_values(server, tmp_path):
    flags = f"-remoteWrite.url=http://{server.http}/api/v1/write"
    with victoria_peer(
        tmp_path, "vmagent", flags, f"-remoteWrite.tmpDataPath={tmp_path}/q"
    ) as agent:
        lines = 'm{a="b"} 0.30000000000000004 1700000000123\nn -7 1700000000000\n'
        assert request(agent, "POST", "/api/v1/import/prometheus", lines)[0] == 204
        wait_for(lambda: len(server.stored()) == 2, "the samples")
    assert server.stored() == {
        "m{a=b}": [(1_700_000_000_123, 0.1 + 0.2)],
        "n": [(1_700_000_000_000, -7)],
    }


def test_vmagent_keeps_to_zstd_after_a_refused_sample(server, tmp_path):
    server.restart("--max-series", "1")
    body = zstd(write_request(*(([("__name__", name)], [(0, 1)]) for name in "ab")))
    status, reply = server.request("POST", "/api/v1/write", body, {"Content-Encoding": "zstd"})
    assert status == 409 and b"stored 1 samples and refused 1" in reply
    malformed = zstd(b"\xff")
    assert (
        server.request("POST", "/api/v1/write", malformed, {"Content-Encoding": "ZSTD"})[0] == 409
    )

    flags = f"-remoteWrite.url=http://{server.http}/api/v1/write"
    with victoria_peer(
        tmp_path, "vmagent", flags, f"-remoteWrite.tmpDataPath={tmp_path}/q"
    ) as agent:
        assert request(agent, "POST", "/api/v1/import/prometheus", "c 1\n")[0] == 204
        dropped = re.compile(rb"vmagent_remotewrite_packets_dropped_total\S* 1\n")
        wait_for(lambda: dropped.search(request(agent, "GET", "/metrics")[1]), "the refusal")
    assert server.metric('silverback_refused_samples_total{reason="series_limit"}') == 2
    assert "Downgrading" not in (tmp_path / "peer.log").read_text()


def test_an_export_imports_whole(server, tmp_path):
    rng, start = random.Random(1), int(time.time() - 86_400) * 1000
    labels = ["plain", 'a "quote" \\', "line\nfeed\t", "größe <&> '", "\x01"]
    series = [
        (
            [("__name__", "m"), ("k", label)],
            [(start + 1001 * i, round(rng.uniform(-1e6, 1e6), 3)) for i in range(20_000)],
        )
        for label in labels
    ]
    extremes = [float("inf"), float("-inf"), 1e300, 0]
    series.append(([("__name__", "extremes")], list(enumerate(extremes, start))))
    with victoria_peer(tmp_path, "victoria-metrics", f"-storageDataPath={tmp_path}/vm") as victoria:
        body = snappy.compress(write_request(*series))
        assert request(victoria, "POST", "/api/v1/write", body)[0] == 204

        def export():
            request(victoria, "GET", "/internal/force_flush")
            path = '/api/v1/export?match[]={__name__!=""}&max_rows_per_line=7000'
            text = request(victoria, "GET", path)[1].decode()
            times = re.findall(r'"timestamps":\[(.*?)\]', text)
            return text if sum(part.count(",") + 1 for part in times) == 100_004 else None

        text = wait_for(export, "the export")
    assert "Stored 100,004 samples of 6 series" in server.output("import", "-", input=text)
    stored = server.stored()
    assert [value for _, value in stored.pop("extremes")] == ["+Inf", "-Inf", 1e300, 0]
    expected = {}
    for line in text.splitlines():
        if '"extremes"' not in line:
            entry = json.loads(line)
            samples = expected.setdefault(f"m{{k={entry['metric']['k']}}}", [])
            samples += zip(entry["timestamps"], entry["values"])
    assert stored == {name: sorted(samples) for name, samples in expected.items()}
    assert sorted(stored) == sorted(f"m{{k={label}}}" for label in labels)
