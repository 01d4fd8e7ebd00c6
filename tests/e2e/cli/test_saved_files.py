"""Real CSV files, saved again as spreadsheets and scripts in many places save them."""

import collections
import csv
import gzip
import io
import random
import re
from datetime import datetime, timedelta, timezone

import pytest
from harness import SANITIZED, SHARED_DATA, needs_shared_data, run, zstd

EAST = timezone(timedelta(hours=5, minutes=30))
TIMES = [
    lambda t: t.isoformat(),
    lambda t: t.astimezone(EAST).isoformat(timespec="milliseconds"),
    lambda t: t.astimezone(EAST).strftime("%a, %d %b %Y %H:%M:%S %z"),
    lambda t: f"{t.month}/{t.day}/{t.year} {t.hour}:{t.minute:02}",
    lambda t: f"{t.timestamp():.3f}",
    *(lambda t, zeros=zeros: f"{t.timestamp():.0f}{'0' * zeros}" for zeros in (0, 3, 6, 9)),
    *(
        lambda t, pattern=pattern: t.strftime(pattern)
        for pattern in [
            "%Y-%m-%d %H:%M:%S",
            "%Y-%m-%dt%H:%M:%Sz",
            "%Y%m%dT%H%M%SZ",
            "%Y/%m/%d %H:%M",
            "%d.%m.%Y %H:%M",
            "%d.%m.%y %H:%M:%S",
            "%d/%m/%Y %H:%M:%S",
            "%d-%m-%Y %H:%M",
            "%m/%d/%Y %I:%M:%S %p",
            "%m/%d/%y %H:%M",
            "%d-%b-%Y %H:%M:%S",
            "%B %d, %Y %I:%M %p",
        ]
    ),
]
# The first choice in each list is what a plain CSV file has.
WAYS = {
    "time": TIMES,
    "marks": [(".", ""), (",", ""), (".", ","), (",", "."), (",", "\xa0"), (".", "'")],
    "separator": [",", ";", "\t"],
    "encoding": ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"],
    "ending": ["\n", "\r\n", "\r"],
    "quoting": [csv.QUOTE_MINIMAL, csv.QUOTE_ALL],
    "top": ["", "sep", "title", "padded title"],
    "header": [str, str.upper, str.lower, None],
    "padding": ["", " "],
    "empty": ["", "lines", "rows", "column"],
    "time_last": [False, True],
    "packing": [bytes, gzip.compress, zstd],
    "piped": [False, True],
}
CLEAN = {name: choices[0] for name, choices in WAYS.items()}


def save(header, rows, way):
    def number(text):
        whole, _, fraction = text.partition(".")
        decimal, group = way["marks"]
        return f"{int(whole):,}".replace(",", group) + (decimal + fraction if fraction else "")

    table = [[way["time"](moment), *map(number, values)] for moment, *values in rows]
    if way["header"]:
        table.insert(0, list(map(way["header"], header)))
    out = io.StringIO()
    writer = csv.writer(
        out, delimiter=way["separator"], lineterminator=way["ending"], quoting=way["quoting"]
    )
    if way["top"] == "sep":
        out.write(f"sep={way['separator']}{way['ending']}")
    elif way["top"]:
        blanks = [""] * (len(header) - 1) if way["top"] == "padded title" else []
        writer.writerows([["Übersicht, März 2014", *blanks], []])
    for index, row in enumerate(table):
        row = row[1:] + row[:1] if way["time_last"] else row
        row = [way["padding"] + cell + way["padding"] for cell in row]
        writer.writerow(row + [""] * (way["empty"] == "column"))
        if index % 50 == 7 and way["empty"] in ("lines", "rows"):
            writer.writerow([""] * len(row) * (way["empty"] == "rows"))
    return way["packing"](out.getvalue().encode(way["encoding"]))


def original(name):
    header, *rows = csv.reader((SHARED_DATA / "csv" / name).read_text().splitlines())
    return header, [
        (datetime.fromisoformat(moment).replace(tzinfo=timezone.utc), *values)
        for moment, *values in rows
    ]


@needs_shared_data
@pytest.mark.parametrize(
    "name", ["ec2_cpu_utilization_5f5533.csv", "ec2_network_in_5abac7.csv", "outbound-01.csv"]
)
def test_every_way_of_saving_gives_the_same_samples(server, tmp_path, name):
    header, rows = original(name)
    expected = sorted(
        sorted({int(row[0].timestamp()) * 1000: float(row[i]) for row in rows}.items())
        for i in range(1, len(header))
    )
    rng = random.Random(name)
    ways = [CLEAN | {key: choice} for key, choices in WAYS.items() for choice in choices[1:]]
    ways += [{key: rng.choice(choices) for key, choices in WAYS.items()} for _ in range(40)]
    # A sanitized build is several times as slow, so it gets only some of the random mixtures.
    if SANITIZED:
        ways = ways[-20:]
    path, stories = tmp_path / "saved.csv", []
    for index, way in enumerate(ways):
        path.write_bytes(save(header, rows, way))
        with path.open() as file:
            source = "-" if way["piped"] else path
            result = server.command("import", "--metric", f"m{index}", source, stdin=file)
        story = f"{way | {'time': way['time'](rows[0][0])}}\n{result.stdout}{result.stderr}"
        assert result.returncode == 0, story
        stories.append(story)

    found = collections.defaultdict(list)
    for series, samples in server.stored().items():
        found[int(re.match(r"m(\d+)($|[_{])", series)[1])].append(samples)
    for index, story in enumerate(stories):
        same = sorted(found[index]) == expected
        assert same, story


@pytest.mark.parametrize(
    "row, flag, value, sample",
    [
        ("03/04/2024;1", "--date-order", "dmy", (1_712_102_400_000, 1)),
        ("03/04/2024;1", "--date-order", "mdy", (1_709_510_400_000, 1)),
        ("1970-01-01;1,234", "--decimal", "comma", (0, 1.234)),
        ("1970-01-01;1,234", "--decimal", "point", (0, 1234)),
        ("25570.5;1", "--time-unit", "excel", (129_600_000, 1)),
    ],
)
def test_a_real_ambiguity_stores_nothing_and_names_its_flag(server, row, flag, value, sample):
    text = "time;v\n" + f"{row}\n" * 3000
    result = server.command("import", "-", input=text)
    assert result.returncode == 1 and flag in result.stderr and not server.stored()
    server.output("import", flag, value, "-", input=text)
    assert server.stored() == {"v": [sample]}


def test_a_zone_and_a_code_page(server, tmp_path):
    path = tmp_path / "cities.csv"
    path.write_text("time,город,v\n2024-01-01 03:00,Москва,1\n", encoding="cp1251")
    server.output("import", "--timezone", "Europe/Moscow", "--encoding", "windows-1251", path)
    assert server.stored() == {"v{город=Москва}": [(1_704_067_200_000, 1)]}


def test_a_dry_run_sends_nothing_and_needs_no_server(server):
    text = "time,a,b\n1700000000,4,\n1700000060,,6\n"
    shown = run("import", "--dry-run", "--server", server.grpc, "-", input=text).stdout
    assert "Unix seconds" in shown and "b: 1 sample, from 6 at 2023-11-14T22:14:20Z" in shown
    assert not server.stored()
    server.stop()
    assert run("import", "--dry-run", "--server", server.grpc, "-", input=text).stdout == shown
