"""LotusFilter, which is the separation rule at k' = 1, from a table of all pairs nearer than C.

It filters the same fetch as Faiss's best setting. Where that runs out it fills the answer with
items that break the rule, and the report counts those answers.
"""

import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click
import faiss
import lotf
import numpy as np
from numpy.typing import NDArray

from benchmarks.cache import Cache, Notes
from benchmarks.cases import Ids
from benchmarks.datasets import Dataset
from benchmarks.results import Build
from benchmarks.rivals import faiss_hnsw
from benchmarks.rivals.faiss_graphs import LINKS
from benchmarks.timing import Contender
from benchmarks.truth import Task
from benchmarks.tuning import least_effort

MOST_TABLE_SECONDS = 90
"""Of CPU time."""
MOST_TABLE_BYTES = 2**31
SAMPLE_ITEMS = 200
PAIR_RECALL = 0.95
"""The share of the close pairs that the table's range searches must find."""


class Rival:
    def __init__(self, dataset: Dataset, cache: Cache) -> None:
        self._dataset = dataset
        self._cache = cache
        self._faiss = faiss_hnsw.Rival(dataset, cache)
        self._tables: dict[float, Any] = {}
        self._builds: list[Build] = []

    def contenders(self, task: Task, recall: float) -> list[Contender]:
        case = task.case
        # The table comes from the search index, so ρ must be the search metric.
        if case.separation is None or case.k_prime != 1 or self._dataset.metric == "ip":
            return []
        if case.separation not in self._tables:
            self._tables[case.separation] = self._table(case.separation)
        if (table := self._tables[case.separation]) is None:
            return []
        setting = self._faiss.finalists(task, recall)[0]
        fetch = self._faiss.fetcher(case, setting)

        def search(query: NDArray[np.float32]) -> Ids:
            distances, ids = fetch(query)
            if ids[0, -1] < 0:
                distances, ids = distances[ids >= 0][None], ids[ids >= 0][None]
            kept: Ids = table.filter(distances, ids, min(case.k, ids.shape[1]))[1][0]
            return kept

        queries = list(self._faiss.graphs.queries[:, None])
        return [Contender("LotusFilter", str(setting), search, queries)]

    def builds(self) -> list[Build]:
        return self._builds

    def _table(self, separation: float) -> Any:
        gap = self._dataset.squared_gap(separation)
        folder, notes = self._cache.entry(
            "lotus", [self._dataset.key, gap], partial(self._build, gap)
        )
        if "refused" in notes:
            click.echo(f"Skipping LotusFilter at C={separation:g}: {notes['refused']}.", err=True)
            return None
        self._builds.append(Build(f"LotusFilter's table for C={separation:g}", **notes))
        lists = np.split(np.load(folder / "pairs.npy"), np.load(folder / "offsets.npy")[1:-1])
        return lotf.CutoffTable.from_neighbor_lists(lists)

    def _build(self, gap: float, folder: Path) -> Notes:
        points = self._dataset.points.astype(np.float32, copy=False)
        index = self._faiss.graphs.index(LINKS[0], eight_bit=False)
        sample = points[:: max(1, len(points) // SAMPLE_ITEMS)].copy()
        scale = len(points) / len(sample)
        pair_count = len(index.storage.range_search(sample, gap)[2])
        if (size := 8 * pair_count * scale) > MOST_TABLE_BYTES:
            return {"refused": f"its table would take about {size / 2**30:.1f} GiB"}

        def range_search(x: NDArray[np.float32], thresh: float, ef: int) -> Any:
            parameters: Any = faiss.SearchParametersHNSW()
            parameters.efSearch = ef
            return index.range_search(x, thresh, params=parameters)

        ef = least_effort(
            lambda ef: len(range_search(sample, gap, ef)[2]) >= PAIR_RECALL * pair_count,
            guess=16,
            lowest=16,
            highest=faiss_hnsw.DEEP,
        )
        start = time.thread_time()
        range_search(sample, gap, ef)
        if (seconds := (time.thread_time() - start) * scale) > MOST_TABLE_SECONDS:
            return {"refused": f"its table would take about {seconds:.0f} s of CPU time"}

        faiss.omp_set_num_threads(self._cache.threads)
        start = time.perf_counter()
        searcher = SimpleNamespace(ntotal=len(points), range_search=partial(range_search, ef=ef))
        table = lotf.CutoffTable(points, searcher, gap, verbose=False)
        built = self._cache.seconds_since(start)
        faiss.omp_set_num_threads(1)
        np.save(folder / "pairs.npy", table.flattened_neighbors)
        np.save(folder / "offsets.npy", table.neighbor_offsets)
        size = table.flattened_neighbors.nbytes + table.neighbor_offsets.nbytes
        return {
            "seconds": built,
            "threads": self._cache.threads,
            "bytes_per_item": size / len(points),
        }
