"""Run kernels on all cores, on our own threads: Numba's pools are unsafe in a server."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import lru_cache

Progress = Callable[[str, int, int], None]
"""Told the name of a stage, the work done and the total."""


def no_progress(stage: str, done: int, total: int) -> None:
    """Report nowhere."""


def core_count() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@lru_cache(maxsize=4)
def _helpers(process_id: int, count: int) -> ThreadPoolExecutor:
    """Threads start on demand and stay, as starting one takes as long as several searches.

    A forked child has none of its parent's, so each process has its own.
    """
    return ThreadPoolExecutor(count, "variegate-helper")


def run_chunks(
    work: Callable[[int, int], object],
    total: int,
    chunk: int,
    threads: int,
    stage: str = "",
    progress: Progress = no_progress,
) -> None:
    """Call `work(start, stop)` over `range(total)`, `chunk` at a time, on this thread and others.

    Only this thread calls `progress`.
    """
    starts = deque(range(0, total, chunk))

    def take_chunks(report: Progress) -> None:
        try:
            while (start := _take(starts)) is not None:
                stop = min(start + chunk, total)
                work(start, stop)
                if stop < total:
                    report(stage, stop, total)
        finally:
            starts.clear()  # After an error, the other threads stop too.

    submit = _helpers(os.getpid(), max(threads, core_count())).submit
    helpers = [submit(take_chunks, no_progress) for _ in range(min(threads, len(starts)) - 1)]
    try:
        take_chunks(progress)
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    if total:
        progress(stage, total, total)


def _take(starts: deque[int]) -> int | None:
    try:
        return starts.popleft()
    except IndexError:
        return None
