"""Every flag that an error of `import` advises settles the file."""

import json
import re
import shlex

from harness import ROOT

DAY = 86_400_000
T = 1_700_000_000
STATIONS = "".join(f"{T + i},7,1\n" for i in range(1001))
WHOLE = "".join(f"{T},1\n" for _ in range(1001))
ISO_DAYS = "".join("1970-01-01,1\n" for _ in range(1001))
GRID = "1970-01-01,{0},1\n1970-01-01,{1},2\n1970-01-02,{0},3\n1970-01-02,{1},4\n"


def records(*rows):
    return "".join(json.dumps({"time": "1970-01-01"} | row) + "\n" for row in rows)


# Each case is a file, words of its error, and for each advice the last sample of each series that
# is then stored. The user supplies what is in braces, and the rest of an advice is quoted from the
# error. V stands for a name that is unique to the run.
CASES = [
    (
        "time,V\n02/01/1970,1\n",
        "which part is the day",
        {"--date-order {dmy}": {"V": (DAY, 1)}, "--date-order {mdy}": {"V": (31 * DAY, 1)}},
    ),
    ("time,V\n70/01/02,1\n", "or ymd", {"--date-order {ymd}": {"V": (DAY, 1)}}),
    (
        f"time,V\n{ISO_DAYS}02/01/1970,2\n",
        "not written like the first dates",
        {"--date-order {dmy}": {"V": (DAY, 2)}},
    ),
    (
        "time;V\n1970-01-01;1,234\n",
        "may have a decimal mark",
        {"--decimal point": {"V": (0, 1234)}, "--decimal {comma}": {"V": (0, 1.234)}},
    ),
    (
        f'time,V\n{WHOLE}{T},"1,234"\n',
        "can be read in two ways",
        {"--decimal point": {"V": (T * 1000, 1234)}, "--decimal {comma}": {"V": (T * 1000, 1.234)}},
    ),
    (
        "time,V\n25570,1\n",
        "if it counts from 1970",
        {"--time-unit {s}": {"V": (25_570_000, 1)}, "--time-unit {excel}": {"V": (DAY, 1)}},
    ),
    (
        "time,V\n100000000,1\n100000001,2\n99999999,3\n",
        "too few digits",
        {"--time-unit {s}": {"V": (100_000_001_000, 2)}},
    ),
    (
        "at,V\n5,1\n",
        "name it with --time-column",
        {"--time-column {at} --time-unit {s}": {"V": (5000, 1)}},
    ),
    (
        "V,a,b\n1,1970-01-01,1970-01-02\n2,1970-01-02,1970-01-03\n3,1970-01-03,1970-01-04\n",
        "could both hold the times",
        {"--time-column {a}": {"V": (2 * DAY, 3)}, "--time-column {3}": {"V": (3 * DAY, 3)}},
    ),
    ("year,week,V\n1970,2,1\n", "ISO weeks", {"--time-column 1,2": {"V": (4 * DAY, 1)}}),
    (
        "Sampled,V\nUTC,degC\n1970-01-01,1\n",
        "could each be the header",
        {"--header-line {1}": {"V": (0, 1)}},
    ),
    (
        "Time (CET),V\n1970-01-01 01:00,1\n",
        "its times are in 'CET'",
        {"--timezone {Europe/Berlin}": {"V": (0, 1)}, "--timezone {+01:00}": {"V": (0, 1)}},
    ),
    (
        "date,lap,V\n1970-01-01,00:01,1\n",
        "may or may not be the time of day",
        {"--time-of-day 2": {"V": (60_000, 1)}, "--skip 2": {"V": (0, 1)}},
    ),
    (
        "date,time,V\n1970-01-01,0001,1\n",
        "without a colon",
        {
            "--time-of-day 2": {"V": (60_000, 1)},
            "--value 2": {"V": (0, 1)},
            "--skip 2": {"V": (0, 1)},
        },
    ),
    (
        "time,V,V,V\n1970-01-01,1,2,3\n",
        "two columns are named",
        {"--skip 3 --skip 4": {"V": (0, 1)}},
    ),
    (
        "time,V,x,Vb\n1970-01-01,1,2.5 ms,3.5%\n",
        "numbers with a unit",
        {
            "--value x --value Vb": {"V": (0, 1), "Vb": (0, 3.5)},
            "--label x --label Vb": {"V{Vb=3.5%,x=2.5 ms}": (0, 1)},
            "--skip x --skip Vb": {"V": (0, 1)},
        },
    ),
    ("time,V\n1970-01-01,on\n", "no column holds numbers", {"--value V": {"V": (0, 1)}}),
    (
        "time,heat,V\n1970-01-01,1,1\n1970-01-02,WU,2\n",
        "if the column holds codes",
        {"--label heat": {"V{heat=1}": (0, 1), "V{heat=WU}": (DAY, 2)}},
    ),
    (
        "time,depth,V\n" + GRID.format(0.5, 1.5),
        "would replace an earlier one",
        {
            "--label depth": {"V{depth=0.5}": (DAY, 3), "V{depth=1.5}": (DAY, 4)},
            "--value depth": {"V": (DAY, 4)},
        },
    ),
    (
        "time,issued,V\n" + GRID.format("1970-01-01T01:00Z", "1970-01-01T02:00Z"),
        "would replace an earlier one",
        {
            "--label issued": {
                "V{issued=1970-01-01T01:00Z}": (DAY, 3),
                "V{issued=1970-01-01T02:00Z}": (DAY, 4),
            },
            "--skip issued": {"V": (DAY, 4)},
        },
    ),
    (
        f"time,plot,V\n{STATIONS}{T},8,2\n",
        ":1003: this row would replace",
        {
            "--label plot": {"V{plot=7}": ((T + 1000) * 1000, 1), "V{plot=8}": (T * 1000, 2)},
            "--value plot": {"V": ((T + 1000) * 1000, 1)},
        },
    ),
    (
        "time,plot,V\n1970-01-01,7,1\n1970-01-01,8,2\n",
        "would replace an earlier one",
        {"--label plot": {"V{plot=7}": (0, 1), "V{plot=8}": (0, 2)}, "--value plot": {"V": (0, 2)}},
    ),
    (
        "time,plot,V\n1970-01-01,7,1\n1970-01-01,8,2\n1970-01-02,7,3\n",
        "If a column of numbers tells such rows apart",
        {"--label {plot}": {"V{plot=7}": (DAY, 3), "V{plot=8}": (0, 2)}},
    ),
    (
        "time,city,V\n1970-01-01,Москва,1\n",
        "name its code page",
        {"--encoding {windows-1251}": {"V{city=Москва}": (0, 1)}},
    ),
    (
        '{"at":"1970-01-02T00:00:00Z","V":1}\n',
        "name it with --time-column",
        {"--time-column {at}": {"V": (DAY, 1)}},
    ),
    (
        '{"time":"1970-01-02T00:00:00Z","timestamp":1700000000,"V":1}\n',
        "two times",
        {"--time-column {time}": {"V": (DAY, 1)}},
    ),
    ('{"time":5,"V":1}\n', "in the --time-unit", {"--time-unit {s}": {"V": (5000, 1)}}),
    (
        records({"cpu": 0, "V": 0.5}, {"cpu": 1, "V": 1.5}),
        "would replace each other",
        {
            "--label 'cpu'": {"V{cpu=0}": (0, 0.5), "V{cpu=1}": (0, 1.5)},
            "--value 'cpu'": {"V": (0, 1.5)},
        },
    ),
    (
        records(*({"a": a, "b": b, "V": 0.5} for a, b in [(1, 0), (2, 1), (3, 1)])),
        "would replace each other",
        {
            "--label 'b' --label 'a'": dict.fromkeys(
                ["V{a=1,b=0}", "V{a=2,b=1}", "V{a=3,b=1}"], (0, 0.5)
            ),
            "--value 'a' --value 'b'": {"V": (0, 0.5)},
        },
    ),
    (
        records({"V": 1, "w": 1.5}, {"V": 2, "w": "off", "time": "1970-01-02"}),
        "if it is a label",
        {"--label 'w'": {"V{w=1.5}": (0, 1), "V{w=off}": (DAY, 2)}},
    ),
    (records({"V": 1, "w": [1, 2]}), "neither text nor a number", {"--skip 'w'": {"V": (0, 1)}}),
    (
        records({"V": 1, "w": "21,5"}, {"V": 2, "w": "21,7", "time": "1970-01-02"}),
        "a unit or a comma",
        {
            "--label 'w'": {"V{w=21,5}": (0, 1), "V{w=21,7}": (DAY, 2)},
            "--skip 'w'": {"V": (DAY, 2)},
            "--decimal comma": {"V": (DAY, 2)},
        },
    ),
    (
        records({"V": "987"}, {"V": "1,234", "time": "1970-01-02"}),
        "is '1,234'",
        {"--decimal point": {"V": (DAY, 1234)}, "--decimal {comma}": {"V": (DAY, 1.234)}},
    ),
    (
        '{"metric":{},"values":[1],"timestamps":[5]}\n',
        'has no "__name__"',
        {"--metric {V}": {"V": (5, 1)}},
    ),
    (
        f'{{__name__="V"}} 1 {T}000\n{{__name__="V", p="C:\\dir"}} 2 {T}000\n',
        "--format",
        {"--format openmetrics": {"V": (T * 1000, 1), "V{p=C:\\dir}": (T * 1000, 2)}},
    ),
    (
        "V value=1 99999999\nV value=2 100000000\n",
        "another unit than the first",
        {"--time-unit {s}": {"V_value": (100_000_000_000, 2)}},
    ),
]


def test_every_advised_flag_settles_its_file(server, tmp_path):
    path, expected = tmp_path / "file", {}
    for case, (text, words, advices) in enumerate(CASES):
        for choice, (advice, samples) in enumerate(advices.items()):
            name = f"v{case}_{choice}"
            # Of the files here, only the Russian one differs from ASCII.
            path.write_text(text.replace("V", name), encoding="cp1251")
            first = server.command("import", "--dry-run", path)
            message = first.stderr or first.stdout.splitlines()[-1]
            assert words in message, text[:99]
            advised = set(re.findall(r"--[a-z-]+", message))
            assert advised == set(re.findall(r"--[a-z-]+", " ".join(advices))), message
            flags = advice.replace("V", name)
            for quoted in re.split(r" \{.*?\} ?", flags):
                assert quoted in message
            server.output("import", *shlex.split(re.sub("[{}]", "", flags)), path)
            expected |= {series.replace("V", name): last for series, last in samples.items()}
    stored = server.stored('{__name__=~"v[0-9].*"}')
    assert {series: samples[-1] for series, samples in stored.items()} == expected


def test_files_as_other_programs_write_them(server):
    inputs = ROOT / "tests/inputs"
    for name in ["months", "split-date", "perfmon-offset", "sadf-cpus", "stage-codes"]:
        server.output("import", inputs / f"{name}.csv")
    server.output("import", "--value", "Temperature", inputs / "grafana-units.csv")
    cut = server.command("import", inputs / "perfmon-cut-zone.csv")
    assert cut.returncode == 1 and "--timezone" in cut.stderr

    stored, ten = server.stored(), 1_710_410_400_000
    assert stored["Riders"] == [(1_672_531_200_000, 410), (1_675_209_600_000, 395)]
    assert stored["dust"] == [(1_673_654_400_000, 31), (1_673_658_000_000, 35)]
    assert stored[r"\\PC1\Memory\Available MBytes"] == [
        (1_710_397_800_000, 4100),
        (1_710_397_815_000, 4090),
    ]
    for cpu, value in [(-1, 15), (0, 10), (1, 20)]:
        assert stored[f"%user{{CPU={cpu},hostname=box}}"] == [(ten, value)]
    assert stored["Pace{Stage=1R}"] == [(ten + 120_000, 8.5)] and "Stage" not in stored
    assert stored["Temperature"] == [(ten, 12.5), (ten + 60_000, 12.8)]
