"""How building and searching grow with the number of items."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from benchmarks.data.datasets import Dataset
from benchmarks.exact import truth
from benchmarks.exact.cases import color_cases
from benchmarks.harness import options, ours
from benchmarks.harness.driver import WARM_UP_ITEMS, Driver, worker
from benchmarks.harness.report import answer_columns, case_columns, recall_cell, times


@options.experiment("scaling")
@click.option(
    "--size",
    "sizes",
    type=options.COUNT,
    multiple=True,
    help="Index the first so many items. Repeat for more.  [default: a tenth, and all]",
)
@options.ks(100)
@options.k_primes(1, 10)
def command(
    run: options.Run, sizes: Sequence[int], ks: Sequence[int], k_primes: Sequence[int]
) -> None:
    """Build time, memory and latency at several sizes.

    Growth compares efforts set in hindsight, which hold recall at 0.95 at every size.
    """
    total, recall = len(run.dataset.vectors), ours.DEFAULT_RECALL
    sizes = sorted(set(sizes or (max(1, total // 10), total)))
    if sizes[-1] > total:
        raise click.UsageError(f"--size {sizes[-1]} is more than the {total} items: see --items")
    cases = run.chosen(color_cases(run.dataset, ks, k_primes))
    parts = [run.dataset.rows(slice(size)) for size in sizes]
    tasks = [truth.tasks(part, cases, run.cache) for part in parts]
    if run.preparing:
        return
    settings = {"metric": run.dataset.metric, "threads": run.cache.threads}
    # Compile here, or the compiler's memory would count towards the first build's peak.
    few = run.dataset.rows(slice(WARM_UP_ITEMS))
    Driver().build(few.vectors, ours.fields(few), settings)
    scratch = Path(run.stack.enter_context(tempfile.TemporaryDirectory()))
    engines = []
    for size, part in zip(sizes, parts, strict=True):
        run.report.row("Building", _built_apart(part, scratch / str(size), settings))
        engines.append(ours.Engine(f"{ours.NAME}, {size:,} items", Driver()))
        engines[-1].driver.load(scratch / str(size))
    for same_case in zip(*tasks, strict=True):
        entries = {}
        for size, engine, task in zip(sizes, engines, same_case, strict=True):
            entries[size, "tuned"] = task, recall, engine.in_hindsight(task, recall)
            entries[size, "default"] = task, recall, engine.by_default(task, singly=True)
        results = run.measure(entries)
        for size in sizes:
            default, tuned = results[size, "default"], results[size, "tuned"]
            row = case_columns(default) | {
                "Items": size,
                "Recall": recall_cell(default),
                "µs, a call a query": default.mean_us,
                "µs at 0.95": tuned.mean_us,
                "Growth": times(tuned, results[sizes[0], "tuned"]),
            }
            run.report.row("Searching", row | answer_columns(default))


def _built_apart(dataset: Dataset, folder: Path, settings: dict[str, Any]) -> dict[str, object]:
    """Build and save in a fresh process, whose peak memory is then the build's.

    It maps the vectors from a file. They count towards the peak while they are resident.
    """
    vectors = folder.with_suffix(".npy")
    np.save(vectors, dataset.vectors)
    with worker() as driver:
        seconds = driver.build(vectors, ours.fields(dataset), settings)
        size, peak = driver.save(folder), driver.peak_bytes()
    vectors.unlink()
    row: dict[str, object] = {
        "Items": len(dataset.vectors),
        "Seconds": seconds,
        "Threads": settings["threads"],
        "Peak MiB": peak and peak / 2**20,
        "Vectors, MiB": dataset.vectors.nbytes / 2**20,
        "Bytes per item": size / len(dataset.vectors),
    }
    click.echo(row, err=True)
    return row
