"""Variegate as a contender: this install, or the baseline."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.data.cache import Cache, Notes, fingerprint
from benchmarks.data.datasets import Codes, Dataset, TagSets
from benchmarks.exact.truth import Task
from benchmarks.harness.driver import Arguments, Driver
from benchmarks.harness.results import Build
from benchmarks.harness.timing import Contender, Pass
from benchmarks.harness.tuning import least_effort

NAME, BASELINE = "Variegate", "Baseline"
TUNED = "tuned"
PRECISIONS = ("float32", "float16", "int8")

DEFAULT_RECALL = 0.95
EVEN_ODDS = 100
"""To be tuned as an effort, `recall` is given as this times the square root of its odds."""
MOST_EFFORT = 200
"""The greatest list size that tuning tries, as a multiple of k."""

_unused_seeds = itertools.count(1)


def fields(dataset: Dataset) -> dict[str, Any]:
    """The items' fields, as arguments of `Index.build` and `Index.upsert`."""
    given: dict[str, dict[str, Any]] = {
        "colors": {name: _colors(codes) for name, codes in dataset.colors.items()},
        "numbers": dataset.numbers,
        "tags": {name: _tags(sets) for name, sets in dataset.tags.items()},
    }
    return {kind: columns for kind, columns in given.items() if columns}


def _colors(codes: Codes) -> Any:
    return codes if codes.all() else [code or None for code in codes.tolist()]


def _tags(sets: TagSets) -> list[list[str]]:
    return [
        [str(tag) for tag in range(bits.bit_length()) if bits >> tag & 1] for bits in sets.tolist()
    ]


def indexed(
    driver: Driver, name: str, dataset: Dataset, cache: Cache, rebuild: str, **options: Any
) -> "Engine":
    """An index of every field, mapped from the cache, which keeps one for each install.

    `rebuild` is "always", "never", or "changed": if the engine's source has.
    """
    install, digest = driver.source()

    def make(folder: Path) -> Notes:
        settings = {"metric": dataset.metric, "threads": cache.threads, **options}
        seconds = driver.build(dataset.file or dataset.vectors, fields(dataset), settings)
        size = driver.save(folder / "index") / len(dataset.vectors)
        (folder / digest).touch()
        return cache.build_notes(*seconds, size)

    columns: dict[str, Any] = {**dataset.colors, **dataset.numbers, **dataset.tags}
    key = [
        install,
        dataset.key,
        {field: fingerprint(each) for field, each in columns.items()},
        {option: repr(value) for option, value in options.items()},
    ]
    is_current = (cache.place("index", key) / digest).exists()
    if rebuild == "always" or (rebuild == "changed" and not is_current):
        cache.drop("index", key)
    folder, notes = cache.entry("index", key, make)
    driver.load(folder / "index")
    tunings = Cache(folder / f"tunings-{digest}")
    return Engine(name, driver, folder / "index", Build(name, **notes), tunings)


@dataclass(frozen=True)
class Engine:
    """One index, and the ways to set its effort."""

    name: str
    driver: Driver
    folder: Path
    build: Build
    tunings: Cache
    """They hold for this build of the index, under this source."""

    def by_default(
        self, task: Task, recall: float = DEFAULT_RECALL, *, singly: bool = False
    ) -> Contender:
        """Told nothing but the recall, and not even that if it is 0.95."""
        effort = {} if recall == DEFAULT_RECALL else {"recall": recall}
        return self._contender("default", task, effort, singly)

    def tuned(self, task: Task, recall: float) -> list[Contender]:
        """With the least `recall`, and the least `list_size`, at which these queries reach it."""

        def asked(effort: int) -> Arguments:
            return {"recall": round(effort**2 / (effort**2 + EVEN_ODDS**2), 6)}

        guess = EVEN_ODDS * (recall / (1 - recall)) ** 0.5
        effort = self._least(task, recall, asked, guess, 10, 100 * EVEN_ODDS)
        return [self._contender(TUNED, task, effort), self.by_list_size(task, recall)]

    def by_list_size(self, task: Task, recall: float, highest: int | None = None) -> Contender:
        k = task.case.k
        highest = highest or MOST_EFFORT * k
        effort = self._least(task, recall, lambda size: {"list_size": size}, k, 1, highest)
        return self._contender(TUNED, task, effort)

    def _least(
        self,
        task: Task,
        recall: float,
        asked: Callable[[int], Arguments],
        guess: float,
        lowest: int,
        highest: int,
    ) -> Arguments:
        def recall_at(effort: int) -> float:
            return task.recall(self._pass(task, asked(effort)).answers)

        key = [task.case.key(task.dataset), recall, asked(highest)]
        return asked(
            self.tunings.value(
                "effort", key, lambda: least_effort(recall_at, recall, guess, lowest, highest)
            )
        )

    def _contender(
        self, mode: str, task: Task, effort: Arguments, singly: bool = False
    ) -> Contender:
        # The first pass is the one scored. Later ones draw new requests, which no cache has seen.
        seeds = itertools.chain([0], _unused_seeds)
        words = [mode, *(f"{name}={value}" for name, value in effort.items())]
        words += ["a call a query"] * (singly or task.case.varies)
        return Contender(
            self.name,
            ", ".join(words),
            lambda: self._pass(task, effort, next(seeds), singly),
            promises=True,
        )

    def _pass(self, task: Task, effort: Arguments, seed: int = 0, singly: bool = False) -> Pass:
        queries = task.dataset.queries
        if not singly and not task.case.varies:
            return self.driver.batch(queries, {**task.case.arguments(), **effort})
        each = task.case.calls(len(queries), seed)
        return self.driver.calls(queries, [{**one, **effort} for one in each])
