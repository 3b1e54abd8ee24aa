"""Run kernels on all cores, on our own threads: Numba's pools are unsafe in a server."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

Progress = Callable[[str, int, int], None]
"""Told the name of a stage, the work done and the total."""


def no_progress(stage: str, done: int, total: int) -> None:
    """Report nowhere."""


def core_count() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_chunks(
    work: Callable[[int, int], object],
    total: int,
    chunk: int,
    threads: int,
    stage: str = "",
    progress: Progress = no_progress,
) -> None:
    """Call `work(start, stop)` over `range(total)`, `chunk` at a time."""
    starts = range(0, total, chunk)

    def run(start: int) -> int:
        stop = min(start + chunk, total)
        work(start, stop)
        return stop

    if threads == 1 or len(starts) <= 1:
        for start in starts:
            progress(stage, run(start), total)
        return
    pool = ThreadPoolExecutor(min(threads, len(starts)))
    try:
        for done in pool.map(run, starts):
            progress(stage, done, total)
    finally:
        pool.shutdown(cancel_futures=True)
