"""Times contenders in turn, by the CPU time of one thread, a whole pass of the queries each."""

import gc
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

SECONDS_PER_CONTENDER = 1.0
"""A contender that has run this long sits out the later passes: its mean is steady by then."""
FAR_BEHIND, SECONDS_IF_FAR_BEHIND = 1.6, 0.2
"""So, much sooner, does a rival that takes this many times as long as the quickest rival."""
EVICTION_BYTES = 2**26

T = TypeVar("T")


@dataclass
class Pass:
    """All the queries, asked once."""

    seconds: float
    answers: list[NDArray[np.int64]]
    calls: list[float] = field(default_factory=list)
    """The seconds of each, unless there was one call for them all."""
    distances: float | None = None
    estimates: float | None = None
    routes: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Contender:
    name: str
    setting: str
    run: Callable[[], Pass]
    promises: bool = False
    """True of Variegate, which fails the run if an answer breaks the rule; false of a rival."""


def interleaved(contenders: Sequence[Contender], passes: int) -> list[list[Pass]]:
    done: list[list[Pass]] = [[] for _ in contenders]
    quickest = float("inf")
    for _ in range(passes):
        for contender, its_passes in zip(contenders, done, strict=True):
            seconds = [each.seconds for each in its_passes]
            behind = not contender.promises and min(seconds, default=0) > FAR_BEHIND * quickest
            if sum(seconds) < (SECONDS_IF_FAR_BEHIND if behind else SECONDS_PER_CONTENDER):
                its_passes.append(contender.run())
                if not contender.promises:
                    quickest = min(quickest, its_passes[-1].seconds)
    return done


def clocked(work: Callable[[], T]) -> tuple[T, tuple[float, float]]:
    """What it returns, with its seconds on the clock, and those of all this process's threads."""
    start, cpu_start = time.perf_counter(), time.process_time()
    done = work()
    return done, (time.perf_counter() - start, time.process_time() - cpu_start)


def in_batch(search: Callable[[Any], Any], queries: NDArray[Any]) -> tuple[float, Any]:
    """The seconds that one call takes for all the queries, and what it returns."""
    search(queries[:1])  # Compiles, connects and allocates.
    with _from_cold():
        answers, (_, cpu_seconds) = clocked(lambda: search(queries))
        return cpu_seconds, answers


def one_by_one(calls: Iterable[Callable[[], Any]]) -> tuple[list[float], list[Any]]:
    """The seconds that each call takes, and what it returns. Producing the calls is not timed."""
    seconds, answers = [], []
    with _from_cold():
        for call in calls:
            start = time.process_time()
            answer = call()
            seconds.append(time.process_time() - start)
            answers.append(answer)
    return seconds, answers


@cache
def _eviction_buffer() -> NDArray[np.uint8]:
    return np.zeros(EVICTION_BYTES, np.uint8)


@contextmanager
def _from_cold() -> Iterator[None]:
    # The contender before may have left these very queries' items in the CPU's caches.
    _eviction_buffer()[::64] += 1
    gc.disable()  # The answers kept for scoring would set off collections that no caller pays for.
    try:
        yield
    finally:
        gc.enable()
