"""ScaNN: k-means leaves, 4-bit product codes, and reordering. Under a dot product, with SOAR."""

import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scann import ReorderType, scann_ops_pybind

from benchmarks.rivals.base import Fetch, Floats, Rival, Setting

VARIANTS = {
    "2.5√n leaves, 2 dimensions a code, int8 reordering": ReorderType.INT8,
    "2.5√n leaves, 2 dimensions a code, float reordering": ReorderType.FLOAT32,
}
LEAVES_PER_ROOT, DIMENSIONS_PER_CODE = 2.5, 2
"""On text embeddings, twice the leaves or half the codes were no quicker."""
SOAR_LAMBDA = 1.5
ANISOTROPIC_THRESHOLD = 0.2


class Engine(Rival):
    name = "ScaNN"
    effort_name = "leaves"

    def variants(self) -> list[str]:
        return list(VARIANTS)

    def efforts(self, variant: str) -> tuple[int, int]:
        return 30, self._leaves

    def distances(self, scores: Floats) -> Floats:
        return 1 - scores if self.dataset.metric == "cosine" else super().distances(scores)

    def fetcher(self, setting: Setting) -> Fetch:
        variant = setting.variant
        index = self.stored(variant, lambda: self._build(variant), scann_ops_pybind.load_searcher)

        def fetch(queries: Floats) -> tuple[NDArray[Any], Floats]:
            ids, scores = index.search_batched(
                queries, setting.fetch, setting.candidates, setting.effort
            )
            ids = ids.view(np.int32)
            if np.isnan(scores[:, -1]).any():  # ScaNN pads a short row with item 0.
                ids[np.isnan(scores)] = -1
            return ids, scores

        return fetch

    @property
    def _leaves(self) -> int:
        return math.ceil(LEAVES_PER_ROOT * math.sqrt(len(self.dataset.vectors)))

    def _build(self, variant: str) -> Callable[[str], None]:
        metric, leaves = self.dataset.metric, self._leaves
        measure = "squared_l2" if metric == "l2" else "dot_product"
        index = (
            scann_ops_pybind.builder(self.points(), 10, measure)
            .tree(
                leaves,
                1,
                min_partition_size=10,
                spherical=metric == "cosine",
                quantize_centroids=True,
                soar_lambda=None if metric == "l2" else SOAR_LAMBDA,
            )
            .score_ah(
                DIMENSIONS_PER_CODE, ANISOTROPIC_THRESHOLD if metric == "cosine" else math.nan
            )
            .reorder(10, VARIANTS[variant])
            .set_n_training_threads(self.cache.threads)
            .build()
        )

        def save(folder: str) -> None:
            os.mkdir(folder)
            index.serialize(folder, relative_path=True)

        return save
