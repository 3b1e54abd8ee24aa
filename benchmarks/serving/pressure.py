"""A server under pressure: batches, rising load, overload, and costly calls beside quick ones."""

import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from benchmarks.harness.servers import Process
from benchmarks.serving.generator import BATCH_SEARCH, OPEN_CALLS, SEARCH, run_load
from variegate.core import Index
from variegate.wire.requests import batch_request

BATCH = 64
ROUND_SECONDS = 0.5
LOADS = (0.1, 0.25, 0.5, 0.75, 2.0)
_QUICK_RATE, _COSTLY_CALLS = 500, 60


def peak_rate(server: Process, requests: list[bytes]) -> float:
    tally = run_load(server.address, SEARCH, requests, ROUND_SECONDS, concurrency=OPEN_CALLS)
    return tally.all_answered().rate


def measure_batch(server: Process, index: Index, queries: NDArray[Any], rounds: int) -> None:
    """Both sides may use every core."""
    batches = np.resize(queries, (max(1, len(queries) // BATCH), BATCH, queries.shape[1]))
    requests = [batch_request(rows, 100, {"k_prime": 1}).SerializeToString() for rows in batches]

    def local() -> float:
        began, done = time.perf_counter(), 0
        while (seconds := time.perf_counter() - began) < ROUND_SECONDS:
            index.search_batch(batches[done % len(batches)], 100, k_prime=1)
            done += 1
        return done * BATCH / seconds

    def remote(concurrency: int) -> float:
        tally = run_load(
            server.address, BATCH_SEARCH, requests, ROUND_SECONDS, concurrency=concurrency
        )
        return tally.all_answered().rate * BATCH

    for concurrency in (1, 4):
        pairs = [(remote(concurrency), local()) for _ in range(rounds)]
        click.echo(
            f"BatchSearch of {BATCH}, {concurrency} open: "
            f"{statistics.median(ours for ours, _ in pairs):,.0f} queries a second, "
            f"{statistics.median(ours / theirs for ours, theirs in pairs):.0%} of search_batch"
        )


def measure_load(server: Process, requests: list[bytes], rounds: int) -> None:
    """Calls are sent at a fixed rate, whatever comes back."""
    peak = statistics.median(peak_rate(server, requests) for _ in range(3))
    click.echo(f"With {OPEN_CALLS} calls open: {peak:,.0f} a second")
    click.echo("| Offered/s | Answered/s | Refused/s | p50 ms | p99 ms | Private MiB |")
    for load in LOADS:
        tally = run_load(server.address, SEARCH, requests, rounds / 2, rate=load * peak)
        p50, p99 = tally.milliseconds()
        memory = server.metric("variegate_private_memory_bytes") / 2**20
        click.echo(
            f"| {load * peak:,.0f} | {tally.rate:,.0f} | {tally.refused / tally.seconds:,.0f} "
            f"| {p50:.2f} | {p99:.2f} | {memory:.0f} |"
        )


def measure_fairness(server: Process, quick: list[bytes], costly: list[bytes], rounds: int) -> None:
    """The costly calls have a deadline of a second, which most of them miss."""
    seconds = rounds / 2
    with ThreadPoolExecutor(1) as background:
        alone = run_load(server.address, SEARCH, quick, seconds, rate=_QUICK_RATE)
        flood = background.submit(
            run_load, server.address, SEARCH, costly, seconds, concurrency=_COSTLY_CALLS, timeout=1
        )
        beside = run_load(server.address, SEARCH, quick, seconds, rate=_QUICK_RATE)
        answered, expired = len(flood.result().latencies), flood.result().refused
    time.sleep(0.05)
    before = server.cpu_seconds()
    time.sleep(1)
    for label, tally in (("alone", alone), (f"beside {_COSTLY_CALLS} costly calls", beside)):
        p50, p99 = tally.all_answered().milliseconds()
        click.echo(
            f"{_QUICK_RATE} quick searches a second {label}: p50 {p50:.2f}, p99 {p99:.2f} ms"
        )
    click.echo(
        f"Costly calls: {answered} answered, {expired} expired; "
        f"{(server.cpu_seconds() - before) * 1e3:.0f} ms of CPU in the second after the last"
    )
