"""A very large set: its build, its memory, and its searches against its own scan."""

import statistics
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import click
import numpy as np

from benchmarks.data.cache import Cache
from benchmarks.exact.cases import Case, color_cases
from benchmarks.harness import options, ours
from benchmarks.harness.driver import Driver, worker
from benchmarks.harness.memory import MIB, status_bytes, watched
from benchmarks.harness.servers import running
from benchmarks.harness.timing import clocked
from benchmarks.serving.generator import OPEN_CALLS, SEARCH, run_load
from benchmarks.serving.workload import serialized
from variegate.common.hits import recall_of

PARTS = ("search", "serve", "by-filter")
WRITTEN_SHARE = 0.01


@options.experiment("scale", ad_fields=False)
@options.ks(10, 100)
@click.option("--precision", type=click.Choice(ours.PRECISIONS), help="Of the index.")
@click.option("--exact-count", type=options.COUNT, default=50, help="Queries that recall is of.")
@click.option("--seconds", type=options.SECONDS, default=2.0, help="Of each load on the server.")
def command(
    run: options.Run, ks: Sequence[int], precision: str | None, exact_count: int, seconds: float
) -> None:
    """Build a large set from its mapped file, and search and serve it. Needs Linux.

    The index also has a price for each item. Recall is against `exact=True`. --only takes search,
    serve and by-filter: counts and writes by filter.
    """
    parts, count = run.parts(PARTS), len(run.dataset.vectors)
    dataset = replace(run.dataset, numbers={"price": np.random.default_rng(0).random(count)})
    settings = {"precision": precision} if precision else {}
    # In a fresh process, whose peak memory is then that of building and saving.
    with worker() as builder, watched(builder.pid()) as peaks:
        engine = ours.indexed(builder, ours.NAME, dataset, run.cache, run.rebuild, **settings)
    peaks = Cache(engine.folder.parent).value("peaks", [], lambda: peaks)
    run.report.builds.append(engine.build)
    row = {"Source file": dataset.vectors.nbytes, "Index": engine.build.bytes_per_item * count}
    row |= {"Private peak": peaks["private"], "With mapped files": peaks["resident"]}
    run.report.row("Building, in MiB", {name: size / MIB for name, size in row.items()})
    if run.preparing:
        return
    driver, cases = Driver(), color_cases(dataset, ks, [1])
    driver.load(engine.folder)
    if "search" in parts:
        for case in cases:
            _search(run, driver, case, exact_count)
    if "serve" in parts:
        _serve(run, engine, cases, seconds)
    if "by-filter" in parts:
        _by_filter(run, driver.index)


def _search(run: options.Run, driver: Driver, case: Case, exact_count: int) -> None:
    queries, arguments = run.dataset.queries, case.arguments()
    search = partial(driver.index.search_batch, queries[:exact_count], **arguments)
    recall = statistics.fmean(map(recall_of, search(), search(exact=True)))
    passes = [driver.calls(queries, case.calls(len(queries))) for _ in range(run.passes)]
    row = {
        "Case": case.name,
        "k": case.k,
        "k'": case.k_prime,
        "Recall": f"{recall:.3f}",
        "µs": 1e6 * statistics.median(each.seconds for each in passes) / len(queries),
        "p99": 1e6 * float(np.quantile(passes[-1].calls, 0.99)),
    }
    run.report.row("A call a query, at the default effort", row)


def _serve(run: options.Run, engine: ours.Engine, cases: Sequence[Case], seconds: float) -> None:
    with running("serve", engine.folder) as server:
        for case in cases:
            requests = [serialized(query, **case.arguments()) for query in run.dataset.queries]
            load = partial(run_load, server.address, SEARCH, requests, concurrency=OPEN_CALLS)
            load(seconds / 2)
            row = {
                "Case": case.name,
                "k": case.k,
                "Searches a second": load(seconds).all_answered().rate,
                "Resident MiB": status_bytes(server.pid, "VmRSS") / MIB,
                "Private": status_bytes(server.pid, "RssAnon") / MIB,
            }
            run.report.row(f"One server, with {OPEN_CALLS} calls open", row)


def _by_filter(run: options.Run, index: Any) -> None:
    """In memory, with no disk. Each call has a range of prices, or a colour, of its own."""
    field, codes = next(iter(run.dataset.colors.items()))
    commonest = iter(np.argsort(-np.bincount(codes)[1:]) + 1)
    lows = iter(np.arange(0, 1, WRITTEN_SHARE).tolist())

    def a_range() -> dict[str, Any]:
        return {"between": {"price": (low := next(lows), low + WRITTEN_SHARE)}}

    def a_color() -> dict[str, Any]:
        return {"where": {field: [str(next(commonest))]}}

    methods = {
        "count": index.count,
        "update_where": partial(index.update_where, numbers={"price": 2.0}),
        "delete_where": index.delete_where,
    }
    for filter_name, drawn in {"a range": a_range, "a colour": a_color}.items():
        for name, method in methods.items():
            # The first call compiles.
            calls = [clocked(partial(method, **drawn())) for _ in range(run.passes + 1)][1:]
            row = {
                "Call": f"`{name}`",
                "Filter": filter_name,
                "Items that pass": round(statistics.median(count for count, _ in calls)),
                "ms": 1e3 * statistics.median(seconds for _, (seconds, _) in calls),
            }
            run.report.row("By filter", row)
