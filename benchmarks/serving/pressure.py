"""A server under pressure: rising load, overload, batches, and costly calls beside quick ones."""

import time
from concurrent.futures import ThreadPoolExecutor

from benchmarks.harness import ours
from benchmarks.harness.memory import MIB, status_bytes
from benchmarks.harness.report import Row
from benchmarks.harness.servers import Process
from benchmarks.serving.generator import BATCH_SEARCH, OPEN_CALLS, SEARCH, Tally, run_load
from benchmarks.serving.workload import GROUP_SIZE, Workload, serialized
from variegate.v1.search_pb2 import BatchSearchRequest

LOADS = (0.1, 0.5, 0.75, 2.0)
QUICK_RATE, COSTLY_CALLS = 500, 60
COSTLY = {"k": 1024, "radius": 1e9, "k_prime": 16}


def latency_columns(tally: Tally) -> dict[str, object]:
    p50, p99 = tally.milliseconds()
    return {"Answered a second": tally.rate, "Refused": tally.refused, "p50, ms": p50, "p99": p99}


def loads(server: Process, workload: Workload, seconds: float) -> list[Row]:
    """But for the first two rows, calls are sent at a fixed rate, whatever comes back."""
    rows: list[Row] = []

    def offer(label: str, concurrency: int | None = None, rate: float | None = None) -> float:
        tally = run_load(
            server.address, SEARCH, workload.requests, seconds, concurrency=concurrency, rate=rate
        )
        memory = {"Private MiB": status_bytes(server.pid, "RssAnon") / MIB}
        rows.append({"k": workload.k, "Load": label, **latency_columns(tally), **memory})
        return tally.rate

    offer("one at a time", concurrency=1)
    peak = offer(f"the peak: {OPEN_CALLS} calls open", concurrency=OPEN_CALLS)
    for load in LOADS:
        offer(f"{load:.0%} of the peak", rate=load * peak)
    return rows


def batches(server: Process, engine: ours.Engine, workload: Workload, seconds: float) -> list[Row]:
    """Against the library's rate on one thread. The server may use every core."""
    requests = []
    for queries, arguments in workload.batches:
        request = BatchSearchRequest()
        request.search.ParseFromString(serialized(queries[0, :0], **arguments))
        request.queries.dimension = queries.shape[1]
        request.queries.values.extend(queries.ravel().tolist())
        requests.append(request.SerializeToString())
    local = len(requests) * GROUP_SIZE / engine.driver.batches(workload.batches)
    rows: list[Row] = []
    for calls in (1, 4):
        tally = run_load(server.address, BATCH_SEARCH, requests, seconds / 2, concurrency=calls)
        rate = tally.all_answered().rate * GROUP_SIZE
        row = {"k": workload.k, f"Calls of {GROUP_SIZE} open": calls, "Queries a second": rate}
        rows.append(row | {"Over `search_batch` on one thread": f"{rate / local:.2f}×"})
    return rows


def fairness(server: Process, workload: Workload, seconds: float) -> list[Row]:
    """The costly calls have a deadline of a second, which most of them miss."""
    costly = [serialized(query, **COSTLY) for query in workload.dataset.queries]
    with ThreadPoolExecutor(1) as background:
        alone = run_load(server.address, SEARCH, workload.requests, seconds, rate=QUICK_RATE)
        flood = background.submit(
            run_load, server.address, SEARCH, costly, seconds, concurrency=COSTLY_CALLS, timeout=1
        )
        beside = run_load(server.address, SEARCH, workload.requests, seconds, rate=QUICK_RATE)
    time.sleep(0.05)
    before = server.cpu_seconds()
    time.sleep(1)
    aftermath = {
        "Costly calls that expired": flood.result().refused,
        "ms of CPU in the next second": (server.cpu_seconds() - before) * 1e3,
    }
    return [
        {"Costly calls open": 0, **latency_columns(alone)},
        {"Costly calls open": COSTLY_CALLS, **latency_columns(beside), **aftermath},
    ]
