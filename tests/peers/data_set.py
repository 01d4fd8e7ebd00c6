"""Loads data sets: gzipped JSON lines, a series each, as VictoriaMetrics exports them.

    {"metric":{"__name__":"up"},"values":[1,"NaN"],"timestamps":[1700000000000,1700000005000]}
"""

import gzip
import json
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from . import Failure

Labels = tuple[tuple[str, str], ...]  # Sorted by name.
Times = NDArray[np.int64]  # Milliseconds since 1970.
Values = NDArray[np.float64]

FLEET = Path(__file__).with_name("fleet.jsonl.gz")


@dataclass(frozen=True)
class Series:
    """A series has at least one sample, and its times increase."""

    labels: Labels
    times: Times
    values: Values


@dataclass(frozen=True)
class DataSet:
    name: str
    series: list[Series]

    @property
    def sample_count(self) -> int:
        return sum(series.times.size for series in self.series)


def sorted_labels(labels: dict[str, str]) -> Labels:
    return tuple(sorted(labels.items()))


def load(path: Path) -> DataSet:
    found: dict[Labels, Series] = {}
    try:
        with gzip.open(path) as file:
            for number, line in enumerate(file, 1):
                if line.isspace():
                    continue
                try:
                    series = _decode(line)
                except (ValueError, TypeError, OverflowError) as error:
                    raise Failure(f"{path}, line {number}: {error}") from error
                if found.setdefault(series.labels, series) is not series:
                    raise Failure(f"{path}, line {number}: an earlier line has the same labels")
    except (OSError, EOFError, zlib.error) as error:
        raise Failure(f"reading {path}: {getattr(error, 'strerror', None) or error}") from error
    if not found:
        raise Failure(f"{path} holds no series")
    return DataSet(path.name.removesuffix(".jsonl.gz"), list(found.values()))


def _decode(line: bytes) -> Series:
    # An int would drop the sign of -0.
    match json.loads(line, parse_int=float):
        case {"metric": dict(labels), "timestamps": list(times), "values": list(values)}:
            if "__name__" not in labels or not all(isinstance(v, str) for v in labels.values()):
                raise ValueError('"metric" must have a __name__, and only strings')
            if not times or len(times) != len(values):
                raise ValueError(f"{len(times)} timestamps for {len(values)} values")
            series = Series(
                sorted_labels(labels),
                np.fromiter(map(int, times), np.int64),
                np.fromiter(map(float, values), np.float64),
            )
            if np.any(np.diff(series.times) <= 0):
                raise ValueError("the timestamps do not increase")
            return series
    raise ValueError('expected an object with "metric", "timestamps" and "values"')
