"""What Faiss's indexes have in common."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import faiss
import numpy as np

from benchmarks.rivals.base import Fetch, Rival, Setting


class FaissRival(Rival):
    @property
    def metric(self) -> Any:
        # Under cosine, l2 between unit vectors loses less to codes than a dot product does.
        return faiss.METRIC_INNER_PRODUCT if self.dataset.metric == "ip" else faiss.METRIC_L2

    @cached_property
    def eight_bit(self) -> Any:
        """The vectors at a byte a dimension, which loses nothing of vectors that are bytes."""
        coding = {
            np.uint8: faiss.ScalarQuantizer.QT_8bit_direct,
            np.int8: faiss.ScalarQuantizer.QT_8bit_direct_signed,
        }.get(self.dataset.points.dtype.type, faiss.ScalarQuantizer.QT_8bit)
        if self.dataset.query_points.dtype != self.dataset.points.dtype:
            coding = faiss.ScalarQuantizer.QT_8bit  # The direct codings round the queries too.
        points = self.points()
        index = faiss.IndexScalarQuantizer(points.shape[1], coding, self.metric)
        index.train(points)
        index.add(points)
        return index

    def filled(self, name: str, empty: Callable[[], Any]) -> Any:
        """An index from the cache, trained on the items and holding them."""

        def build() -> Callable[[str], object]:
            faiss.omp_set_num_threads(self.cache.threads)
            index, points = empty(), self.points()
            index.train(points)
            index.add(points)
            return lambda path: faiss.write_index(index, path)

        index = self.stored(name, build, faiss.read_index)
        faiss.omp_set_num_threads(1)
        return index


def fetcher(index: Any, setting: Setting, parameters: Any) -> Fetch:
    return lambda queries: index.search(queries, setting.fetch, params=parameters)[::-1]
