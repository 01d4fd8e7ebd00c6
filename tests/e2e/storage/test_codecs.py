"""The codec commands, and every codec in a real server."""

import gzip
import json

import pytest
from harness import ROOT, SHARED_DATA, needs_shared_data, run

LOSSLESS = """gorilla akumuli fpc tsxor sprintz-delta sprintz-fire middle-out ammmo ammmo-ml
    chimp128 alp lz4 deflate zstd snappy scaled auto""".split()
LOSSY = ["pmc", "swing", "modelar"]
# The bits per value that Pcodec needs at its default level, compressing each series on its own.
PCODEC = {"fleet": 2.38, "cloudwatch": 10.20, "azure": 29.07, "sensors": 18.57, "facebook": 17.36}
ROOMS = ROOT / "examples/rooms.csv"


def compare(*arguments):
    result = run("codecs", "--json", *arguments)
    assert result.returncode == 0, result.stderr
    return {row["codec"]: row for row in json.loads(result.stdout)}


@needs_shared_data
def test_each_codec_keeps_the_data_sets_and_reads_the_last_ones_folder(server):
    server.stop()
    server.start("--max-future", "876000h")
    server.output("import", *sorted(SHARED_DATA.glob("*.jsonl.gz")))
    expected = server.output("export", "--format", "json", "{}")
    # Writing one sample of each series again makes compaction encode everything anew.
    rows = (json.loads(line, parse_int=str, parse_float=str) for line in expected.splitlines())
    touch = "\n".join(
        json.dumps({**row, "values": row["values"][:1], "timestamps": [int(row["timestamps"][0])]})
        for row in rows
    )
    for codec in LOSSLESS:
        server.compact()
        server.output("import", "-", input=touch)
        server.stop()
        server.start("--codec", codec, "--max-future", "876000h")
        server.compact()
        if codec != "auto":
            stats = json.loads(server.output("stats", "--json"))
            assert [entry["codec"] for entry in stats["codecs"]] == [codec]
        same = server.output("export", "--format", "json", "{}") == expected
        assert same, codec


@needs_shared_data
@pytest.mark.parametrize("name", PCODEC)
def test_auto_is_the_smallest_and_the_network_keeps_up_with_the_rules(name):
    rows = compare(SHARED_DATA / f"{name}.jsonl.gz")
    bits = {codec: rows[codec]["bits_per_value"] for codec in LOSSLESS}
    assert bits["auto"] <= 1.02 * min(bits.values()) and bits["auto"] < PCODEC[name]
    assert bits["ammmo-ml"] <= 1.03 * bits["ammmo"]


def test_the_table_has_every_codec():
    rows = compare("--max-error", "0.5", ROOMS)
    assert {codec: row["lossless"] for codec, row in rows.items()} == {
        codec: codec in LOSSLESS for codec in LOSSLESS + LOSSY
    }
    for row in rows.values():
        assert row["max_error"] <= (0 if row["lossless"] else 0.5)
        assert min(row["bits_per_value"], row["encode_mb_s"], row["decode_mb_s"]) > 0
    assert "24 values of 4 series" in run("codecs", ROOMS).stdout
    result = run("codecs", "-", input="time,v\n1700000000,1\n1700000001,x\n")
    assert result.returncode == 1 and ":3: column 2" in result.stderr


@pytest.mark.parametrize("codec", LOSSY)
def test_the_server_refuses_a_lossy_codec(codec):
    result = run("serve", "--codec", codec)
    assert result.returncode == 2 and "changes values" in result.stderr


def test_a_trained_model_encodes_and_is_not_needed_to_decode(server, tmp_path):
    model = tmp_path / "rooms.model"
    result = run("train", "--steps", 20, "--output", model, ROOMS)
    assert result.returncode == 0 and "step 20 of 20" in result.stderr
    server.stop()
    server.start("--codec", "ammmo-ml", "--ammmo-model", model)
    server.output("import", ROOMS)
    expected = server.output("export", "{}")
    server.compact()
    server.stop()
    server.start()
    assert "ammmo-ml" in server.output("stats") and server.output("export", "{}") == expected

    model.write_bytes(gzip.compress(b"something else"))
    result = run("serve", "--codec", "ammmo-ml", "--ammmo-model", model)
    assert result.returncode == 2 and "not a model" in result.stderr


def test_the_gorilla_commands():
    pairs = "1628164645,18.95\n1628164649,18.91\n1628164656,17.01\n1628164669,14.05\n"
    for flags, text, start in [
        ([], pairs, "c217a44a8065e6666666666708e75e"),
        (["--legacy-length"], pairs, "c217a44a8065e6666666666708e766"),
        (["--mode", "times"], "1628164645\n1628164649\n1628164656\n1628164669\n", "c217a44b08a1"),
        (["--mode", "values", "--float", "f16"], "1\n1.0009765625\n1.0009765625\n-1\n", "3c00fc"),
    ]:
        encoded = run("gorilla", "encode", "--hex", *flags, input=text)
        assert encoded.stdout.startswith(start) and "--count 4" in encoded.stderr
        decoded = run("gorilla", "decode", "--hex", "--count", 4, *flags, input=encoded.stdout)
        assert decoded.stdout == text
        short = run("gorilla", "decode", "--hex", "--count", 1, *flags, input=encoded.stdout)
        assert short.returncode == 1 and "goes on after 1 points" in short.stderr
    result = run("gorilla", "encode", "--hex", "--mode", "times", input="100\n99\n")
    assert result.returncode == 1 and "standard input:2: the time 99" in result.stderr


def test_train_takes_a_series_that_changes_once_and_checks_its_output_first(tmp_path):
    spike = tmp_path / "spike.csv"
    rows = [f"{1_700_000_000 + i},{int(i < 99_999)}\n" for i in range(100_000)]
    spike.write_text("time,value\n" + "".join(rows))
    assert run("train", "--steps", 50, "--output", tmp_path / "model", spike).returncode == 0
    result = run("train", "--output", tmp_path / "missing/model", spike)
    assert result.returncode == 1 and "cannot create" in result.stderr
    assert "step" not in result.stderr.replace(str(tmp_path), "")
