"""Filtered search, against a scan of the eligible items."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.data.datasets import Codes, Dataset, Vectors
from benchmarks.exact import kernels
from benchmarks.exact.cases import Case, Ids
from benchmarks.exact.targeting import Request
from benchmarks.exact.truth import Task
from benchmarks.harness import options
from benchmarks.harness.contest import contest
from benchmarks.harness.timing import Contender, Pass, in_batch

SHARES = (0.001, 0.01, 0.1, 0.5)
AXIS_SAMPLE = 10_000


@options.experiment("filters")
@options.ks(100)
@options.recall
@options.baseline
def command(run: options.Run, ks: Sequence[int], **flags: Any) -> None:
    """Filters that 50% to 0.1% pass, against a scan.

    The items that pass are random, or lie at one end of the data's longest axis. Only the half
    of the queries that lies towards the other end is asked.
    """
    run = replace(run, dataset=_with_filter_fields(run.dataset))
    run.report.dataset = run.dataset
    cases = [
        Case(f"{field}-{100 * share:g}%", k, request=Request(where={field: range(1, band + 1)}))
        for k in ks
        for field in run.dataset.colors
        for band, share in reversed(list(enumerate(SHARES, start=1)))
    ]
    contest(run, run.tasks(cases), others=_scan, **flags)


def _scan(task: Task) -> list[Contender]:
    """A compiled scan of the items that pass, whose list it is given for nothing."""
    dataset, eligible = task.dataset, task.requests[0].eligible(task.dataset)
    count = min(task.case.k, len(eligible))

    def search(query: Vectors) -> Ids:
        keys = kernels.scan(dataset.points, eligible, query, dataset.metric == "ip")
        best = np.argpartition(keys, count - 1)[:count]
        return eligible[best[np.argsort(keys[best])]]

    def run() -> Pass:
        seconds, answers = in_batch(lambda batch: list(map(search, batch)), dataset.query_points)
        return Pass(seconds, answers, distances=len(eligible))

    return [Contender("Scan of the eligible", "exact", run)]


def _with_filter_fields(dataset: Dataset) -> Dataset:
    sample = dataset.points[:: max(1, len(dataset.points) // AXIS_SAMPLE)].astype(np.float64)
    axis = np.linalg.eigh(np.atleast_2d(np.cov(sample.T)))[1][:, -1]
    axis *= np.sign(axis[np.abs(axis).argmax()])
    along = dataset.query_points @ axis
    colors = {
        "random": _bands(np.random.default_rng(0).random(len(dataset.vectors))),
        "far": _bands(dataset.points @ axis),
    }
    return replace(dataset, queries=dataset.queries[along >= np.median(along)], colors=colors)


def _bands(scores: NDArray[Any]) -> Codes:
    """Codes 1 to n together hold the lowest `SHARES[n - 1]` of the scores."""
    return (np.searchsorted(np.quantile(scores, SHARES), scores) + 1).astype(np.int32)
