"""Run kernels on all cores, on our own threads: Numba's pools are unsafe in a server."""

import math
import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

Progress = Callable[[str, int, int], None]
"""Told the name of a stage, the work done and the total."""


def no_progress(stage: str, done: int, total: int) -> None:
    """Report nowhere."""


def core_count() -> int:
    """The cores that this process may run on, or fewer under a container's CPU quota."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return math.ceil(min(cores, cpu_quota()))


@lru_cache(maxsize=1)
def cpu_quota(root: Path = Path("/")) -> float:
    """In cores: the tightest limit on this process's control group, or on one above it."""
    quota, mounts = math.inf, root / "sys/fs/cgroup"
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = Path(path.lstrip("/"))
                # A container may see its own group at the top, whatever the path says.
                for folder in (group, *group.parents):
                    quota = min(quota, _quota_in(mounts / ("cpu" if controllers else "") / folder))
    return quota


def _quota_in(group: Path) -> float:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # Versions 2 and 1.
        with suppress(OSError, ValueError):  # No limit is "max" in one, and -1 in the other.
            limit, period = map(int, " ".join((group / name).read_text() for name in names).split())
            if limit > 0 and period > 0:
                return limit / period
    return math.inf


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
