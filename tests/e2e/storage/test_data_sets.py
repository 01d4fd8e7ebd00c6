"""Real data goes in through import and comes back from export, bit for bit."""

import gzip
import json

import pytest
from harness import SHARED_DATA, needs_shared_data

pytestmark = needs_shared_data
SETS = ["azure", "cloudwatch", "facebook", "fleet", "sensors"]


def parse(lines):
    rows = (json.loads(line, parse_int=str, parse_float=str) for line in lines)
    return {
        frozenset(row["metric"].items()): (
            row["timestamps"],
            [float(value).hex() for value in row["values"]],
        )
        for row in rows
    }


def exported(server):
    return server.output("export", "--format", "json", "{}")


@pytest.mark.parametrize("name", SETS)
def test_comes_back_at_once_after_a_kill_and_after_compaction(server, name):
    path = SHARED_DATA / f"{name}.jsonl.gz"
    with gzip.open(path) as lines:
        expected = parse(lines)
    # One set was recorded recently, and the clock here may be behind it.
    server.stop()
    server.start("--max-future", "876000h")
    server.output("import", path)
    text = exported(server)
    same = parse(text.splitlines()) == expected
    assert same

    server.kill()
    server.start()
    same = exported(server) == text
    assert same, "after kill -9"

    server.compact()
    server.stop()
    server.start()
    same = exported(server) == text
    assert same, "after compaction"
    samples = sum(len(times) for times, _ in expected.values())
    assert server.metric('silverback_samples{state="sealed"}') == samples


def test_a_repeated_time_in_a_real_csv_keeps_its_last_value(server):
    path = SHARED_DATA / "csv/ec2_network_in_5abac7.csv"
    rows = dict(line.split(",") for line in path.read_text().splitlines()[1:])
    assert "11 of them replaced" in server.output("import", "--metric", "net", path)
    stored = [line.split(",") for line in server.output("export", "net").splitlines()[1:]]
    assert [(time, float(value)) for _, time, value in stored] == [
        (time.replace(" ", "T") + "Z", float(value)) for time, value in rows.items()
    ]
