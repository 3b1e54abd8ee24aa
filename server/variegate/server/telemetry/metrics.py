"""What the server measures. Label values are fixed here, but for the names of indexes."""

import threading
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import grpc

from variegate.common.hits import ROUTES, Outcome
from variegate.server.telemetry.ledger import Family, Layout, Ledger

if TYPE_CHECKING:
    from variegate.server.codec.responses import Answer

_METHODS = (
    *("Search", "BatchSearch", "MultiSearch", "Describe", "Get", "Count", "Scan"),
    *("UpdateWhere", "DeleteWhere", "AddField", "DropField"),
    *("ListIndexes", "CreateIndex", "DropIndex", "SetAlias"),
    *("Upsert", "Update", "Delete", "Stamp", "Compact", "Reload"),
)
_CODES = (
    *("OK", "CANCELLED", "INVALID_ARGUMENT", "DEADLINE_EXCEEDED", "PERMISSION_DENIED"),
    *("RESOURCE_EXHAUSTED", "FAILED_PRECONDITION", "UNIMPLEMENTED", "INTERNAL", "UNAVAILABLE"),
    *("UNAUTHENTICATED", "UNKNOWN"),
)
_SECONDS = (
    *(20e-6, 40e-6, 60e-6, 80e-6, 100e-6, 150e-6, 200e-6, 300e-6, 400e-6, 500e-6, 750e-6),
    *(0.001, 0.0015, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10),
)
_COUNTS = (10, 30, 100, 300, 1e3, 3e3, 1e4, 3e4, 1e5, 3e5, 1e6, 1e7)
_RECALLS = (0.5, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.99, 1)
_CLASSES = {"rule": ("plain", "color", "caps", "separation"), "filtered": ("false", "true")}
RECALL_BANDS = ("0.9", "0.95", "0.99")

LAYOUT = Layout()
REQUESTS = LAYOUT.add(
    "variegate_requests_total",
    "counter",
    "Calls, by status.",
    {"method": _METHODS, "code": _CODES},
)
SEARCH_DURATION = LAYOUT.add(
    "variegate_search_duration_seconds",
    "histogram",
    "From accepting a Search to having its answer, with the wait for a worker.",
    buckets=_SECONDS,
)
BATCH_DURATION = LAYOUT.add(
    "variegate_batch_duration_seconds",
    "histogram",
    "From accepting a BatchSearch to having its answer.",
    buckets=_SECONDS,
)
DISTANCES = LAYOUT.add(
    "variegate_search_distances", "histogram", "Exact distances per query.", buckets=_COUNTS
)
ESTIMATES = LAYOUT.add(
    "variegate_search_estimates_total", "counter", "Distances estimated from compressed codes."
)
OUTCOMES = LAYOUT.add(
    "variegate_search_outcomes_total",
    "counter",
    "Queries, by why their hits end.",
    {"outcome": [outcome.name for outcome in Outcome]},
)
SEARCH_ROUTES = LAYOUT.add(
    "variegate_search_routes_total",
    "counter",
    "Queries, by what found their hits; mixed if a router's parts differed.",
    {"route": [route or "mixed" for route in ROUTES]},
)
COSTLY = LAYOUT.add(
    "variegate_search_costly_total", "counter", "Searches that went to the workers for costly ones."
)
PARTIAL = LAYOUT.add(
    "variegate_search_partial_total", "counter", "Queries answered without some shards."
)
RECALL = LAYOUT.add(
    "variegate_search_recall",
    "histogram",
    "Recall of sampled queries against the exact answer.",
    _CLASSES,
    _RECALLS,
)
CORRECTION = LAYOUT.add(
    "variegate_recall_correction",
    "gauge_max",
    "What the misses that callers allow are divided by, to meet the recall that they ask for.",
    {**_CLASSES, "recall": RECALL_BANDS},
)
RECALL_DROPPED = LAYOUT.add(
    "variegate_recall_samples_dropped_total",
    "counter",
    "Sampled queries that were not checked, for want of CPU or because the check failed.",
)
WRITE_DURATION = LAYOUT.add(
    "variegate_write_duration_seconds",
    "histogram",
    "From accepting a write to its being durable.",
    buckets=_SECONDS,
)
WRITTEN = LAYOUT.add(
    "variegate_written_items_total",
    "counter",
    "Items upserted, updated or deleted.",
    {"operation": ("upsert", "update", "delete")},
)
RELOADS = LAYOUT.add(
    "variegate_reloads_total", "counter", "Reloads, by result.", {"result": ("ok", "refused")}
)
ITEMS = LAYOUT.add("variegate_index_items", "gauge_max", "Items in the index.")
SIZE = LAYOUT.add("variegate_index_size_bytes", "gauge_max", "The index's size.")
PENDING = LAYOUT.add(
    "variegate_index_pending_rows", "gauge_max", "Rows written since the last compaction."
)
LAG = LAYOUT.add(
    "variegate_replica_lag_seconds",
    "gauge_max",
    "How long this replica has lacked a write that is in its log.",
)
UNFIT = LAYOUT.add("variegate_replica_unfit", "gauge_max", "1 while this replica refuses searches.")
STALENESS = LAYOUT.add(
    "variegate_replica_staleness_seconds",
    "gauge_max",
    "How long ago this replica last knew that it had every write in its log.",
)
LOG_FAULTS = LAYOUT.add(
    "variegate_log_faults_total",
    "counter",
    "Failed uses of the log, by cause.",
    {"kind": ("unavailable", "forbidden", "full", "lost", "mismatch", "snapshot")},
)
IN_FLIGHT = LAYOUT.add(
    "variegate_requests_in_flight", "gauge_sum", "Calls that are running or wait for a worker."
)
PROCESSES = LAYOUT.add(
    "variegate_processes", "gauge_sum", "Processes that are serving.", is_of_process=True
)
STARTS = LAYOUT.add(
    "variegate_process_starts_total",
    "counter",
    "Times that a process began to serve.",
    is_of_process=True,
)
CPU = LAYOUT.add(
    "variegate_cpu_seconds_total",
    "counter",
    "CPU time of the serving processes.",
    is_of_process=True,
)
MEMORY = LAYOUT.add(
    "variegate_private_memory_bytes",
    "gauge_sum",
    "Resident memory of the serving processes, without mapped files such as the index.",
    is_of_process=True,
)

_OUTCOME_CELLS: dict[float, int] = {
    outcome.value: OUTCOMES.cell(outcome.name) for outcome in Outcome
}
_ROUTE_CELLS: dict[float, int] = dict(enumerate(SEARCH_ROUTES.cells.values()))
_SEARCH_DURATION, _DISTANCES = SEARCH_DURATION.cell(), DISTANCES.cell()
_ESTIMATES, _PARTIAL = ESTIMATES.cell(), PARTIAL.cell()


def request_cell(method: str, code: grpc.StatusCode) -> int:
    return REQUESTS.cell(method, code.name if code.name in _CODES else "UNKNOWN")


class Metrics:
    """Writes one process's row of the ledger."""

    def __init__(self, row: "memoryview[float]") -> None:
        self._row = row
        self._lock = threading.Lock()

    def add(self, cell: int, amount: float = 1.0) -> None:
        with self._lock:
            self._row[cell] += amount

    def set(self, gauge: Family, value: float, *labels: str) -> None:
        self._row[gauge.cell(*labels)] = value

    def observe(self, histogram: Family, value: float, *labels: str) -> None:
        with self._lock:
            self._observe(histogram.cell(*labels), histogram.buckets, value)

    def record_searches(
        self, durations: list[float], answers: "list[Answer]", is_batch: bool = False
    ) -> None:
        """Some calls, and the answers to all their queries."""
        row, cell = self._row, BATCH_DURATION.cell() if is_batch else _SEARCH_DURATION
        distances = estimates = 0.0
        with self._lock:
            for seconds in durations:
                row[cell + bisect_left(_SECONDS, seconds)] += 1
            row[cell + len(_SECONDS) + 1] += sum(durations)
            for _, (_, outcome, distance_count, estimate_count, _, route, _, _), partial in answers:
                row[_DISTANCES + bisect_left(_COUNTS, distance_count)] += 1
                row[_OUTCOME_CELLS[outcome]] += 1
                row[_ROUTE_CELLS[route]] += 1
                distances, estimates = distances + distance_count, estimates + estimate_count
                if partial:
                    row[_PARTIAL] += 1
            row[_DISTANCES + len(_COUNTS) + 1] += distances
            row[_ESTIMATES] += estimates

    def record_write(self, operation: str, count: int, seconds: float) -> None:
        self.add(WRITTEN.cell(operation), count)
        self.observe(WRITE_DURATION, seconds)

    @contextmanager
    def counting_reload(self) -> Iterator[None]:
        try:
            yield
        except Exception:
            self.add(RELOADS.cell("refused"))
            raise
        self.add(RELOADS.cell("ok"))

    def _observe(self, cell: int, buckets: tuple[float, ...], value: float) -> None:
        self._row[cell + bisect_left(buckets, value)] += 1
        self._row[cell + len(buckets) + 1] += value


class ProcessMetrics(Metrics):
    """Writes a process's row with no name, which is the only one unless its indexes have names."""

    def __init__(self, ledger: Ledger, process: int) -> None:
        super().__init__(ledger.row(process))
        self._ledger, self._process = ledger, process

    def of_indexes(self, names: list[str]) -> dict[str, Metrics]:
        """The series of any other index end."""
        rows = self._ledger.name_rows(self._process, names)
        return {name: Metrics(row) for name, row in rows.items()}
