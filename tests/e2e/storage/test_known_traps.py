"""Samples of kinds that other databases have stored wrongly, through every codec."""

import itertools
import json

import pytest
from harness import run

SHIFTS = (63, 64, 65, 255, 256, 257, 2047, 2048, 2049)


def numbered(values):
    return list(enumerate(values))


def spaced(gaps):
    return [(moment, 1) for moment in itertools.accumulate(gaps, initial=0)]


TRAPS = {
    "many_leading_zeros": numbered([5_000_000, 5_000_001]),
    "huge_among_small": numbered([3, 7, 1.8e19, 2]),
    "gap_beyond_32_bits": spaced([10, 2**33 - 10, 10]),
    **{
        f"all_bits_differ_{offset}": numbered([1.0] * offset + [-1.0000000000000002, 2.5, 1.0])
        for offset in range(1, 66)
    },
    **{f"gap_grows_{shift}": spaced([30_000, 30_000 + shift, 30_000]) for shift in SHIFTS},
    **{f"gap_shrinks_{shift}": spaced([30_000, 30_000 - shift, 30_000]) for shift in SHIFTS},
}


def lossless_codecs():
    report = json.loads(run("codecs", "--json", "-", input="time,v\n1700000000,1\n").stdout)
    return [entry["codec"] for entry in report if entry["lossless"]]


@pytest.mark.parametrize("codec", lossless_codecs())
def test_they_are_exact_open_replayed_and_sealed(server, codec):
    series = [([("__name__", name)], samples) for name, samples in TRAPS.items()]
    assert server.remote_write(*series)[0] == 204
    assert server.stored() == TRAPS
    server.kill()
    server.start("--codec", codec)
    assert server.stored() == TRAPS
    server.compact()
    assert server.stored() == TRAPS
