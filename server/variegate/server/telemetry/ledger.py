"""Prometheus metrics kept as plain numbers in shared memory, a row for each process and index.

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

from variegate.server.backends.directory import MAX_INDEXES

Kind = Literal["counter", "histogram", "gauge_sum", "gauge_max"]
"""A gauge's kind says how the processes' values are merged."""

_ROWS, _NAME = 2 * MAX_INDEXES, np.dtype("S64")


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
    is_of_process: bool
    """Otherwise each named index has its own series."""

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
        is_of_process: bool = False,
    ) -> Family:
        labels = labels or {}
        cells = {}
        for values in product(*labels.values()):
            cells[values] = self.width
            self.width += len(buckets) + 2 if kind == "histogram" else 1
        self.families.append(
            Family(name, kind, help, tuple(labels), cells, tuple(buckets), is_of_process)
        )
        return self.families[-1]


class Ledger(Collector):
    """It may be passed to a spawned process. A replacement takes over the dead one's rows."""

    def __init__(self, layout: Layout, processes: int) -> None:
        self._layout, self._processes, self._last_named = layout, processes, 0
        sizes = processes * _ROWS * layout.width * 8, processes * _ROWS * _NAME.itemsize
        self._memory: list[Any] = [
            multiprocessing.RawArray(ctypes.c_byte, size) if processes > 1 else np.zeros(size, "B")
            for size in sizes
        ]

    def row(self, process: int, number: int = 0) -> "memoryview[float]":
        return memoryview(self._rows()[process, number]).cast("B").cast("d")

    def name_rows(self, process: int, names: list[str]) -> "dict[str, memoryview[float]]":
        """Give each index a row. One that has one keeps it, and all others lose theirs."""
        own, wanted = self._names()[process], [name.encode() for name in names]
        own[~np.isin(own, wanted or [b""])] = b""
        for name in wanted:
            while name not in own:
                # In turn, as a dropped index's last calls may still write to its row.
                self._last_named = self._last_named % (_ROWS - 1) + 1
                if not own[self._last_named]:
                    self._rows()[process, self._last_named] = 0
                    own[self._last_named] = name
        return {name: self.row(process, own.tolist().index(name.encode())) for name in names}

    def clear_gauges(self, process: int) -> None:
        for family in self._layout.families:
            if family.kind.startswith("gauge"):
                self._rows()[process][:, list(family.cells.values())] = 0

    def collect(self) -> Iterator[Metric]:
        rows, names = self._rows(), self._names().copy()
        groups = {"": rows[:, 0].copy()}
        groups |= {name.decode(): rows[names == name] for name in sorted({*names.flat} - {b""})}
        sums = {name: group.sum(axis=0) for name, group in groups.items()}
        maxima = {name: group.max(axis=0) for name, group in groups.items()}
        for family in self._layout.families:
            yield _metric(family, maxima if family.kind == "gauge_max" else sums)

    def _rows(self) -> NDArray[np.float64]:
        return np.frombuffer(self._memory[0], np.float64).reshape(self._processes, _ROWS, -1)

    def _names(self) -> NDArray[np.bytes_]:
        return np.frombuffer(self._memory[1], _NAME).reshape(self._processes, _ROWS)


def _series(
    family: Family, rows: dict[str, NDArray[np.float64]]
) -> Iterator[tuple[tuple[str, ...], NDArray[np.float64]]]:
    """Each one's labels, and the cells from its first."""
    for name, row in rows.items():
        for labels, cell in family.cells.items():
            if name:
                if not family.is_of_process:
                    yield (*labels, name), row[cell:]
            elif len(rows) == 1 or family.is_of_process or row[cell]:
                yield labels, row[cell:]


def _metric(family: Family, rows: dict[str, NDArray[np.float64]]) -> Metric:
    # A series with no index has one label fewer. A histogram has no such series beside others.
    label_names = (*family.label_names, *(["index"] if len(rows) > 1 else []))
    if family.kind == "histogram":
        histogram = HistogramMetricFamily(family.name, family.help, labels=label_names)
        bounds = [*map(floatToGoString, family.buckets), "+Inf"]
        for labels, cells in _series(family, rows):
            buckets = list(zip(bounds, cells[: len(bounds)].cumsum().tolist(), strict=True))
            histogram.add_metric(labels, buckets, float(cells[len(bounds)]))
        return histogram
    kind = CounterMetricFamily if family.kind == "counter" else GaugeMetricFamily
    metric = kind(family.name, family.help, labels=label_names)
    for labels, cells in _series(family, rows):
        metric.add_metric(labels, float(cells[0]))
    return metric
