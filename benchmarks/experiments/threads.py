"""Searches in several threads of one process, against as many separate processes."""

import itertools
import multiprocessing
import statistics
import time
from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import click
import numpy as np

from benchmarks.data.datasets import Vectors
from benchmarks.exact.cases import Case, color_cases
from benchmarks.harness import options
from variegate.core import Index


@options.experiment("threads")
@options.ks(100)
@options.k_primes(1)
@click.option("--workers", type=click.IntRange(2, 256), default=2, help="Threads, or processes.")
@click.option("--seconds", type=options.SECONDS, default=0.5, help="Of each pass.")
def command(
    run: options.Run,
    ks: Sequence[int],
    k_primes: Sequence[int],
    workers: int,
    seconds: float,
) -> None:
    """Throughput of threads against that of separate processes."""
    cases = run.chosen(color_cases(run.dataset, ks, k_primes))
    folder = run.engine().folder
    if run.preparing:
        return
    # Each worker starts elsewhere in the queries, so that none warms the CPU's cache for another.
    queries = run.dataset.queries
    shares = [np.roll(queries, i * len(queries) // workers, axis=0) for i in range(workers)]
    spawn = multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        threads = [stack.enter_context(ThreadPoolExecutor(1)) for _ in shares]
        processes = [stack.enter_context(ProcessPoolExecutor(1, spawn)) for _ in shares]

        def rate(executors: Sequence[Executor], case: Case, seconds: float) -> float:
            jobs = [
                executor.submit(_searches_per_second, folder, case, share, seconds)
                for executor, share in zip(executors, shares, strict=False)
            ]
            return sum(job.result() for job in jobs)

        teams: list[Sequence[Executor]] = [threads[:1], threads, processes]
        for case in cases:
            for team in teams:
                rate(team, case, seconds / 2)  # Loads, compiles and maps the index's pages.
            rates = [[rate(team, case, seconds) for team in teams] for _ in range(run.passes)]
            one, threaded, separate = map(statistics.median, zip(*rates, strict=True))
            run.report.row(
                "Searches a second",
                {
                    "Case": case.name,
                    "k": case.k,
                    "k'": case.k_prime,
                    "1 thread": one,
                    f"{workers} threads": threaded,
                    f"{workers} processes": separate,
                    "Threads over processes": f"{threaded / separate:.1%}",
                },
            )


@cache
def _loaded(folder: Path) -> Index:
    return Index.load(folder)


def _searches_per_second(folder: Path, case: Case, queries: Vectors, seconds: float) -> float:
    index, arguments, rows = _loaded(folder), case.arguments(), itertools.cycle(list(queries))
    count, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < seconds:
        index.search(next(rows), **arguments)
        count += 1
    return count / elapsed
