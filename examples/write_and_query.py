"""Writes an hour of readings to Silverback, and reads back their means by quarter hour."""

import sys

import grpc
from silverback.v1 import service_pb2 as api
from silverback.v1 import service_pb2_grpc, types_pb2

address = sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:9481"
server = service_pb2_grpc.TimeSeriesServiceStub(grpc.insecure_channel(address))

noon = 1_714_564_800_000
readings = types_pb2.TimeSeries(
    series=types_pb2.Series(name="temperature", labels={"room": "lab"}),
    times_ms=[noon + minute * 60_000 for minute in range(1, 61)],
    values=[20 + minute / 4 for minute in range(1, 61)],
)
reply = server.Write(api.WriteRequest(time_series=[readings]), timeout=10)
print("accepted", reply.summary.accepted_samples)

query = api.QueryRequest(
    selector='temperature{room="lab"}',
    range=types_pb2.TimeRange(start_ms=noon, end_ms=noon + 3_600_000),
    downsampling=api.Downsampling(step_ms=900_000, aggregation=api.AGGREGATION_AVG),
)
for response in server.Query(query, timeout=10):
    for result in response.time_series:
        print(result.series.labels["room"], list(result.values))
