"""The correlation search on a recording of a real fleet, against the lines of range queries."""

import gzip
import json
import statistics

from harness import ROOT, SANITIZED, THOROUGH

RECORDING = ROOT / "tests/peers/fleet.jsonl.gz"


def selector_of(labels):
    return "{" + ",".join(f"{name}={json.dumps(value)}" for name, value in labels.items()) + "}"


def busy_counters(rows):
    """Returns the first series of each counter that rises unevenly and often."""
    found = {}
    for row in rows:
        name, values = row["metric"]["__name__"], row["values"]
        if name.endswith("_total") and name not in found and len(set(values)) > len(values) / 10:
            if len({after - before for before, after in zip(values, values[1:])}) > 3:
                found[name] = row["metric"]
    return list(found.values())


def test_a_rate_finds_its_counter_and_each_score_is_that_of_the_two_lines(server):
    server.restart("--max-future", "100y")
    server.output("import", RECORDING)
    with gzip.open(RECORDING) as lines:
        rows = [json.loads(line) for line in lines]
    times = rows[0]["timestamps"]
    span = {"start": times[0] // 1000 + 7, "end": times[-1] // 1000}

    def line_of(expression, step):
        [series] = server.ask("query_range", query=expression, step=step, **span)["result"]
        return {time: float(value) for time, value in series["values"]}

    def search(target, **options):
        """Returns the matches, and the largest error of their scores."""
        data = server.ask("correlate", query=target, **span, **options)
        assert data["targetExpression"] == target
        ours, errors = line_of(target, data["step"]), []
        for match in data["result"]:
            theirs = line_of(match["expression"], data["step"])
            pairs = [(ours[time], theirs[time]) for time in ours if time in theirs]
            assert len(pairs) == match["points"], match
            errors.append(abs(statistics.correlation(*zip(*pairs)) - match["correlation"]))
        return data["result"], max(errors)

    def score_of(labels, matches):
        [score] = [match["correlation"] for match in matches if match["metric"] == labels]
        return score

    counters = busy_counters(rows)
    assert len(counters) >= 20
    own_scores, errors = [], []
    for labels in counters[: None if THOROUGH else 2 if SANITIZED else 20]:
        for window in ("1m", "5m"):
            matches, error = search(f"rate({selector_of(labels)}[{window}])")
            own_scores.append(score_of(labels, matches))
            errors.append(error)

    received = next(
        row["metric"]
        for row in rows
        if row["metric"]["__name__"] == "node_network_receive_bytes_total"
        and row["metric"]["device"] == "eth0"
    )
    matches, error = search(f"rate({selector_of(received)}[5m])", limit=50)
    packets = score_of(received | {"__name__": "node_network_receive_packets_total"}, matches)
    print(f"own {min(own_scores)}, error {max(*errors, error)}, packets {packets}")
    assert min(own_scores) >= 0.99
    assert max(*errors, error) <= 0.02
    assert packets > 0.95
