"""What `import` does with files other than CSV. tests/formats/ has the many spellings of each."""

import json
import re
import shlex

import pytest
from harness import ROOT, run

INPUTS = ROOT / "tests/inputs"


def test_exports_and_logs_of_other_programs(server):
    def total():
        return server.ask("query", query="sum(conns)", time=1790000045)["result"][0]["value"][1]

    for name in "stale-prom.dump", "stale-vm.jsonl":
        server.output("import", "--nan", "value", INPUTS / name)
        assert total() == "NaN"
        assert "taken as stale markers" in server.output("import", INPUTS / name)
        assert total() == "4"
    assert "histograms, skipped: 1." in server.output("import", INPUTS / "histogram-first.dump")
    names = ["escapes.dump", "two-databases.txt", "api-answer.json", "quoted-numbers.jsonl"]
    for name in [*names, "mixed-numbers.jsonl", "bare-nan.jsonl"]:
        server.output("import", "-", input=(INPUTS / name).read_text())
    stored = server.stored('{__name__!="conns"}')
    assert {name: [value for _, value in samples] for name, samples in stored.items()} == {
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
        '{__name__="h"} {count:4, sum:1.5} 1700000000000',
    ],
)
def test_nothing_to_store_is_a_failure(text):
    result = run("import", "--dry-run", "-", input=text)
    assert result.returncode == 1 and "nothing to store" in result.stderr


def records(*rows):
    return "".join(json.dumps({"time": 1700000000} | row) + "\n" for row in rows)


@pytest.mark.parametrize(
    "text",
    [
        records({"cpu": 0, "idle": 9}, {"cpu": 1, "idle": 8}),
        records(*({"a": a, "b": b, "v": 0.5} for a, b in [(1, 0), (2, 1), (3, 1)])),
        records({"v": 1, "w": 1.5}, {"v": 2, "w": "broken", "time": 1700000001}),
        records({"v": 1, "w": [1, 2]}),
        records({"v": 1, "w": "21,5"}, {"v": 1, "w": "21,7"}),
        '{__name__="m"} 1 1700000000000\n{__name__="m", p="C:\\dir"} 1 1700000000000\n',
    ],
)
def test_advised_flags_settle_the_file(text):
    refusal = run("import", "--dry-run", "-", input=text)
    choices = re.findall(r"(?: --[a-z]+ (?:'[^']*'|\w+))+", refusal.stderr)
    assert refusal.returncode == 1 and choices
    for flags in choices:
        result = run("import", "--dry-run", *shlex.split(flags), "-", input=text)
        assert result.returncode == 0, (flags, result.stderr)


def test_batches_are_split_for_a_small_server(server):
    server.restart("--memory-limit", "128MiB")
    tags = ",".join(f"t{i}=a" for i in range(100))
    lines = "".join(f"m,n={n},{tags} f=1 1700000000\n" for n in range(3000))
    assert "Stored 3,000 samples of 3,000 series" in server.output("import", "-", input=lines)
