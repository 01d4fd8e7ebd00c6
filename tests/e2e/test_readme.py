"""The README's commands and examples, as written, on ports of the test's own."""

import contextlib
import re
import subprocess

import pytest
from harness import ROOT, SANITIZED, free_address, peer, prometheus, request, wait_for

README = (ROOT / "README.md").read_text()


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", README, re.S | re.M)


@pytest.mark.skipif(SANITIZED, reason="scripts/run makes a release build")
def test_its_commands_and_examples(tmp_path, monkeypatch):
    http, grpc, log = free_address(), free_address(), tmp_path / "run.log"
    monkeypatch.setenv("SILVERBACK_HTTP_LISTEN", http)
    monkeypatch.setenv("SILVERBACK_GRPC_LISTEN", grpc)
    monkeypatch.setenv("SILVERBACK_SERVER", grpc)
    for name in ("build", "examples"):
        (tmp_path / name).symlink_to(ROOT / name)
    monkeypatch.chdir(tmp_path)
    (first,) = blocks("sh")
    start, test = (line.split()[0] for line in first.splitlines())
    assert test in (ROOT / ".ci/run").read_text().splitlines()

    with peer(log, ROOT / start):
        wait_for(lambda: f"http://{http}/\n" in log.read_text(), "scripts/run", seconds=800)
        assert b"<title>Silverback" in request(http, "GET", "/")[1]
        assert b"silverback_series" in request(http, "GET", "/api/v1/label/__name__/values")[1]

        examples = "".join(blocks("console")).split("$ ")[1:]
        assert examples
        for example in examples:
            command, expected = example.split("\n", 1)
            result = subprocess.run(command, shell=True, capture_output=True, text=True)
            assert result.returncode == 0, result.stderr
            assert re.fullmatch(".*".join(map(re.escape, expected.split("..."))), result.stdout)

        sending = blocks("yaml")[0]
        job = f"{{job_name: sent, scrape_interval: 1s, static_configs: [targets: ['{http}']]}}"
        with prometheus(
            tmp_path, f"scrape_configs: [{job}]\n{sending.replace('127.0.0.1:9480', http)}"
        ):
            wait_for(
                lambda: b"sent" in request(http, "GET", "/api/v1/label/job/values")[1], "samples"
            )


def test_its_two_files_lead_from_a_scraped_machine_to_an_alert(server, tmp_path):
    exporter, alertmanager = free_address(), free_address()
    for text in blocks("yaml")[1:]:
        text = text.replace("127.0.0.1:9100", exporter).replace("127.0.0.1:9093", alertmanager)
        (tmp_path / text.split()[1]).write_text(re.sub(r": (15s|1m)", ": 1s", text))
    (tmp_path / "am.yml").write_text("{route: {receiver: none}, receivers: [name: none]}")
    flags = [f"--config.file={tmp_path}/am.yml", f"--storage.path={tmp_path}/am"]
    flags += [f"--web.listen-address={alertmanager}", "--cluster.listen-address="]
    export = ["prometheus-node-exporter", f"--web.listen-address={exporter}"]

    def has_alert():
        with contextlib.suppress(ConnectionError):
            alerts = request(alertmanager, "GET", "/api/v2/alerts")[1]
            return f"{exporter} does not answer".encode() in alerts

    with peer(tmp_path / "am.log", "prometheus-alertmanager", *flags):
        with peer(tmp_path / "exporter.log", *export):
            server.restart("--prometheus-config", tmp_path / "prometheus.yml")
            wait_for(lambda: server.ask("query", query="node_load1")["result"], "a scrape")
        wait_for(has_alert, "the alert")


def test_the_links_of_the_manual_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.S)
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
                anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
                assert anchor in anchors, f"{page.name}: {path}#{anchor}"
