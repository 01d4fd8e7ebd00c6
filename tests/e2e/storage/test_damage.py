"""Flipped bits, `check`, snapshots and folders of earlier releases."""

import itertools
import json
import random
import shutil
import threading

import pytest
from harness import ROOT, THOROUGH, run, wait_for

START = 1_700_000_000_000


def fill(server, rng, first, count):
    series = [
        (
            [("__name__", "m"), ("n", str(n))],
            [(START + 60_000 * i + n % 3, rng.random()) for i in range(first, first + count)],
        )
        for n in range(40)
    ]
    assert server.remote_write(*series)[0] == 204


def test_flipped_bits_give_no_wrong_value_and_check_finds_each(server, tmp_path):
    rng, intact = random.Random(1), tmp_path / "intact"
    fill(server, rng, 0, 300)
    server.compact()
    fill(server, rng, 280, 100)
    assert server.request("POST", "/write", "open v=1")[0] == 204
    server.restart()
    fill(server, rng, 370, 15)
    fill(server, rng, 385, 15)
    assert server.request("POST", '/api/v1/admin/tsdb/delete_series?match[]=m{n="7"}')[0] == 204
    whole = {name: set(samples) for name, samples in server.stored().items()}
    assert "is in use" in run("check", server.data).stderr
    server.kill()
    assert "no damage" in run("check", server.data).stdout
    server.data.rename(intact)
    files = sorted(path for path in intact.rglob("*") if path.is_file() and path.stat().st_size)

    losses = 0
    for _ in range(1000 if THOROUGH else 25):
        shutil.copytree(intact, server.data)
        path = server.data / rng.choice(files).relative_to(intact)
        content = bytearray(path.read_bytes())
        content[rng.randrange(len(content))] ^= 1 << rng.randrange(8)
        path.write_bytes(content)
        checked = run("check", server.data)
        assert checked.returncode == 1 and str(path) in checked.stdout

        server.start()
        found = {name: set(samples) for name, samples in server.stored().items()}
        assert all(samples <= whole[name] for name, samples in found.items()), path
        assert str(path) in server.log.read_text()
        assert server.metric("silverback_damaged_files_total") == 1
        assert content in [kept.read_bytes() for kept in (server.data / "damaged").iterdir()]
        if found != whole:
            losses += 1
            assert "may be lost" in server.log.read_text()
            assert server.metric("silverback_losses") == 1
            assert "may be missing" in server.command("export", "{}").stderr
            query = 'count(count_over_time({__name__=~"m|open_v"}[99y]))'
            assert "may be missing" in server.command("query", query).stderr
        server.kill()
        shutil.rmtree(server.data)
    assert losses > 0


def test_check_says_what_is_no_data_folder(tmp_path):
    result = run("check", tmp_path)
    assert result.returncode == 1 and "is not a data folder" in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_snapshot_under_load_restores_all_that_was_acknowledged(server, tmp_path):
    acknowledged, done = [], threading.Event()

    def write():
        for i in itertools.takewhile(lambda _: not done.is_set(), itertools.count()):
            assert server.remote_write(([("__name__", "m")], [(i, i)]))[0] == 204
            acknowledged.append((i, i))
            if i % 200 == 150:
                server.compact()

    writer = threading.Thread(target=write)
    writer.start()
    try:
        wait_for(lambda: len(acknowledged) > 500, "some writes")
        before = len(acknowledged)
        path = server.output("snapshot", "nightly").strip()
        wait_for(lambda: len(acknowledged) > before + 500, "more writes")
    finally:
        done.set()
        writer.join()
    for name, words in [("nightly", "already"), ("../up", "name is"), ("..", "name is")]:
        assert words in server.command("snapshot", name).stderr
    name = server.ask("admin/tsdb/snapshot", "POST")["name"]
    assert run("check", server.data / "snapshots" / name).returncode == 0

    server.stop()
    shutil.copytree(path, tmp_path / "backup")
    shutil.rmtree(server.data)
    (tmp_path / "backup").rename(server.data)
    server.start()
    restored = server.stored()["m"]
    assert before <= len(restored) < len(acknowledged) and restored == acknowledged[: len(restored)]


@pytest.mark.parametrize("frozen", sorted((ROOT / "tests/frozen").glob("v*")), ids=lambda p: p.name)
def test_a_folder_of_each_format_version_opens_whole(server, frozen):
    server.stop()
    shutil.rmtree(server.data)
    shutil.copytree(frozen / "data", server.data)
    assert run("check", server.data).returncode == 0
    server.start()
    for _ in range(2):
        for answer in json.loads((frozen / "answers.json").read_text()):
            assert server.output(*answer["command"]).splitlines() == answer["lines"]
        server.compact()
