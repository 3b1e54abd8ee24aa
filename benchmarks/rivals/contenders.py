"""A rival on one task: it over-fetches, and a compiled filter applies the request and the rule."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.exact import kernels
from benchmarks.exact.cases import Ids, taken, unpadded
from benchmarks.exact.targeting import tag_bits
from benchmarks.exact.truth import Task
from benchmarks.harness.timing import Contender, Pass, in_batch
from benchmarks.rivals.base import Floats, Rival, Setting

Filter = Callable[[NDArray[Any], Floats], Ids]


def contender(rival: Rival, task: Task, setting: Setting) -> Contender:
    queries, keep = task.dataset.query_points.astype(np.float32), compiled_filter(rival, task)
    fetch = rival.fetcher(setting)

    def run() -> Pass:
        seconds, ids = in_batch(lambda batch: keep(*fetch(batch)), queries)
        return Pass(seconds, unpadded(ids))

    text = f"{setting.variant}, {rival.effort_name}={setting.effort}, fetch {setting.fetch}"
    if setting.candidates > setting.fetch:
        text += f" of {setting.candidates}"
    return Contender(rival.name, text, run)


def compiled_filter(rival: Rival, task: Task) -> Filter:
    """From what was fetched for the first so many queries to their answers, padded with -1."""
    dataset, requests, walk = task.dataset, task.requests, task.case.walk(task.dataset)
    if not over_fetches(task):
        return lambda ids, _: ids
    if any(each.where or each.where_not or each.exclude_ids for each in requests):
        raise ValueError("the rivals' filter knows only tags, ranges and boosts")
    tag_names = sorted({name for each in requests for name in each.tagged})
    number_names = sorted({name for each in requests for name in (*each.between, *each.boost)})
    if not tag_names and not number_names:
        return lambda ids, _: taken(ids, walk(ids))

    def table(columns: list[Any], kind: type) -> NDArray[Any]:
        return np.array(columns, kind).reshape(len(columns), len(dataset.vectors)).T.copy()

    tags = table([tag_bits(dataset.tags[name]) for name in tag_names], np.int64)
    numbers = table([dataset.numbers[name] for name in number_names], np.float64)
    wanted = np.full((len(requests), len(tag_names)), -1)
    terms = np.empty((len(requests), len(number_names), 3))
    for row, each in enumerate(requests):
        for name, values in each.tagged.items():
            wanted[row, tag_names.index(name)] = sum(1 << tag for tag in values)
        for column, name in enumerate(number_names):
            terms[row, column] = *each.between.get(name, (-np.inf, np.inf)), each.boost.get(name, 0)

    def keep(ids: NDArray[Any], scores: Floats) -> Ids:
        distances = rival.distances(scores)
        passed, boosted = kernels.filter_and_boost(ids, distances, tags, numbers, wanted, terms)
        ranked = np.take_along_axis(passed, np.argsort(boosted), axis=1)
        return taken(ranked, walk(ranked))

    return keep


def over_fetches(task: Task) -> bool:
    return task.case.k_prime is not None or task.case.varies or bool(task.requests[0].arguments())
