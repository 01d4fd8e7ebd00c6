"""Every statistic tells the live series from all."""

import time


def test_each_statistic_counts_the_live_series(server, api, stub):
    now = int(time.time() * 1000)
    series = [([("__name__", "m"), ("n", str(n))], [(now, 1)]) for n in range(3)]
    assert server.remote_write(*series)[0] == 204
    server.restart()
    assert "3 series (3 live)" in server.log.read_text()
    assert server.metric("silverback_live_series") == server.metric("silverback_series") == 3
    assert stub.GetStats(api.GetStatsRequest(), wait_for_ready=True).live_series_count == 3
    assert "Live      3 series\n" in server.output("stats")
    assert server.ask("status/storage")["liveSeries"] == 3
    assert server.ask("status/tsdb", live="true") == server.ask("status/tsdb")
    status, body = server.request("GET", "/api/v1/status/tsdb?live=perhaps")
    assert status == 400 and b"live" in body
