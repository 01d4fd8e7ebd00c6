import json
import time
import urllib.parse

import influxdb
import pytest


@pytest.mark.parametrize("use_gzip", [False, True])
def test_the_python_client_delivers_known_values(server, use_gzip):
    host, port = server.http.split(":")
    client = influxdb.InfluxDBClient(host, port, database="any", gzip=use_gzip)
    client._session.trust_env = False
    assert client.ping()
    client.create_database("any")
    fields = {"idle": 0.1 + 0.2, "cores": 8, "up": True, "note": 'a "b",\nc=d'}
    point = {"measurement": "my cpu", "tags": {"a,b": "c=d e"}, "fields": fields}
    client.write_points([point | {"time": "2023-11-14T22:13:20.123Z"}])
    client.write_points([point | {"time": 1_700_000_060}], time_precision="s")
    assert server.stored() == {
        f"my cpu_{name}{{a,b=c=d e}}": [(1_700_000_000_123, value), (1_700_000_060_000, value)]
        for name, value in [("idle", 0.1 + 0.2), ("cores", 8), ("up", 1)]
    }
    assert server.metric('silverback_altered_input_total{what="string_field_skipped"}') == 2


def test_precisions_on_both_routes(server):
    units = {
        "ns": 3600 * 10**9,
        "us": 3600 * 10**6,
        "ms": 3_600_000,
        "s": 3600,
        "m": 60,
        "h": 1,
    }
    for route in ("/write?db=d&", "/api/v2/write?org=o&bucket=b&"):
        for unit, hour in units.items():
            line = f"m,unit={unit} v=7u {hour}\r\n"
            assert server.request("POST", f"{route}precision={unit}", line)[0] == 204
    assert server.stored() == {f"m_v{{unit={unit}}}": [(3_600_000, 7)] for unit in units}
    status, body = server.request("POST", "/write?precision=days", "m v=1 1")
    assert status == 400 and b"precision" in body


def test_a_quote_in_a_tag_opens_no_string(server):
    before = time.time() * 1000
    assert server.request("POST", "/write", 'job,n=a\\ "b v=1i\njob,n=c v=2i\n')[0] == 204
    assert server.last_values() == {'job_v{n=a "b}': 1, "job_v{n=c}": 2}
    assert before - 1 <= server.stored()["job_v{n=c}"][0][0] <= time.time() * 1000


@pytest.mark.parametrize("bad", ["m", "m v=", "m v=1x", "m,t v=1", 'm v="open', "m v=1 1.5"])
def test_a_bad_line_is_named_and_the_others_are_stored(server, bad):
    status, body = server.request("POST", "/write", f"# remark\na v=1 0\n{bad}\nb v=2 0\n")
    assert status == 400
    assert "partial write" in json.loads(body)["error"] and b"line 3" in body
    assert server.last_values() == {"a_v": 1, "b_v": 2}


def test_what_clients_ask_before_they_write(server):
    status, body = server.request("GET", "/health")
    assert status == 200 and json.loads(body)["status"] == "pass"
    assert server.request("GET", "/ping?verbose=true") == (200, b'{"version":"1.8.0"}')
    assert server.request("POST", "/api/v2/write?bucket=b", "")[0] == 204

    client = influxdb.InfluxDBClient(*server.http.split(":"))
    client._session.trust_env = False
    assert client.get_list_database() == [{"name": "silverback"}]
    client.switch_database('my "db"')
    assert client.get_list_database() == [{"name": 'my "db"'}]
    assert [policy["duration"] for policy in client.get_list_retention_policies()] == ["0s"]
    client.create_retention_policy("week", "7d", 1)

    def query(text):
        status, body = server.request("GET", "/query?" + urllib.parse.urlencode({"q": text}))
        return json.loads(body)["results"] if status == 200 else status

    created, shown = query(' create database"a;\\"b" ;\nShow  Databases;')
    assert created == {"statement_id": 0} and shown["series"][0]["name"] == "databases"
    assert "retention" in query("CREATE DATABASE a WITH DURATION 1d")[0]["messages"][0]["text"]
    for text in ("", "SELECT 1", "CREATE DATABASE a; DROP DATABASE a", "SHOW DATABASES;" * 300):
        assert query(text) == 400


def test_version_3_has_its_own_precisions(server):
    def write(parameters, lines):
        return server.request("POST", f"/api/v3/write_lp?db=d&{parameters}", lines)[0]

    units = {"second": 1, "millisecond": 10**3, "microsecond": 10**6, "nanosecond": 10**9}
    for unit, factor in units.items():
        assert write(f"precision={unit}", f"named,u={unit} v=1 {3600 * factor}") == 204
        assert write("no_sync=true", f"guessed,u={unit} v=1 {1_700_000_000 * factor}") == 204
        assert write("precision=auto", f"auto,u={unit} v=1 {-1_700_000_000 * factor}") == 204
    times = {"named": 3_600_000, "guessed": 1_700_000_000_000, "auto": -1_700_000_000_000}
    assert server.stored() == {
        f"{name}_v{{u={unit}}}": [(ms, 1)] for name, ms in times.items() for unit in units
    }
    assert write("accept_partial=false", "all v=1\nbad") == write("", "some v=1\nbad") == 400
    assert server.stored("some_v") and not server.stored("all_v")


def test_backslashes_are_as_the_manual_says(server):
    tags = {r"a\ b\,c\=d": "a b,c=d", r"C:\temp": r"C:\temp", r"\\host": r"\\host"}
    assert server.request("POST", "/write", "\n".join(f"m,t={tag} v=1" for tag in tags))[0] == 204
    assert sorted(server.ask("label/t/values")) == sorted(tags.values())
    assert server.request("POST", "/write", r"m,t=C:\ v=1")[0] == 400
