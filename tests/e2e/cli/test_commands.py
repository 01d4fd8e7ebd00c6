import gzip
import json
import os
import pty
import subprocess

from harness import PROGRAM, ROOT, free_address, run


def test_stats(server):
    assert "Stored 24 samples of 4 series" in server.output("import", ROOT / "examples/rooms.csv")
    assert "Series    4\n" in server.output("stats")
    assert json.loads(server.output("stats", "--json"))["sample_count"] == "24"


def test_gzip_standard_input_and_time_flags(server, tmp_path):
    (tmp_path / "cpu.csv.gz").write_bytes(gzip.compress(b"timestamp,value\n1700000000,1\n"))
    line = '{"metric":{"__name__":"cpu"},"values":[-0,"NaN"],"timestamps":[5,1700000001000]}'
    server.output("import", tmp_path / "cpu.csv.gz", "-", input=line)

    def values(*flags):
        return server.output("export", "--format", "json", *flags, "cpu").split('"values":')[-1]

    assert values() == '[-0.0,1,"NaN"],"timestamps":[5,1700000000000,1700000001000]}\n'
    assert values("--start", "1700000000", "--end", "1700000000000").startswith("[1]")
    assert values("--start", "now-1h") == ""


def test_bad_input_is_named_and_the_rest_is_stored(server, tmp_path):
    (tmp_path / "a.csv").write_text("time,v\n1,1\n2,abc\n3,3\n99999999999,4\n")
    (tmp_path / "cut.gz").write_bytes(gzip.compress(b"time,w\n" + b"1,1\n" * 99)[:-12])
    result = server.command(
        "import", "--time-unit=s", "missing.csv", "a.csv", "cut.gz", cwd=tmp_path
    )
    assert result.returncode == 1
    assert "missing.csv: cannot open it: No such file" in result.stderr
    assert "a.csv:3: column 2: 'abc' is not a number" in result.stderr
    assert "cut.gz: the gzip data is cut short" in result.stderr
    assert "refused 1 sample, such as: v has a sample at 99999999999000 ms" in result.stderr
    assert len(server.output("export", "v").splitlines()) == 3


def test_a_terminal_gets_a_progress_bar(server, tmp_path):
    (tmp_path / "a.csv").write_text("time,v\n1700000000,1\n")
    ours, theirs = pty.openpty()
    command = [PROGRAM, "import", "--server", server.grpc, tmp_path / "a.csv"]
    subprocess.run(command, stdout=theirs, stderr=theirs, check=True)
    assert b"#] 100%" in os.read(ours, 4096)
    assert server.command("import", tmp_path / "a.csv").stderr == ""


def test_without_a_server_the_message_says_how_to_start_one():
    for command in (["stats"], ["export", "up"], ["import", ROOT / "examples/rooms.csv"]):
        result = run(*command, "--server", free_address(), "--retry-for", "0s")
        assert result.returncode == 3 and "silverback serve" in result.stderr


def test_help_and_usage_errors(server):
    for command in ([], ["serve"], ["import"], ["export"], ["stats"]):
        result = run(*command, "--help")
        assert result.returncode == 0 and "Usage: silverback" in result.stdout
    for arguments, words in [
        ([], "Usage"),
        (["frobnicate"], "frobnicate"),
        (["import"], "FILE is required"),
        (["export", "--start", "teatime", "up"], "'teatime' is no time"),
        (["serve", "--codec", "zip"], "gorilla"),
        (["serve", "--http-listen", "9480"], "HOST:PORT"),
    ]:
        result = run(*arguments)
        assert result.returncode == 2 and words in result.stderr, result.stderr
    result = server.command("export", "up{")
    assert result.returncode == 1 and "invalid selector: 1:4" in result.stderr


def test_a_second_server_says_what_is_taken(server, tmp_path):
    for folder, http, grpc, words in [
        (server.data, "127.0.0.1:0", "127.0.0.1:0", "is in use"),
        (tmp_path / "other", server.http, "127.0.0.1:0", f"HTTP on {server.http}"),
        (tmp_path / "other", "127.0.0.1:0", server.grpc, f"gRPC on {server.grpc}"),
    ]:
        result = run("serve", "--data-dir", folder, "--http-listen", http, "--grpc-listen", grpc)
        assert result.returncode == 1 and words in result.stderr, result.stderr
