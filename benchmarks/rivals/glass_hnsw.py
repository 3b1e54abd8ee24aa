"""Glass: an HNSW graph that is searched on scalar codes, with prefetching tuned to the machine."""

import ctypes
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import glass

from benchmarks.rivals.base import Fetch, Floats, Rival, Setting

DEGREE, BUILD_LIST = 32, 200
VARIANTS = {
    "8-bit": ("SQ8U", ""),
    "8-bit, refined": ("SQ8U", "FP16"),
    "4-bit, refined": ("SQ4U", "FP16"),
}


class Engine(Rival):
    name = "Glass"
    effort_name = "ef"
    is_graph = True

    def variants(self) -> list[str]:
        return list(VARIANTS)

    def efforts(self, variant: str) -> tuple[int, int]:
        return 32, len(self.dataset.vectors)

    def distances(self, scores: Floats) -> Floats:
        if self.dataset.metric == "l2":
            return super().distances(scores)
        return scores + (self.dataset.metric == "cosine")

    def fetcher(self, setting: Setting) -> Fetch:
        with _quiet():
            searchers = self.stored(f"R={DEGREE}, the graph alone", self._build, self._load)

        def fetch(queries: Floats) -> Any:
            searchers[setting.variant].set_ef(setting.effort)
            return searchers[setting.variant].batch_search(queries, setting.fetch, 1)

        return fetch

    @property
    def _metric(self) -> str:
        return "L2" if self.dataset.metric == "l2" else "IP"

    def _build(self) -> Callable[[str], Any]:
        glass.set_num_threads(self.cache.threads)
        graph = glass.Index("HNSW", self._metric, "SQ8U", DEGREE, BUILD_LIST).build(self.points())
        return lambda path: graph.save(path)

    def _load(self, path: str) -> dict[str, Any]:
        """Only the graph is saved, so its bytes leave out the vectors."""
        glass.set_num_threads(1)
        searchers = {}
        for variant, codes in VARIANTS.items():
            searcher = glass.Searcher(glass.Graph(path), self.points(), self._metric, *codes)
            searcher.optimize(1)
            searchers[variant] = searcher
        return searchers


@contextmanager
def _quiet() -> Iterator[None]:
    """Glass prints its progress where the report goes."""
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
