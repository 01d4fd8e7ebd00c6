import json
import time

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
