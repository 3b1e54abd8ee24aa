"""Prometheus metrics kept as plain numbers in shared memory, one row for each process.

prometheus-client's own metrics cost several microseconds an update, and its multiprocess mode
needs a writable folder that is set before import. It still writes the page.
"""

import ctypes
import multiprocessing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

Kind = Literal["counter", "histogram", "gauge_sum", "gauge_max"]
"""A gauge's kind says how the processes' values are merged."""


@dataclass(frozen=True, slots=True)
class Family:
    name: str
    kind: Kind
    help: str
    label_names: tuple[str, ...]
    cells: dict[tuple[str, ...], int]
    """For each set of label values, its first cell in a row."""
    buckets: tuple[float, ...]
    """A histogram has a cell for each, then one for larger values, then one for the sum."""

    def cell(self, *labels: str) -> int:
        return self.cells[labels]


class Layout:
    """Gives each series its place in a row."""

    def __init__(self) -> None:
        self.families: list[Family] = []
        self.width = 0

    def add(
        self,
        name: str,
        kind: Kind,
        help: str,
        labels: Mapping[str, Sequence[str]] | None = None,
        buckets: Sequence[float] = (),
    ) -> Family:
        labels = labels or {}
        cells = {}
        for values in product(*labels.values()):
            cells[values] = self.width
            self.width += len(buckets) + 2 if kind == "histogram" else 1
        self.families.append(Family(name, kind, help, tuple(labels), cells, tuple(buckets)))
        return self.families[-1]


class Ledger(Collector):
    """It may be passed to a spawned process. A replacement takes over the dead one's row."""

    def __init__(self, layout: Layout, processes: int) -> None:
        self._layout = layout
        size = processes * layout.width
        self._memory: Any = (
            multiprocessing.RawArray(ctypes.c_double, size) if processes > 1 else np.zeros(size)
        )

    def row(self, process: int) -> "memoryview[float]":
        return memoryview(self._rows()[process]).cast("B").cast("d")

    def clear_gauges(self, process: int) -> None:
        for family in self._layout.families:
            if family.kind.startswith("gauge"):
                self._rows()[process, list(family.cells.values())] = 0

    def collect(self) -> Iterator[Metric]:
        rows = self._rows().copy()
        sums, maxima = rows.sum(axis=0), rows.max(axis=0)
        for family in self._layout.families:
            yield _metric(family, maxima if family.kind == "gauge_max" else sums)

    def _rows(self) -> NDArray[np.float64]:
        return np.frombuffer(self._memory, np.float64).reshape(-1, self._layout.width)


def _metric(family: Family, row: NDArray[np.float64]) -> Metric:
    if family.kind == "histogram":
        histogram = HistogramMetricFamily(family.name, family.help, labels=family.label_names)
        bounds = [*map(floatToGoString, family.buckets), "+Inf"]
        for labels, cell in family.cells.items():
            counts = row[cell : cell + len(bounds)].cumsum().tolist()
            buckets = list(zip(bounds, counts, strict=True))
            histogram.add_metric(labels, buckets, float(row[cell + len(bounds)]))
        return histogram
    kind = CounterMetricFamily if family.kind == "counter" else GaugeMetricFamily
    metric = kind(family.name, family.help, labels=family.label_names)
    for labels, cell in family.cells.items():
        metric.add_metric(labels, float(row[cell]))
    return metric
