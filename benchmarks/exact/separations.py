"""Cases of the separation rule, whose C is set by how much of its walk the exact answer skips."""

from dataclasses import replace

import numpy as np

from benchmarks.data.cache import Cache
from benchmarks.data.datasets import Dataset
from benchmarks.exact import truth
from benchmarks.exact.cases import Case

SKIPS = {"separation": 0.5, "wide separation": 0.9}
"""The share of the items it walks that the exact answer is to skip."""
SAMPLE_QUERIES, DEPTH_PER_HIT, BISECTIONS = 100, 200, 10


def separated(dataset: Dataset, name: str, k: int, cache: Cache) -> Case:
    sample, case = dataset.asking(SAMPLE_QUERIES), Case(name, k, 1)
    key = [case.key(sample), SKIPS[name]]
    return replace(case, separation=cache.value("separation", key, lambda: _bisected(sample, case)))


def _bisected(dataset: Dataset, case: Case) -> float:
    depth = DEPTH_PER_HIT * case.k
    orders = np.stack([truth.nearest(keys, depth)[:depth] for keys in truth.rankings(dataset)])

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
