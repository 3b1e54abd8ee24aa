"""The separation rule, against rivals with a greedy filter."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from benchmarks.data.datasets import Dataset
from benchmarks.exact import truth
from benchmarks.exact.cases import Case, Ids
from benchmarks.harness import options
from benchmarks.harness.contest import contest

SKIPS = {"skip-half": 0.5, "skip-nine-tenths": 0.9}
"""The share of the items it walks that the exact answer is to skip."""
SAMPLE_QUERIES = 100
DEPTH_PER_HIT = 200
BISECTIONS = 10


@options.experiment("separation")
@options.ks(20, 100)
@options.k_primes(1, 3)
@options.recall
@options.rival_names
@options.baseline
def command(run: options.Run, ks: Sequence[int], k_primes: Sequence[int], **flags: Any) -> None:
    """The separation rule, against rivals with a greedy filter.

    C is found so that the exact answer skips half, or nine tenths, of the items it walks.
    """
    cases = [Case(name, k, cap) for name in SKIPS for k in ks for cap in k_primes if cap < k]
    tasks = run.tasks(with_separations(run, run.chosen(cases)))
    contest(run, tasks, **flags)
    run.report.tables["Separations"] = [
        {
            "Case": task.case.name,
            "k": task.case.k,
            "k'": task.case.k_prime,
            "C": f"{task.case.separation:g}",
            "Skipped": f"{1 - (task.places >= 0).sum() / (task.places.max(axis=1) + 1).sum():.1%}",
        }
        for task in tasks
    ]


def with_separations(run: options.Run, cases: Sequence[Case]) -> list[Case]:
    """Each case with the C that skips the share that its name says."""
    sample = replace(run.dataset, queries=run.dataset.queries[:SAMPLE_QUERIES])

    @cache
    def orders() -> Ids:
        depth = DEPTH_PER_HIT * max(case.k for case in cases)
        return np.stack([truth.nearest(keys, depth)[:depth] for keys in truth.rankings(sample)])

    def separation(case: Case) -> Any:
        key = [case.key(sample), SKIPS[case.name]]
        return run.cache.value("separation", key, lambda: _separation(sample, case, orders()))

    return [replace(case, separation=separation(case)) for case in cases]


def _separation(dataset: Dataset, case: Case, orders: Ids) -> float:
    """The C at which the walks over these orders skip the case's share of their items."""
    orders = np.ascontiguousarray(orders[:, : DEPTH_PER_HIT * case.k])

    def skips_too_few(separation: float) -> bool:
        places = replace(case, separation=separation).walk(dataset)(orders)
        walked = np.where(places[:, -1] < 0, orders.shape[1], places[:, -1] + 1)
        return bool(1 - np.count_nonzero(places >= 0) / walked.sum() < SKIPS[case.name])

    # At twice the usual ρ across a whole order, a walk keeps next to nothing.
    first, last = (dataset.diversity_points[orders[:, end]] for end in (0, -1))
    across = np.square(first.astype(np.float64) - last).sum(axis=1)
    low, high = 0.0, 2 * dataset.separation_at(float(np.median(across)))
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if skips_too_few(middle) else (low, middle)
    return float(f"{high:.4g}")
