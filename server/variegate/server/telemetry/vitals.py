"""Readings that no request brings."""

import mmap
import time
from pathlib import Path

from variegate.server.backends.protocol import Backend, LogClient, replica_of
from variegate.server.telemetry import metrics


class Vitals:
    def __init__(self, backend: Backend, recorder: metrics.Metrics) -> None:
        self._backend = backend
        self._metrics = recorder
        self._cpu_seconds = 0.0

    def read(self, in_flight: int) -> None:
        self._metrics.set(metrics.IN_FLIGHT, in_flight)
        self._metrics.set(metrics.MEMORY, _private_memory())
        before, self._cpu_seconds = self._cpu_seconds, time.process_time()
        self._metrics.add(metrics.CPU.cell(), self._cpu_seconds - before)
        replica = replica_of(self._backend)
        self._metrics.set(metrics.LAG, replica.lag())
        self._metrics.set(metrics.UNFIT, replica.unfit is not None)
        if isinstance(self._backend, LogClient):
            report = self._backend.log_report()
            self._metrics.set(metrics.STALENESS, report.staleness)
            for kind, count in report.faults.items():
                self._metrics.add(metrics.LOG_FAULTS.cell(kind), count)
        size = self._backend.size()
        self._metrics.set(metrics.ITEMS, size.item_count)
        self._metrics.set(metrics.SIZE, size.size_bytes)
        self._metrics.set(metrics.PENDING, size.pending_count)


def _private_memory() -> int:
    """0 where there is no /proc."""
    try:
        _, resident, shared, *_ = map(int, Path("/proc/self/statm").read_text().split())
    except OSError:
        return 0
    return (resident - shared) * mmap.PAGESIZE
