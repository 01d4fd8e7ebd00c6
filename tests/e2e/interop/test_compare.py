"""The comparison with the peers runs to its end. Timings are never checked."""

import os
import subprocess
import sys

from harness import PROGRAM, ROOT


def test_a_small_race_fills_the_table_and_loses_nothing(tmp_path):
    # timeout sends SIGTERM, which lets the comparison stop its server.
    command = ["timeout", "300", sys.executable, "-B", "-m", "peers", "--only", "race"]
    command += ["--hosts", "2", "--scrapes", "60", "--servers", "silverback", "victoria-metrics"]
    environment = {"PYTHONPATH": f"{ROOT}/tests", "SILVERBACK": PROGRAM, "TMPDIR": str(tmp_path)}
    result = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "6,394 series and 383,640 samples" in result.stdout

    lines = [line for line in result.stdout.splitlines() if line.startswith("|")]
    heading, _, *rows = (line[2:-2].split(" | ") for line in lines)
    assert heading[1:] == ["Silverback", "VictoriaMetrics", "Silverback / VictoriaMetrics"]
    queries = "one series,one host's CPU,fleet CPU,memory ratio,p99 latency,wide rate,regex peak"
    assert [row[0] for row in rows] == [
        "Ingest CPU, ns a sample",
        *(f"Query, ms: {name}" for name in queries.split(",")),
        "Queries, geometric mean, ms",
        "Peak memory, MB",
        "Ready after `kill -9`, s",
        "Samples missing then, of one series a host",
    ]
    assert all(len(row) == len(heading) and all(row) for row in rows)
    assert rows[-1][1] == "0"
    assert not list(tmp_path.iterdir())
