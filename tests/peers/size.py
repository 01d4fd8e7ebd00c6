"""Measures the space that a data set takes once compacted, and whether it comes back exact."""

import numpy as np

from .data_set import DataSet, Series, sorted_labels
from .products import Product
from .report import Figures
from .server import Server, rows_of, running
from .wire import encode_histories

_REQUEST_SERIES = 20


def measure(product: Product, data: DataSet) -> Figures:
    with running(product) as server:
        for first in range(0, len(data.series), _REQUEST_SERIES):
            server.write(encode_histories(data.series[first : first + _REQUEST_SERIES]))
        server.compact()
        in_samples = server.metric(product.sample_bytes_metric)
        server.shut_down()
        elsewhere = server.disk_bytes() - in_samples
        # After a restart, the values can only come from what was just weighed.
        server.start()
        return {
            f"{data.name}: bytes a sample": in_samples / data.sample_count,
            f"{data.name}: values changed, of {data.sample_count:,}": _changed(server, data),
            f"{data.name}: rest of the folder, bytes a series": elsewhere / len(data.series),
        }


def _changed(server: Server, data: DataSet) -> int:
    """Counts the values that are lost or differ in any bit, apart from NaNs: JSON has one NaN."""
    before = int(min(series.times[0] for series in data.series)) // 1000 - 1
    after = int(max(series.times[-1] for series in data.series)) // 1000 + 1
    everything = '{__name__=~".+"}[%ds]' % (after - before)
    rows = rows_of(server.query("query", everything, time=after))
    points = {sorted_labels(row["metric"]): row["values"] for row in rows}
    return sum(_differences(series, points.get(series.labels, [])) for series in data.series)


def _differences(sent: Series, points: list[tuple[float, str]]) -> int:
    times = [round(1000 * seconds) for seconds, _ in points]
    bits = np.array([float(text) for _, text in points]).view(np.uint64)
    comparable = ~np.isnan(sent.values)
    wanted = zip(sent.times[comparable].tolist(), sent.values[comparable].view(np.uint64).tolist())
    return len(set(wanted).difference(zip(times, bits.tolist())))
