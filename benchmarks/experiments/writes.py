"""What writes cost searches: meanwhile, just after one, and after every item has been replaced."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from benchmarks.data.datasets import Dataset
from benchmarks.exact import ads, truth
from benchmarks.exact.cases import PLAIN, Case
from benchmarks.harness import options, ours
from benchmarks.harness.memory import status_bytes
from benchmarks.harness.report import case_columns, recall_cell, times
from benchmarks.harness.servers import running
from benchmarks.serving.workload import Workload
from benchmarks.serving.writer import BATCH, searched_during
from variegate.core import Index

PARTS = ("upsert", "update", "before", "same-topics", "other-topics")
FEW_ITEMS, AXIS_SAMPLE, PLAIN_K = 100, 10_000, 10


@options.experiment("writes")
@click.option("-k", type=options.COUNT, default=100, help="Hits per query, one of each colour.")
@click.option("--seconds", type=options.SECONDS, default=30.0, help="Of writes to a server.")
@click.option("--upsert-rate", type=options.COUNT, default=3000, help="Items a second.")
@click.option("--update-rate", type=options.COUNT, default=10_000, help="Items a second.")
def command(run: options.Run, k: int, seconds: float, upsert_rate: int, update_rate: int) -> None:
    """What writes cost. Needs Linux.

    --only takes upsert and update (a steady stream into a server, beside searches), before (a write
    just before each search), and same-topics and other-topics (every item replaced twice).
    """
    parts, rates = run.parts(PARTS), {"upsert": upsert_rate, "update": update_rate}
    if rates := {method: rate for method, rate in rates.items() if method in parts}:
        _served(run, k, rates, seconds)
    if "before" in parts:
        _just_before(run, k)
    for part in (part for part in parts if part.endswith("-topics")):
        _replaced_twice(run, k, part)


def _served(run: options.Run, k: int, rates: dict[str, int], seconds: float) -> None:
    workload = Workload(run.dataset, k, ads.halving_weight(run.dataset, k, run.cache))
    folder = run.engine().folder
    few = replace(run, dataset=run.dataset.rows(slice(FEW_ITEMS))).engine().folder
    if run.preparing:
        return
    with running("serve", few) as server:
        empty_bytes = status_bytes(server.pid, "VmRSS")
    for method, rate in rates.items():
        calls, memory = searched_during(folder, workload, method, rate, seconds, empty_bytes)
        run.report.row(f"Batches of {BATCH} into a server, beside searches", calls)
        run.report.row("The server's memory meanwhile, in MiB", memory)


def _upsert(index: Index, ids: NDArray[np.int64], source: Dataset) -> None:
    index.upsert(ids, source.vectors, **ours.fields(source))


def _just_before(run: options.Run, k: int) -> None:
    """By the clock, so that waiting counts. Each query's time is its median over the passes."""
    dataset, index = run.dataset, run.engine().driver.index
    cases = [ads.capped(dataset, "no filter", k), ads.ad_request(dataset, k, run.cache)]
    if run.preparing:
        return
    random = np.random.default_rng(0)
    writes: list[Callable[[Any], object]] = [
        lambda ids: None,
        lambda ids: _upsert(index, ids, dataset.rows(ids)),
        index.delete,
    ]

    def one_pass(case: Case, write: Callable[[Any], object]) -> list[float]:
        seconds = []
        for query, arguments in zip(dataset.queries, case.calls(len(dataset.queries)), strict=True):
            write(random.integers(0, len(dataset.vectors), 1))
            start = time.perf_counter()
            index.search(query, **arguments)
            seconds.append(time.perf_counter() - start)
        return seconds

    for case in cases:
        passes = [[one_pass(case, write) for write in writes] for _ in range(run.passes + 1)][1:]
        none, upsert, delete = (1e6 * np.median(passes, axis=0).mean(axis=1)).tolist()
        row = {"Request": case.name, "k": k, "With no write": none}
        row |= {"An upsert adds": f"{upsert - none:+,.0f}", "A delete": f"{delete - none:+,.0f}"}
        run.report.row("A write just before a search, in µs", row)


def _replaced_twice(run: options.Run, k: int, part: str) -> None:
    """A third of the set is replaced by another, and that by the last, which is also built."""
    first, second, last = _thirds(run.dataset, by_topic=part == "other-topics")
    churned, fresh = (replace(run, dataset=each).engine() for each in (first, last))
    cases = [Case(PLAIN, PLAIN_K), ads.capped(last, next(iter(last.colors)), k)]
    cases.append(ads.ad_request(last, k, run.cache))
    tasks = truth.tasks(last, cases, run.cache)
    if run.preparing:
        return
    count, start = len(last.vectors), time.perf_counter()
    for source in (second, last):
        for ids in np.split(np.arange(count), range(BATCH, count, BATCH)):
            _upsert(churned.driver.index, ids, source.rows(ids))
    rate = 2 * count / (time.perf_counter() - start)
    engines = replace(churned, name=f"{ours.NAME}, replaced twice"), fresh
    for task in tasks:
        entries = {
            each.name: (task, ours.DEFAULT_RECALL, each.by_default(task)) for each in engines
        }
        old, new = run.measure(entries).values()
        row = {"Replaced by": part, "Items": count, "Upserts a second": rate} | case_columns(old)
        row |= {"Recall": recall_cell(old), "A fresh build's": recall_cell(new)}
        row |= {"µs": old.mean_us, "Over a fresh build": times(old, new)}
        run.report.row("After every item is replaced twice", row)


def _thirds(dataset: Dataset, by_topic: bool) -> list[Dataset]:
    """At random, or along the data's longest axis. The queries are then those at its far end."""
    random, count = np.random.default_rng(0), len(dataset.vectors) // 3 * 3
    order = random.permutation(count)
    if by_topic:
        sample = dataset.points[order[:AXIS_SAMPLE]].astype(np.float64)
        axis = np.linalg.eigh(np.atleast_2d(np.cov(sample.T)))[1][:, -1].astype(np.float32)
        order, along = np.argsort(dataset.points[:count] @ axis), dataset.query_points @ axis
        dataset = replace(dataset, queries=dataset.queries[along >= np.quantile(along, 2 / 3)])
    return [dataset.rows(random.permutation(rows)) for rows in order.reshape(3, -1)]
