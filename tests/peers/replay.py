"""Turns the recording of one host into the remote-write traffic of many."""

import time
from collections import Counter
from dataclasses import dataclass

import numpy as np

from .data_set import DataSet, sorted_labels
from .wire import ScrapeEncoder

SCRAPE_SECONDS = 15
# By default, Prometheus puts at most this many samples in a request.
_REQUEST_SAMPLES = 2000


@dataclass(frozen=True)
class Replay:
    requests: list[bytes]  # In the order of sending.
    hosts: int
    scrapes: int
    series_count: int
    end: int  # Seconds since 1970, like `start`.

    @property
    def start(self) -> int:
        return self.end - self.scrapes * SCRAPE_SECONDS

    @property
    def sample_count(self) -> int:
        return self.series_count * self.scrapes


def build(recording: DataSet, hosts: int, scrapes: int, age_seconds: int = 120) -> Replay:
    """Encodes every request beforehand, so that the sender takes little CPU from the server."""
    # Series that came or went during the recording are left out.
    [(length, _)] = Counter(series.times.size for series in recording.series).most_common(1)
    steady = [series for series in recording.series if series.times.size == length]

    # Each recorded scrape is a row. Only its jitter is kept of its times.
    values = np.stack([series.values for series in steady], axis=1)
    elapsed = np.stack([series.times - series.times[0] for series in steady], axis=1)
    period = int(np.median(np.diff(steady[0].times)))
    lateness = elapsed - (elapsed + period // 2) // period * period

    senders = []
    for host in range(hosts):
        labels = [sorted_labels(dict(s.labels, instance=f"host-{host}")) for s in steady]
        for first in range(0, len(steady), _REQUEST_SAMPLES):
            columns = slice(first, first + _REQUEST_SAMPLES)
            senders.append((host, columns, ScrapeEncoder(labels[columns])))

    # VictoriaMetrics hides the latest half minute from queries, so by default end well before now.
    replay = Replay([], hosts, scrapes, hosts * len(steady), end=int(time.time()) - age_seconds)
    for scrape, second in enumerate(range(replay.start, replay.end, SCRAPE_SECONDS)):
        for host, columns, encoder in senders:
            # Hosts in step would share their values and times, which would flatter a codec.
            row = (37 * host + scrape) % length
            due = 1000 * second + 3001 + (487 * host) % 9000
            request = encoder.encode(due + lateness[row, columns], values[row, columns])
            replay.requests.append(request)
    return replay
