"""What an experiment measures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from benchmarks.exact.truth import Task
from benchmarks.harness.timing import Contender, Pass, interleaved

Key = TypeVar("Key")


@dataclass(frozen=True)
class Build:
    index: str
    seconds: float | None
    """None for an index that was built while the machine had other work."""
    cpu_seconds: float
    threads: int
    bytes_per_item: float


@dataclass(frozen=True)
class Result:
    """One contender on one case, set up for one recall."""

    case: str
    k: int
    k_prime: int | None
    target: float
    contender: str
    setting: str
    promises: bool
    recall: float
    far_recall: float
    """Of the quarter of the queries whose last true hit lies farthest away."""
    mean_us: float
    """The median of the passes' means, which one disturbed pass does not move."""
    p99_us: float | None
    distances: float | None
    estimates: float | None
    routes: dict[str, int]
    short_share: float
    broken_count: int

    @property
    def reached(self) -> bool:
        return self.recall >= self.target


def quickest(results: Sequence[Result]) -> Result:
    """Of those that reach their recall, or else the nearest miss."""
    return min(
        results, key=lambda each: (not each.reached, each.reached * each.mean_us, -each.recall)
    )


def measure(entries: Mapping[Key, tuple[Task, float, Contender]], passes: int) -> dict[Key, Result]:
    """Time contenders interleaved, each on its task and with its target recall."""
    timed = interleaved([contender for _, _, contender in entries.values()], passes)
    return {key: _scored(*entries[key], each) for key, each in zip(entries, timed, strict=True)}


def _scored(task: Task, target: float, contender: Contender, passes: Sequence[Pass]) -> Result:
    first, calls = passes[0], [seconds for each in passes for seconds in each.calls]
    recalls, reach = task.recalls(first.answers), task.reach()
    return Result(
        task.case.name,
        task.case.k,
        task.case.k_prime,
        target,
        contender.name,
        contender.setting,
        contender.promises,
        task.recall(first.answers),
        float(recalls[reach >= np.quantile(reach, 0.75, method="higher")].mean()),
        float(np.median([each.seconds for each in passes])) / len(recalls) * 1e6,
        float(np.quantile(calls, 0.99)) * 1e6 if calls else None,
        first.distances,
        first.estimates,
        first.routes,
        task.short_share(first.answers),
        task.broken_count(first.answers),
    )
