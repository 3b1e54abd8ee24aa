"""Faiss's HNSW indexes over one data set."""

import time
from pathlib import Path
from typing import Any

import faiss
import numpy as np

from benchmarks.cache import Cache, Notes
from benchmarks.datasets import Dataset

LINKS = (16, 32)
"""Faiss's M."""
EF_CONSTRUCTION = 100


class FaissGraphs:
    """Flat and 8-bit indexes for each M, built or loaded when first asked for."""

    def __init__(self, dataset: Dataset, cache: Cache) -> None:
        self._dataset = dataset
        self._cache = cache
        self._indexes: dict[tuple[int, bool], Any] = {}
        # Under cosine, l2 between unit vectors loses less to 8-bit codes than a dot product does.
        self._metric = faiss.METRIC_INNER_PRODUCT if dataset.metric == "ip" else faiss.METRIC_L2
        self.queries = dataset.query_points.astype(np.float32)
        self.lossless = dataset.points.dtype == self._dataset.queries.dtype != np.float32
        """Whether 8-bit codes give the very distances that floats do."""

    def index(self, links: int, eight_bit: bool) -> Any:
        if (links, eight_bit) not in self._indexes:
            self._indexes[links, eight_bit] = (
                self._eight_bit(links)
                if eight_bit
                else faiss.read_index(str(self.saved(links)[0] / "flat.faiss"))
            )
            faiss.omp_set_num_threads(1)
        return self._indexes[links, eight_bit]

    def saved(self, links: int) -> tuple[Path, Notes]:
        """The flat index's cache entry, whose notes hold its build time and size."""

        def build(folder: Path) -> Notes:
            points = self._dataset.points.astype(np.float32, copy=False)
            faiss.omp_set_num_threads(self._cache.threads)
            start = time.perf_counter()
            index = faiss.IndexHNSWFlat(points.shape[1], links, self._metric)
            index.hnsw.efConstruction = EF_CONSTRUCTION
            index.add(points)
            seconds = self._cache.seconds_since(start)
            faiss.omp_set_num_threads(1)
            faiss.write_index(index, str(folder / "flat.faiss"))
            size = (folder / "flat.faiss").stat().st_size
            return {"seconds": seconds, "threads": self._cache.threads, "bytes": size}

        return self._cache.entry("faiss", [self._dataset.key, links, EF_CONSTRUCTION], build)

    def _eight_bit(self, links: int) -> Any:
        """The flat index's graph, which is at least as good as one built from codes."""
        points = self._dataset.points.astype(np.float32, copy=False)
        if not self.lossless:
            coding = faiss.ScalarQuantizer.QT_8bit
        elif self._dataset.points.dtype == np.uint8:
            coding = faiss.ScalarQuantizer.QT_8bit_direct
        else:
            coding = faiss.ScalarQuantizer.QT_8bit_direct_signed
        index: Any = faiss.IndexHNSWSQ(points.shape[1], coding, links, self._metric)
        index.train(points)
        index.storage.add(points)
        index.hnsw = self.index(links, eight_bit=False).hnsw
        index.ntotal = len(points)
        return index
