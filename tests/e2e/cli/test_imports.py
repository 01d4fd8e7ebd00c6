"""What `import` does with files other than CSV. tests/formats/ has the many spellings of each."""

import re

import pytest
from harness import ROOT, SANITIZED, run

INPUTS = ROOT / "tests/inputs"


def test_exports_and_logs_of_other_programs(server):
    def total():
        return server.ask("query", query="sum(conns)", time=1790000045)["result"][0]["value"][1]

    for name in "stale-prom.dump", "stale-vm.jsonl":
        server.output("import", "--nan", "value", INPUTS / name)
        assert total() == "NaN"
        assert "taken as stale markers" in server.output("import", INPUTS / name)
        assert total() == "4"
    assert "Stored 6 samples of 2" in server.output("import", INPUTS / "histogram-first.dump")
    names = ["escapes.dump", "two-databases.txt", "api-answer.json", "quoted-numbers.jsonl"]
    for name in [*names, "mixed-numbers.jsonl", "bare-nan.jsonl"]:
        server.output("import", "-", input=(INPUTS / name).read_text())
    stored = server.stored('{__name__!="conns"}')
    assert {name: [value for _, value in samples] for name, samples in stored.items()} == {
        "api_latency_seconds": [],
        "up": [1] * 5,
        "disk_free{note=a\tb,volume=Data\u00a0disk}": [7],
        "cpu_idle{host=a,influx_db=prod}": [90, 91],
        "cpu_idle{host=a,influx_db=test}": [10],
        "up{job=a}": [1, 0],
        "temperature{room=lab}": [21.5, 21.7],
        "temperature": ["NaN", 21.9],
        "people": [3, 4, 5],
    }


@pytest.mark.parametrize(
    "text",
    [
        '{"time":1700000000,"room":"lab"}',
        '{"status":"success","data":{"resultType":"vector","result":[]}}',
        'log text="only a string" 1700000000',
        '{__name__="h"} {count:4, sum:1.5, (1,5]:4} 1700000000000',
    ],
)
def test_nothing_to_store_is_a_failure(text):
    result = run("import", "--dry-run", "-", input=text)
    assert result.returncode == 1 and "nothing to store" in result.stderr


def test_an_influx_file_takes_only_the_labels_that_its_error_names():
    export = (INPUTS / "two-databases.txt").read_text()
    refusal = run("import", "--dry-run", "--label", "host", "-", input=export)
    labels = re.findall(r"influx_\w+", refusal.stderr)
    assert refusal.returncode == 1 and len(labels) == 2
    for label in labels:
        result = run("import", "--dry-run", "--label", label, "-", input=export)
        assert result.returncode == 0 and f'{label}="' in result.stdout


@pytest.mark.skipif(SANITIZED, reason="a sanitizer's own memory leaves no room for new series")
def test_batches_are_split_for_a_small_server(server):
    server.restart("--memory-limit", "128MiB")
    tags = ",".join(f"t{i}=a" for i in range(100))
    lines = "".join(f"m,n={n},{tags} f=1 1700000000\n" for n in range(3000))
    assert "Stored 3,000 samples of 3,000 series" in server.output("import", "-", input=lines)


def test_bad_syntax_in_what_may_be_an_answer_costs_only_its_line(server):
    lines = '{"data":{"a":"b" "c":[1]}}\n{"time":1700000000,"people":3}\n'
    result = server.command("import", "-", input=lines)
    assert result.returncode == 1 and ":1:" in result.stderr, result.stderr
    assert list(server.stored("people")) == ["people"]
