"""Readings that no request brings."""

import mmap
import time
from pathlib import Path

from variegate.server.backends.protocol import Backend, LogClient, replica_of
from variegate.server.telemetry import metrics


class Vitals:
    """Of the process."""

    def __init__(self, recorder: metrics.Metrics) -> None:
        self._metrics = recorder
        self._cpu_seconds = 0.0

    def read(self) -> None:
        self._metrics.set(metrics.MEMORY, _private_memory())
        before, self._cpu_seconds = self._cpu_seconds, time.process_time()
        self._metrics.add(metrics.CPU.cell(), self._cpu_seconds - before)


def read_index(backend: Backend, recorder: metrics.Metrics, in_flight: int) -> None:
    recorder.set(metrics.IN_FLIGHT, in_flight)
    replica = replica_of(backend)
    recorder.set(metrics.LAG, replica.lag())
    recorder.set(metrics.UNFIT, replica.unfit is not None)
    if isinstance(backend, LogClient):
        report = backend.log_report()
        recorder.set(metrics.STALENESS, report.staleness)
        for kind, count in report.faults.items():
            recorder.add(metrics.LOG_FAULTS.cell(kind), count)
    size = backend.size()
    recorder.set(metrics.ITEMS, size.item_count)
    recorder.set(metrics.SIZE, size.size_bytes)
    recorder.set(metrics.PENDING, size.pending_count)


def _private_memory() -> int:
    """0 where there is no /proc."""
    try:
        _, resident, shared, *_ = map(int, Path("/proc/self/statm").read_text().split())
    except OSError:
        return 0
    return (resident - shared) * mmap.PAGESIZE
