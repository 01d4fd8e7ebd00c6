"""Native histograms in the JSON of the query API."""

from histograms import CUSTOM_SCHEMA, Histogram, write


def test_histograms_are_written_as_prometheus_writes_them(server):
    exponential = Histogram({0: 1, 1: 2}, {2: 3}, 0.5, schema=1, zero_count=4, zero_threshold=0.75)
    custom = Histogram({0: 1, 2: 5}, sum=7.0, schema=CUSTOM_SCHEMA, bounds=(-1, 0.5))
    samples = [(0, exponential), (1000, 2.0), (2000, custom), (2500, Histogram())]
    assert write(server, ({"__name__": "h"}, samples)) == (204, "")

    buckets = [
        [1, "-2", "-1.414213562373095", "3"],
        [3, "-0.75", "0.75", "4"],
        [0, "0.75", "1", "1"],
        [0, "1", "1.414213562373095", "2"],
    ]
    first = [0, {"count": "10", "sum": "0.5", "buckets": buckets}]
    metric = {"__name__": "h"}
    assert server.ask("query", query="h", time=0)["result"] == [
        {"metric": metric, "histogram": first}
    ]

    buckets = [[3, "-Inf", "-1", "1"], [0, "0.5", "+Inf", "5"]]
    later = [[2, {"count": "6", "sum": "7", "buckets": buckets}], [2.5, {"count": "0", "sum": "0"}]]
    assert server.ask("query", query="h[1m]", time=3)["result"] == [
        {"metric": metric, "values": [[1, "2"]], "histograms": [first, *later]}
    ]
