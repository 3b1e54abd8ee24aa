"""Faiss IVF-PQ FastScan: k-means cells, 4-bit product codes, and refinement."""

import math
from typing import Any

import faiss

from benchmarks.rivals.base import Fetch, Setting
from benchmarks.rivals.faiss_base import FaissRival, fetcher

CELLS_PER_ROOT = 2.5
TRAINING_ITEMS_PER_CELL = 64
EIGHT_BIT, FLOATS = "8-bit refinement", "float refinement"


class Engine(FaissRival):
    name = "Faiss IVF-PQ"
    effort_name = "nprobe"

    def variants(self) -> list[str]:
        return [EIGHT_BIT, FLOATS]

    def efforts(self, variant: str) -> tuple[int, int]:
        return 40, self._cells

    def fetcher(self, setting: Setting) -> Fetch:
        index = self.filled(self._recipe, self._empty)
        if setting.variant == EIGHT_BIT:
            index = faiss.IndexRefine(index.base_index, self.eight_bit)
        parameters = faiss.IndexRefineSearchParameters(
            k_factor=(setting.candidates + 0.5) / setting.fetch,
            base_index_params=faiss.SearchParametersIVF(nprobe=setting.effort),
        )
        return fetcher(index, setting, parameters)

    @property
    def _cells(self) -> int:
        return math.ceil(CELLS_PER_ROOT * math.sqrt(len(self.dataset.vectors)))

    @property
    def _recipe(self) -> str:
        dimension = self.dataset.vectors.shape[1]
        return f"IVF{self._cells},PQ{dimension if dimension % 2 else dimension // 2}x4fs,RFlat"

    def _empty(self) -> Any:
        index = faiss.index_factory(self.dataset.vectors.shape[1], self._recipe, self.metric)
        clustering = faiss.extract_index_ivf(index).cp
        clustering.min_points_per_centroid = 1
        clustering.max_points_per_centroid = TRAINING_ITEMS_PER_CELL
        return index
