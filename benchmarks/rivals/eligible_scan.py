"""A compiled scan of the items that pass a filter, whose list it is given for nothing."""

import numpy as np

from benchmarks import kernels
from benchmarks.cache import Cache
from benchmarks.cases import Ids
from benchmarks.datasets import Dataset, Vectors
from benchmarks.results import Build
from benchmarks.timing import Contender
from benchmarks.truth import Task

NAME = "Scan of the eligible"


class Rival:
    def __init__(self, dataset: Dataset, cache: Cache) -> None:
        self._dataset = dataset

    def contenders(self, task: Task, recall: float) -> list[Contender]:
        eligible = task.case.eligible(self._dataset)
        if eligible is None or task.case.k_prime is not None:
            return []
        points, inner_product = self._dataset.points, self._dataset.metric == "ip"
        count, scanned = min(task.case.k, len(eligible)), 0

        def search(query: Vectors) -> Ids:
            nonlocal scanned
            scanned += len(eligible)
            keys = kernels.scan(points, eligible, query, inner_product)
            best = np.argpartition(keys, count - 1)[:count]
            return eligible[best[np.argsort(keys[best])]]

        queries = list(self._dataset.query_points)
        return [Contender(NAME, "exact", search, queries, lambda: (scanned, 0))]

    def builds(self) -> list[Build]:
        return []
