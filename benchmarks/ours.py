"""Variegate as a contender."""

import time
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.cache import Cache, Notes, fingerprint
from benchmarks.datasets import Codes, Dataset
from benchmarks.results import Build
from benchmarks.timing import Contender
from benchmarks.truth import Task
from benchmarks.tuning import least_effort
from variegate.core import Index

DEFAULT = "Variegate"
HAND_SET = "Variegate, hand-set"
OVER_GRPC = "Variegate over gRPC"

DEFAULT_RECALL = 0.95
WARM_UP_ITEMS = 3000
MOST_EFFORT = 200
"""The greatest list size that tuning tries, as a multiple of k."""


def build(dataset: Dataset, threads: int, **options: Any) -> tuple[Index, float]:
    """An index of all the colour fields, and the seconds it took once its kernels were compiled."""

    def timed(items: Dataset) -> tuple[Index, float]:
        colors = {name: _column(codes) for name, codes in items.colors.items()}
        start = time.perf_counter()
        index = Index.build(
            items.vectors, colors=colors, metric=items.metric, threads=threads, **options
        )
        return index, time.perf_counter() - start

    timed(dataset.first(WARM_UP_ITEMS))
    return timed(dataset)


def _column(codes: Codes) -> Any:
    return codes if codes.all() else [code or None for code in codes.tolist()]


def saved(dataset: Dataset, cache: Cache, name: str, **options: Any) -> tuple[Path, Build]:
    """The folder of an index in the cache, which does not know which engine built it."""

    def make(folder: Path) -> Notes:
        index, seconds = build(dataset, cache.threads, **options)
        index.save(folder / "index")
        return {
            "seconds": seconds if cache.timed else None,
            "threads": cache.threads,
            "bytes_per_item": index.describe().size_bytes / len(index),
        }

    fields = {field: fingerprint(codes) for field, codes in dataset.colors.items()}
    folder, notes = cache.entry("variegate", [dataset.key, fields, options], make)
    return folder / "index", Build(name, **notes)


def default_index(dataset: Dataset, cache: Cache, reuse: bool) -> tuple[Index, Build]:
    if reuse:
        folder, record = saved(dataset, cache, DEFAULT)
        return Index.load(folder), record
    index, seconds = build(dataset, cache.threads)
    return index, Build(DEFAULT, seconds, cache.threads, index.describe().size_bytes / len(index))


def by_recall(searcher: Any, task: Task, recall: float, name: str = DEFAULT) -> Contender:
    """An `Index` or a `Client`, told nothing but the recall, and not even that if it is 0.95."""
    tuning = {} if recall == DEFAULT_RECALL else {"recall": recall}
    search = partial(searcher.search, **task.case.arguments(), **tuning)
    setting = f"recall={recall}" if tuning else "default"
    return Contender(name, setting, search, list(task.dataset.queries))


def least_list_size(
    index: Index, task: Task, recall: float, lowest: int = 1, highest: int | None = None
) -> int:
    def reaches(list_size: int) -> bool:
        arguments = task.case.arguments()
        answers = index.search_batch(task.dataset.queries, list_size=list_size, **arguments)
        return task.recall([hits.ids for hits in answers]) >= recall

    return least_effort(reaches, task.case.k, lowest, highest or MOST_EFFORT * task.case.k)


def by_list_size(searcher: Any, task: Task, list_size: int, name: str = HAND_SET) -> Contender:
    search = partial(searcher.search, list_size=list_size, **task.case.arguments())
    return Contender(name, f"list_size={list_size}", search, list(task.dataset.queries))


def contenders(index: Index, task: Task, recall: float) -> list[Contender]:
    """The calibrated setting, and the best one that hindsight gives."""
    return [
        by_recall(index, task, recall),
        by_list_size(index, task, least_list_size(index, task, recall)),
    ]
