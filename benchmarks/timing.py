"""Times contenders in turn: one query a call, one thread, a whole pass of the queries each."""

import gc
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.cases import Ids
from variegate.common.hits import Hits

Answer = Hits | Ids

SECONDS_PER_CONTENDER = 2.0
"""A contender that has run this long sits out the later passes: its mean is steady by then."""
EVICTION_BYTES = 2**27


@dataclass(frozen=True)
class Contender:
    name: str
    setting: str
    search: Callable[[Any], Answer]
    queries: Sequence[Any]
    """Already in the form that `search` takes, so that no conversion is timed."""
    counters: Callable[[], tuple[int, int]] | None = None
    """Running totals of distances and estimates, where the answers do not carry them."""


@dataclass
class Timing:
    passes: list[NDArray[np.float64]] = field(default_factory=list)
    """Seconds per call."""
    answers: list[Ids] = field(default_factory=list)
    distances: float | None = None
    estimates: float | None = None

    @property
    def mean(self) -> float:
        """The median of the passes' means, which one disturbed pass does not move."""
        return float(np.median([calls.mean() for calls in self.passes]))

    @property
    def p99(self) -> float:
        return float(np.quantile(np.concatenate(self.passes), 0.99))


def interleaved(
    contenders: Sequence[Contender], passes: int, clock: Callable[[], float] = time.perf_counter
) -> list[Timing]:
    timings = [Timing() for _ in contenders]
    for _ in range(passes):
        for contender, timing in zip(contenders, timings, strict=True):
            if sum(calls.sum() for calls in timing.passes) < SECONDS_PER_CONTENDER:
                _run_pass(contender, timing, clock)
    return timings


@cache
def _eviction_buffer() -> NDArray[np.uint8]:
    return np.zeros(EVICTION_BYTES, np.uint8)


def _run_pass(contender: Contender, timing: Timing, clock: Callable[[], float]) -> None:
    search, answers, seconds = contender.search, [], []
    search(contender.queries[-1])  # Compiles, connects and allocates.
    # The contender before may have left these very queries' items in the CPU's caches.
    _eviction_buffer()[::64] += 1
    before = contender.counters() if contender.counters else None
    gc.disable()  # The answers kept for scoring would set off collections that no caller pays for.
    try:
        for query in contender.queries:
            start = clock()
            answer = search(query)
            seconds.append(clock() - start)
            answers.append(answer)
    finally:
        gc.enable()
    timing.passes.append(np.array(seconds))
    timing.answers = [answer.ids if isinstance(answer, Hits) else answer for answer in answers]
    counts = [(hits.distance_count, hits.estimate_count) for hits in answers if type(hits) is Hits]
    if contender.counters and before:
        totals = np.subtract(contender.counters(), before)
        timing.distances, timing.estimates = (totals / len(answers)).tolist()
    elif counts:
        timing.distances, timing.estimates = np.mean(counts, axis=0).tolist()
