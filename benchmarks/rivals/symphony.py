"""SymphonyQG: a graph of items, with each node's neighbours' RaBitQ codes beside its edges."""

from collections.abc import Callable
from typing import Any

import numpy as np
from rabitqlib import SymqgIndex

from benchmarks.rivals.base import Fetch, Floats, Rival, Setting

DEGREE = 32
"""On text embeddings, degree 64 was slower, and 8-bit vectors were no quicker."""
LEAST_DIMENSION = 64


class Engine(Rival):
    name = "SymphonyQG"
    effort_name = "ef"
    is_graph = True

    def variants(self) -> list[str]:
        wide_enough = self.dataset.vectors.shape[1] >= LEAST_DIMENSION
        return [f"degree {DEGREE}, floats"] if wide_enough else []

    def efforts(self, variant: str) -> tuple[int, int]:
        return 32, len(self.dataset.vectors)

    def distances(self, scores: Floats) -> Floats:
        return scores - np.float32(1) if self.dataset.metric == "ip" else super().distances(scores)

    def fetcher(self, setting: Setting) -> Fetch:
        index = self.stored(setting.variant, self._build, SymqgIndex.load)
        return lambda queries: index.search(queries, setting.fetch, setting.effort, num_threads=1)

    def _build(self) -> Callable[[str], Any]:
        points = self.points()
        metric = "ip" if self.dataset.metric == "ip" else "l2"
        index = SymqgIndex(points.shape[1], max_degree=DEGREE, metric=metric, seed=0)
        index.add(points, num_threads=self.cache.threads)
        return lambda path: index.save(path)
