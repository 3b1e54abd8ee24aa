"""Filtered search, against Faiss with an IDSelector and a scan of the eligible items."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks import options, ours
from benchmarks.cases import Case
from benchmarks.contest import contest, contest_options
from benchmarks.datasets import Codes, Dataset
from benchmarks.report import case_columns
from benchmarks.rivals import eligible_scan

SHARES = (0.001, 0.01, 0.1, 0.5)
AXIS_SAMPLE = 10_000


@options.experiment("filters")
@options.ks(100)
@options.recalls(0.95)
@contest_options("faiss", "scan")
def command(run: options.Run, ks: Sequence[int], **flags: Any) -> None:
    """Filters that 50% to 0.1% pass, against Faiss and a scan.

    The items that pass are random, or lie at one end of the data's longest axis. Only the half
    of the queries that lies towards the other end is asked.
    """
    dataset = _with_filter_fields(run.dataset)
    run.report.dataset = dataset
    cases = [
        Case(f"{field}-{100 * share:g}%", k, where=(field, tuple(range(1, band + 1))))
        for k in ks
        for field in dataset.colors
        for band, share in reversed(list(enumerate(SHARES, start=1)))
    ]
    contest(replace(run, dataset=dataset), cases, **flags)
    defaults = [result for result in run.report.results if result.contender == ours.DEFAULT]
    scans = [result for result in run.report.results if result.contender == eligible_scan.NAME]
    run.report.tables["Against a scan"] = [
        case_columns(default) | {"Time over a scan's": f"{default.mean_us / scan.mean_us:.2f}×"}
        for default, scan in zip(defaults, scans, strict=False)
    ]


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
