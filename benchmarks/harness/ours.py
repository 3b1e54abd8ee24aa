"""Variegate as a contender: this install, or the baseline."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.data.cache import Cache, Notes, fingerprint
from benchmarks.data.datasets import Codes, Dataset, TagSets
from benchmarks.exact.truth import Task
from benchmarks.harness.driver import Arguments, Driver
from benchmarks.harness.results import Build
from benchmarks.harness.timing import Contender, Pass
from benchmarks.harness.tuning import least_effort

NAME, BASELINE = "Variegate", "Baseline"
TUNED = "tuned"

DEFAULT_RECALL = 0.95
EVEN_ODDS = 100
"""To be tuned as an effort, `recall` is given as this times the square root of its odds."""
MOST_EFFORT = 200
"""The greatest list size that tuning tries, as a multiple of k."""

Writes = Callable[[], Sequence[tuple[str, Arguments]]]
"""Gives a method of `Index`, and its arguments, for each query of the next pass."""

_unused_seeds = itertools.count(1)


def fields(dataset: Dataset) -> dict[str, dict[str, Any]]:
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
    driver: Driver,
    name: str,
    dataset: Dataset,
    cache: Cache,
    reuse: bool,
    install: str = "",
    **options: Any,
) -> tuple[Path, Build]:
    """Give the driver an index of every field, and keep it in the cache.

    With `reuse` it is mapped from there, whichever code built it. Without, it is built anew.
    """

    def make(folder: Path) -> Notes:
        settings = {"metric": dataset.metric, "threads": cache.threads, **options}
        seconds = driver.build(dataset.vectors, fields(dataset), settings)
        return cache.build_notes(seconds, driver.save(folder / "index") / len(dataset.vectors))

    columns: dict[str, Any] = {**dataset.colors, **dataset.numbers, **dataset.tags}
    key = [dataset.key, {field: fingerprint(each) for field, each in columns.items()}, options]
    kind = "baseline" if install else options.get("method", "default") + " index"
    if not reuse:
        cache.drop(kind, [install, key])
    folder, notes = cache.entry(kind, [install, key], make)
    if reuse:
        driver.load(folder / "index")
    return folder / "index", Build(name, **notes)


@dataclass(frozen=True)
class Engine:
    """One index, and the ways to set its effort."""

    name: str
    driver: Driver

    def by_default(
        self,
        task: Task,
        recall: float = DEFAULT_RECALL,
        *,
        singly: bool = False,
        writes: Writes | None = None,
    ) -> Contender:
        """Told nothing but the recall, and not even that if it is 0.95."""
        effort = {} if recall == DEFAULT_RECALL else {"recall": recall}
        return self._contender("default", task, effort, singly, writes)

    def in_hindsight(self, task: Task, recall: float, *, singly: bool = False) -> Contender:
        """Asked for the least `recall` at which these queries reach the given one."""

        def asked(effort: int) -> dict[str, float]:
            return {"recall": round(effort**2 / (effort**2 + EVEN_ODDS**2), 6)}

        guess = EVEN_ODDS * (recall / (1 - recall)) ** 0.5
        effort = least_effort(
            lambda effort: self._recall(task, asked(effort)), recall, guess, 10, 100 * EVEN_ODDS
        )
        return self._contender(TUNED, task, asked(effort), singly)

    def least_list_size(
        self, task: Task, recall: float, guess: int | None = None, highest: int | None = None
    ) -> int:
        return least_effort(
            lambda size: self._recall(task, {"list_size": size}),
            recall,
            guess or task.case.k,
            1,
            highest or MOST_EFFORT * task.case.k,
        )

    def by_list_size(self, task: Task, list_size: int) -> Contender:
        return self._contender("hand-set", task, {"list_size": list_size})

    def _recall(self, task: Task, effort: Arguments) -> float:
        return task.recall(self._pass(task, effort).answers)

    def _contender(
        self,
        mode: str,
        task: Task,
        effort: Arguments,
        singly: bool = False,
        writes: Writes | None = None,
    ) -> Contender:
        # The first pass is the one scored. Later ones draw new requests, which no cache has seen.
        seeds = itertools.chain([0], _unused_seeds)
        words = [mode, *(f"{name}={value}" for name, value in effort.items())]
        words += ["a call a query"] * (singly or task.case.varies)
        return Contender(
            self.name,
            ", ".join(words),
            lambda: self._pass(task, effort, next(seeds), singly, writes),
            promises=True,
        )

    def _pass(
        self,
        task: Task,
        effort: Arguments,
        seed: int = 0,
        singly: bool = False,
        writes: Writes | None = None,
    ) -> Pass:
        queries, shared = task.dataset.queries, {**task.case.arguments(), **effort}
        if task.case.varies:
            each = [shared | one.arguments() for one in task.case.requests(len(queries), seed)]
        elif singly:
            each = [shared] * len(queries)
        else:
            return self.driver.batch(queries, shared)
        return self.driver.calls(queries, each, writes() if writes else ())


def upsert_of(dataset: Dataset, item: int) -> Arguments:
    """The arguments that write an item again as it is."""
    rows = np.array([item])
    return {"ids": rows, "vectors": dataset.vectors[rows], **fields(dataset.rows(rows))}
