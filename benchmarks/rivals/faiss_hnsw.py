"""Faiss HNSW, which is what most users run."""

from functools import cached_property
from typing import Any

import faiss

from benchmarks.rivals.base import Fetch, Setting
from benchmarks.rivals.faiss_base import FaissRival, fetcher

LINKS, EF_CONSTRUCTION = 16, 100
VARIANTS = {
    "8-bit, unbounded queue": (True, False),
    "8-bit": (True, True),
    "floats": (False, True),
}
LONGEST_BOUNDED_QUEUE = 2048
"""That queue is scanned at every step, so past this length it is far the slower."""


class Engine(FaissRival):
    name = "Faiss HNSW"
    effort_name = "efSearch"
    is_graph = True

    def variants(self) -> list[str]:
        return list(VARIANTS)

    def efforts(self, variant: str) -> tuple[int, int]:
        return 64, LONGEST_BOUNDED_QUEUE if VARIANTS[variant][1] else len(self.dataset.vectors)

    def fetcher(self, setting: Setting) -> Fetch:
        eight_bit, bounded = VARIANTS[setting.variant]
        parameters = faiss.SearchParametersHNSW(efSearch=setting.effort, bounded_queue=bounded)
        return fetcher(self._on_codes if eight_bit else self._on_floats, setting, parameters)

    @cached_property
    def _on_floats(self) -> Any:
        def empty() -> Any:
            index = faiss.IndexHNSWFlat(self.dataset.vectors.shape[1], LINKS, self.metric)
            index.hnsw.efConstruction = EF_CONSTRUCTION
            return index

        return self.filled(f"M={LINKS}, efConstruction={EF_CONSTRUCTION}", empty)

    @cached_property
    def _on_codes(self) -> Any:
        """The same graph, which is at least as good as one built from codes."""
        graph = self._on_floats.hnsw
        index = faiss.IndexHNSW(self.eight_bit, LINKS)
        index.hnsw, index.ntotal = graph, self.eight_bit.ntotal
        return index
