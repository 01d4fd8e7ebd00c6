"""The README's commands and examples, as written, on ports of the test's own."""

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

        (sending,) = blocks("yaml")
        job = f"{{job_name: sent, scrape_interval: 1s, static_configs: [targets: ['{http}']]}}"
        with prometheus(
            tmp_path, f"scrape_configs: [{job}]\n{sending.replace('127.0.0.1:9480', http)}"
        ):
            wait_for(
                lambda: b"sent" in request(http, "GET", "/api/v1/label/job/values")[1], "samples"
            )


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
