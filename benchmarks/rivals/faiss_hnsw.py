"""Faiss HNSW: fetch more than k, then apply the rule in a compiled filter.

For each M and each of flat and 8-bit storage, tuning finds the least efSearch at several ratios of
over-fetch to efSearch, with both of Faiss's queues. Those settings race on a few queries, and the
winners are tuned again on all of them.
"""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from benchmarks.cache import Cache
from benchmarks.cases import Case, Ids, padded
from benchmarks.datasets import Dataset
from benchmarks.results import Build
from benchmarks.rivals.faiss_graphs import EF_CONSTRUCTION, LINKS, FaissGraphs
from benchmarks.timing import Contender, interleaved
from benchmarks.truth import Task
from benchmarks.tuning import least_effort

DEEP = 4096
"""The bounded queue is scanned at every step, so past this length it is far the slower. It is the
only one that takes a filter, and at this length a scan of the eligible items has long won."""
STRETCHES = (2, 4)
"""Ratios of over-fetch to efSearch, besides 1. Only the bounded queue allows them."""
RACE_QUERIES, DEEP_RACE_QUERIES = 100, 30
FINALISTS = 2
CLOSE_FINISH = 1.1


@dataclass(frozen=True)
class Setting:
    links: int
    eight_bit: bool
    bounded: bool
    stretch: int
    ef: int = 0
    fetch: int = 0
    recall: float = 0.0

    def __str__(self) -> str:
        storage = "8-bit" if self.eight_bit else "flat"
        queue = "" if self.bounded else ", unbounded queue"
        return f"M={self.links}, {storage}, efSearch={self.ef}, fetch {self.fetch}{queue}"


def _distinct(settings: list[Setting]) -> list[Setting]:
    """Two ratios can end at one setting, once the fetch is trimmed."""
    return list({str(setting): setting for setting in settings}.values())


class Rival:
    def __init__(self, dataset: Dataset, cache: Cache) -> None:
        self.graphs = FaissGraphs(dataset, cache)
        self._dataset = dataset
        self._cache = cache
        self._probe = lru_cache(maxsize=48)(self._fetch_batch)

    def contenders(self, task: Task, recall: float) -> list[Contender]:
        return [self._contender(task, setting) for setting in self.finalists(task, recall)]

    def builds(self) -> list[Build]:
        builds = []
        item_count, dimension = self._dataset.vectors.shape
        for links in LINKS:
            notes = self.graphs.saved(links)[1]
            name = f"Faiss HNSW, M={links}, efConstruction={EF_CONSTRUCTION}"
            flat = notes["bytes"] / item_count
            builds.append(Build(f"{name}, flat", notes["seconds"], notes["threads"], flat))
            builds.append(Build(f"{name}, 8-bit", None, notes["threads"], flat - 3 * dimension))
        return builds

    def finalists(self, task: Task, recall: float) -> list[Setting]:
        _, notes = self._cache.entry(
            "faiss-settings",
            [task.case.key(task.dataset), recall],
            lambda _: {"finalists": [asdict(setting) for setting in self._tune(task, recall)]},
        )
        return [Setting(**setting) for setting in notes["finalists"]]

    def fetcher(self, case: Case, setting: Setting) -> Callable[[NDArray[np.float32]], Any]:
        """From a block of queries to Faiss's distances and ids."""
        parameters: Any = faiss.SearchParametersHNSW()
        parameters.efSearch, parameters.bounded_queue = setting.ef, setting.bounded
        if (eligible := case.eligible(self._dataset)) is not None:
            passing = np.zeros(len(self._dataset.vectors), bool)
            passing[eligible] = True
            parameters.sel = selector = faiss.IDSelectorBitmap(
                np.packbits(passing, bitorder="little")
            )
            faiss.add_to_referenced_objects(parameters, selector)
        search = self.graphs.index(setting.links, setting.eight_bit).search
        return lambda queries: search(queries, setting.fetch, params=parameters)

    def _contender(self, task: Task, setting: Setting) -> Contender:
        fetch, walk = self.fetcher(task.case, setting), task.case.walk(self._dataset)
        estimated = setting.eight_bit and not self.graphs.lossless

        def filtered(query: NDArray[np.float32]) -> Ids:
            ids: Ids = fetch(query)[1][0]
            return ids[walk(ids)]

        def plain(query: NDArray[np.float32]) -> Ids:
            ids: Ids = fetch(query)[1][0]
            return ids if ids[-1] >= 0 else ids[ids >= 0]

        def counters() -> tuple[int, int]:
            count = faiss.cvar.hnsw_stats.ndis
            return (0, count) if estimated else (count, 0)

        search = plain if task.case.k_prime is None else filtered
        queries = list(self.graphs.queries[:, None])
        return Contender("Faiss HNSW", str(setting), search, queries, counters)

    def _tune(self, task: Task, recall: float) -> list[Setting]:
        deep = task.depth(recall) > DEEP
        count = min(DEEP_RACE_QUERIES if deep else RACE_QUERIES, len(task.reference))
        entrants = self._entrants(task, recall, count, deep)
        reaching = [setting for setting in entrants if setting.recall >= recall]
        field = _distinct(reaching) or [max(entrants, key=lambda setting: setting.recall)]
        racers = [self._contender(task, setting) for setting in field]
        racers = [replace(racer, queries=racer.queries[:count]) for racer in racers]
        seconds = [timing.mean for timing in interleaved(racers, 3, time.thread_time)]

        growth = task.depth(recall) / task.depth(recall, count)
        finalists: list[Setting] = []
        misses: list[Setting] = []
        time_to_beat = np.inf
        for place in np.argsort(seconds):
            setting = field[place]
            if len(finalists) == FINALISTS or seconds[place] > time_to_beat:
                break
            if (setting.links, setting.eight_bit) in {(m.links, m.eight_bit) for m in misses}:
                continue
            fitted = self._fit(task, setting, recall, len(task.reference), setting.ef * growth)
            if fitted.recall < recall:
                misses.append(fitted)
            else:
                finalists.append(fitted)
                time_to_beat = min(time_to_beat, seconds[place] * (1 if deep else CLOSE_FINISH))
        return _distinct(finalists) or [max(misses, key=lambda setting: setting.recall)]

    def _entrants(self, task: Task, recall: float, count: int, deep: bool) -> list[Setting]:
        queues = [] if task.case.where else [(False, 1)]
        if not deep:
            stretches = (1,) if task.case.k_prime is None else (1, *STRETCHES)
            queues += [(True, stretch) for stretch in stretches]
        entrants = []
        for bounded, stretch in queues:
            guess = task.depth(recall, count) / stretch
            for links, eight_bit in product(LINKS, (False, True)):
                family = Setting(links, eight_bit, bounded, stretch)
                entrants.append(self._fit(task, family, recall, count, guess))
                if not eight_bit:
                    guess = entrants[-1].ef
        return entrants

    def _fit(self, task: Task, family: Setting, recall: float, count: int, guess: float) -> Setting:
        """The family's least efSearch, and then the least fetch, that reach the recall."""
        case, walk = task.case, task.case.walk(self._dataset)
        fitted = {}

        def reaches(ef: int) -> bool:
            width = case.k if case.k_prime is None else max(case.k, family.stretch * ef)
            # Where two settings give the same ids, ask the quicker, and share its answer.
            probe = Setting(
                family.links,
                self.graphs.lossless or family.eight_bit,
                family.bounded and (width > ef or case.where is not None),
                stretch=0,
                ef=ef,
                fetch=width,
            )
            fetched = self._probe(Case("", 0, where=case.where), probe, count)
            kept = [(ids, walk(ids)) for ids in (row.astype(np.int64) for row in fetched)]
            places = padded([places for _, places in kept], case.k).ravel()
            credit = task.credit(padded([ids[places] for ids, places in kept], case.k)).ravel()
            # A walk over fewer items is a prefix of this one, so one fetch scores them all.
            by_fetch = np.cumsum(np.bincount(np.maximum(places, 0), credit, width)).round(9)
            fetch = min(width, max(case.k, int(np.searchsorted(by_fetch, recall)) + 1))
            fitted[ef] = replace(family, ef=ef, fetch=fetch, recall=float(by_fetch[fetch - 1]))
            return fitted[ef].recall >= recall

        highest = DEEP // family.stretch if family.bounded else max(DEEP, 3 * task.depth(recall))
        lowest = 1 if family.bounded else case.k
        return fitted[
            least_effort(reaches, guess, lowest, min(highest, len(self._dataset.vectors)))
        ]

    def _fetch_batch(self, case: Case, setting: Setting, count: int) -> NDArray[np.int32]:
        fetch = self.fetcher(case, setting)
        faiss.omp_set_num_threads(self._cache.threads)
        try:
            return np.asarray(fetch(self.graphs.queries[:count])[1], np.int32)
        finally:
            faiss.omp_set_num_threads(1)
