"""zvec's `group_by_query` on its HNSW index, which is the colour rule at k' = 1."""

import time
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import zvec

from benchmarks.cache import Cache, Notes, fingerprint
from benchmarks.cases import Ids
from benchmarks.datasets import Dataset
from benchmarks.results import Build
from benchmarks.timing import Contender, interleaved
from benchmarks.truth import Task
from benchmarks.tuning import least_effort

LINKS, EF_CONSTRUCTION = 16, 100
INSERT_BATCH = 1000
MOST_EF = 2048
"""zvec refuses more."""
GUESSING_QUERIES = 30


@cache
def _start() -> None:
    zvec.init(query_threads=1, log_level=zvec.LogLevel.ERROR)


class Rival:
    def __init__(self, dataset: Dataset, cache: Cache) -> None:
        _start()
        self._dataset = dataset
        self._cache = cache
        self._fields = {name: f"field{place}" for place, name in enumerate(dataset.colors)}
        self._builds: list[Build] = []

    def contenders(self, task: Task, recall: float) -> list[Contender]:
        if task.case.color is None or task.case.k_prime != 1:
            return []
        key = [task.case.key(task.dataset), recall]
        _, notes = self._cache.entry("zvec-settings", key, lambda _: self._tune(task, recall))
        return [self._contender(task, notes["ef"])]

    def builds(self) -> list[Build]:
        return self._builds

    def _tune(self, task: Task, recall: float) -> Notes:
        ef = task.case.k
        for count in (GUESSING_QUERIES, len(task.reference)):

            def reaches(ef: int, count: int = count) -> bool:
                contender = self._contender(task, ef)
                answers: list[Any] = [contender.search(row) for row in contender.queries[:count]]
                return task.recall(answers) >= recall

            ef = least_effort(reaches, ef, task.case.k, MOST_EF)
        # A larger ef can be quicker: it spares the slower search for groups that are still missing.
        efs = sorted({min(MOST_EF, round(ef * multiple)) for multiple in (1, 1.5, 2, 4)})
        racers = [self._contender(task, each) for each in efs]
        racers = [replace(racer, queries=racer.queries[:GUESSING_QUERIES]) for racer in racers]
        seconds = [timing.mean for timing in interleaved(racers, 2, time.process_time)]
        return {"ef": efs[int(np.argmin(seconds))]}

    def _contender(self, task: Task, ef: int) -> Contender:
        collection, field = self._collection, self._fields[task.case.color or ""]
        parameters = zvec.HnswQueryParam(ef=ef)

        def search(query: Any) -> Ids:
            groups = collection.group_by_query(query, field, task.case.k, 1, output_fields=[])
            return np.array([int(group.docs[0].id) for group in groups], np.int64)

        queries = [
            zvec.Query(field_name="vector", vector=row, param=parameters)
            for row in self._dataset.query_points.astype(np.float32)
        ]
        return Contender("zvec", f"ef={ef}", search, queries)

    @cached_property
    def _collection(self) -> Any:
        key = [self._dataset.key, [fingerprint(codes) for codes in self._dataset.colors.values()]]
        folder, notes = self._cache.entry("zvec", key, self._build)
        self._builds.append(
            Build(f"zvec HNSW, M={LINKS}, efConstruction={EF_CONSTRUCTION}", **notes)
        )
        return zvec.open(str(folder / "collection"), zvec.CollectionOption(read_only=True))

    def _build(self, folder: Path) -> Notes:
        points = self._dataset.points.astype(np.float32, copy=False)
        graph = zvec.HnswIndexParam(
            metric_type=zvec.MetricType.IP if self._dataset.metric == "ip" else zvec.MetricType.L2,
            m=LINKS,
            ef_construction=EF_CONSTRUCTION,
        )
        schema = zvec.CollectionSchema(
            name="items",
            fields=[zvec.FieldSchema(name, zvec.DataType.INT32) for name in self._fields.values()],
            vectors=zvec.VectorSchema(
                "vector", zvec.DataType.VECTOR_FP32, points.shape[1], index_param=graph
            ),
        )
        # An item with no value shares a colour with nothing, so it gets a group of its own.
        groups = {
            self._fields[name]: np.where(codes > 0, codes, -1 - np.arange(len(codes))).tolist()
            for name, codes in self._dataset.colors.items()
        }
        start = time.perf_counter()
        collection = zvec.create_and_open(str(folder / "collection"), schema)
        for first in range(0, len(points), INSERT_BATCH):
            collection.insert(
                [
                    zvec.Doc(
                        id=str(row),
                        vectors={"vector": points[row]},
                        fields={name: values[row] for name, values in groups.items()},
                    )
                    for row in range(first, min(first + INSERT_BATCH, len(points)))
                ]
            )
        collection.optimize(zvec.OptimizeOption(concurrency=self._cache.threads))
        seconds = self._cache.seconds_since(start)
        collection.close()
        size = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
        return {
            "seconds": seconds,
            "threads": self._cache.threads,
            "bytes_per_item": size / len(points),
        }
