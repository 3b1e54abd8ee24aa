"""What an experiment measures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from benchmarks.timing import Contender, interleaved
from benchmarks.truth import Task


@dataclass(frozen=True)
class Build:
    index: str
    seconds: float | None
    """None for an index that was built while the machine had other work."""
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
    recall: float
    mean_us: float
    p99_us: float
    distances: float | None
    estimates: float | None
    short_share: float
    broken_count: int

    @property
    def reached(self) -> bool:
        return self.recall >= self.target


def measure(
    task: Task, contenders: Mapping[float, Sequence[Contender]], passes: int
) -> list[Result]:
    """Time one task's contenders for every recall."""
    entries = [(task, target, each) for target, group in contenders.items() for each in group]
    return measure_together(entries, passes)


def measure_together(entries: Sequence[tuple[Task, float, Contender]], passes: int) -> list[Result]:
    """Time contenders interleaved. One that serves two recalls is timed once."""
    distinct = {(contender.name, contender.setting): contender for _, _, contender in entries}
    timings = dict(zip(distinct, interleaved(list(distinct.values()), passes), strict=True))
    results = []
    for task, target, contender in entries:
        timing = timings[contender.name, contender.setting]
        results.append(
            Result(
                task.case.name,
                task.case.k,
                task.case.k_prime,
                target,
                contender.name,
                contender.setting,
                task.recall(timing.answers),
                timing.mean * 1e6,
                timing.p99 * 1e6,
                timing.distances,
                timing.estimates,
                task.short_share(timing.answers),
                task.broken_count(timing.answers),
            )
        )
    return results
