"""A server that takes a steady stream of writes, beside searches."""

import itertools
import multiprocessing
import os
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from benchmarks.data.datasets import Dataset
from benchmarks.harness import ours
from benchmarks.harness.memory import MIB, status_bytes, watched
from benchmarks.harness.report import Row
from benchmarks.harness.servers import running
from benchmarks.serving.generator import SEARCH, Tally, run_load
from benchmarks.serving.workload import Workload
from variegate.client import Client, ServiceError

BATCH, STALL_SECONDS = 100, 1.0
SEARCH_RATE, MOST_IDLE_SECONDS = 300, 5.0
LAG_SHARE = 0.01
"""An item takes the vector and fields of one that was replaced this share of a lap before."""


def searched_during(
    built: Path, workload: Workload, method: str, rate: int, seconds: float, empty_bytes: int
) -> tuple[Row, Row]:
    """A row on the calls, and one on memory. Idle searches come before the writes."""
    spawn = multiprocessing.get_context("spawn")
    here, there = spawn.Pipe()
    # The pipe closes first, or after a failure the pool would wait for a writer that waits for it.
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, spawn) as writer, here:
        shutil.copytree(built, folder, dirs_exist_ok=True)
        os.sync()  # Or the copy would be written out beside the log.
        flags = "--allow-writes", "--max-connection-age", 0  # The generator never reconnects.
        with running("serve", folder, *flags) as server, Client(server.address) as client:

            def searches(seconds: float) -> Tally:
                requests = workload.requests
                return run_load(server.address, SEARCH, requests, seconds, rate=SEARCH_RATE)

            items = workload.dataset.rows(slice(None))
            writing = writer.submit(_write, there, server.address, items, method, rate, seconds)
            while not here.poll(0.1):  # Its start is not to disturb the searches.
                if writing.done():
                    writing.result()
            searches(min(seconds, 1))
            idle = searches(min(seconds, MOST_IDLE_SECONDS)).all_answered()
            size, before = client.describe().size_bytes, status_bytes(server.pid, "VmRSS")
            with watched(server.pid) as peaks:
                here.send("go")
                busy = searches(seconds)
                achieved, refused, batches = writing.result()
    (_, idle_p99), (_, busy_p99) = idle.milliseconds(), busy.milliseconds()
    calls = {
        "Write": method,
        "Seconds": seconds,
        "Offered a second": rate,
        "Held": achieved,
        "Batches refused": refused,
        f"Stalled over {STALL_SECONDS:g} s": sum(each > STALL_SECONDS for each in batches),
        "A batch: p50, ms": 1e3 * float(np.median(batches)),
        "Longest": 1e3 * max(batches),
        "Search p99, ms": busy_p99,
        "Idle": idle_p99,
        "Over idle": f"{busy_p99 / idle_p99:.2f}×",
        "Searches refused": busy.refused,
    }
    memory = {
        "Write": method,
        "The index": size / MIB,
        "Resident before": before / MIB,
        "Peak": peaks["resident"] / MIB,
        "Private peak": peaks["private"] / MIB,
        "Peak over the index": f"{peaks['resident'] / size:.2f}×",
        "A server of few items": empty_bytes / MIB,
        "Less that": f"{(peaks['resident'] - empty_bytes) / size:.2f}×",
    }
    return calls, memory


def _write(
    signals: "Connection", address: str, items: Dataset, method: str, rate: int, seconds: float
) -> tuple[float, int, list[float]]:
    """The items acknowledged a second, the batches refused, and the seconds that each took.

    Items trade vectors and fields, so that the data keeps its shape however long this runs.
    """
    random, count = np.random.default_rng(0), len(items.vectors)
    order, lag = random.permutation(count), max(1, round(LAG_SHARE * count))
    refused = 0
    batches: list[float] = []
    with Client(address, timeout=60) as client:
        signals.send("ready")
        signals.recv()
        began = time.perf_counter()
        for number in itertools.count():
            time.sleep(max(0.0, began + number * BATCH / rate - time.perf_counter()))
            laps, places = np.divmod(number * BATCH + np.arange(BATCH), count)
            ids, source = order[places], items.rows(order[(places - (laps + 1) * lag) % count])
            fields = ours.fields(source)
            if (start := time.perf_counter()) - began >= seconds and batches:
                break
            try:
                if method == "upsert":
                    client.upsert(ids, source.vectors, **fields)
                else:
                    client.update(ids, numbers={"log_bid": source.numbers["log_bid"]})
            except ServiceError:
                refused += 1
            batches.append(time.perf_counter() - start)
    return (len(batches) - refused) * BATCH / (start - began), refused, batches
