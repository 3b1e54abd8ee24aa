"""The separation rule, against Faiss with a greedy filter and LotusFilter."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from benchmarks import options, truth
from benchmarks.cases import Case, Ids
from benchmarks.contest import contest, contest_options
from benchmarks.datasets import Dataset

SKIPS = {"skip-half": 0.5, "skip-nine-tenths": 0.9}
"""The share of the items it walks that the exact answer is to skip."""
SAMPLE_QUERIES = 200
DEPTH_PER_HIT = 200
BISECTIONS = 10


@options.experiment("separation")
@options.ks(20, 100)
@options.k_primes(1, 3)
@options.recalls(0.95)
@contest_options("faiss", "lotus")
def command(run: options.Run, ks: Sequence[int], k_primes: Sequence[int], **flags: Any) -> None:
    """The separation rule, against Faiss and LotusFilter.

    C is found so that the exact answer skips half, or nine tenths, of the items it walks.
    """
    dataset = replace(run.dataset, colors={})
    sample = replace(dataset, queries=dataset.queries[:SAMPLE_QUERIES])

    @cache
    def orders() -> list[Ids]:
        return [truth.nearest(keys, DEPTH_PER_HIT * max(ks)) for keys in truth.rankings(sample)]

    def with_separation(case: Case) -> Case:
        _, notes = run.cache.entry(
            "separation",
            [case.key(sample), SKIPS[case.name]],
            lambda _: {"separation": _separation(dataset, case, orders())},
        )
        return replace(case, separation=notes["separation"])

    cases = [Case(name, k, cap) for name in SKIPS for k in ks for cap in k_primes if cap < k]
    cases = [with_separation(case) for case in run.chosen(cases)]
    tasks = contest(replace(run, dataset=dataset), cases, **flags)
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


def _separation(dataset: Dataset, case: Case, orders: Sequence[Ids]) -> float:
    """The C at which the walks over these orders skip the case's share of their items."""
    orders = [ids[: DEPTH_PER_HIT * case.k] for ids in orders]

    def skips_too_few(separation: float) -> bool:
        walk = replace(case, separation=separation).walk(dataset)
        walks = [(walk(ids), ids) for ids in orders]
        kept = sum(len(places) for places, _ in walks)
        walked = sum(places[-1] + 1 if len(places) == case.k else len(ids) for places, ids in walks)
        return bool(1 - kept / walked < SKIPS[case.name])

    # At twice the usual ρ across a whole order, a walk keeps next to nothing.
    first, last = (dataset.diversity_points[[ids[end] for ids in orders]] for end in (0, -1))
    across = np.square(first.astype(np.float64) - last).sum(axis=1)
    low, high = 0.0, 2 * dataset.separation_at(float(np.median(across)))
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if skips_too_few(middle) else (low, middle)
    return float(f"{high:.4g}")
