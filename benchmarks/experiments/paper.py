"""The paper's experiment: its three methods, and its ablation of m."""

from collections.abc import Sequence
from dataclasses import replace

import click
import numpy as np

from benchmarks import options, ours, truth
from benchmarks.cases import Ids, color_cases
from benchmarks.datasets import Dataset, Vectors
from benchmarks.report import Row, case_columns
from benchmarks.results import Result, measure
from benchmarks.timing import Contender
from benchmarks.tuning import least_effort
from variegate.core import Index

POST_PROCESSING = "Standard build, post-processing"
STANDARD = "Standard build, diverse search"


@options.experiment("paper")
@options.ks(100)
@options.k_primes(1, 10)
@options.recalls(0.9, 0.95, 0.99)
@options.repeated("-m", "ms", click.IntRange(min=2), [10], "Of a diverse build. Repeat for more.")
@click.option("--degree", type=options.COUNT, default=64, help="The paper's R.")
@click.option("--build-list-size", type=options.COUNT, default=200, help="The paper's L.")
@click.option(
    "--max-list-size",
    type=options.COUNT,
    default=2000,
    help="Where a diverse search that has stalled is given up.",
)
def command(
    run: options.Run,
    ks: Sequence[int],
    k_primes: Sequence[int],
    recalls: Sequence[float],
    ms: Sequence[int],
    degree: int,
    build_list_size: int,
    max_list_size: int,
) -> None:
    """The paper's three methods, and its ablation of m.

    The standard build is m = 1, so `-m 2 -m 10` is the ablation. The graphs are kept in --cache.
    """

    def graph(dataset: Dataset, name: str, **method: object) -> Index:
        folder, build = ours.saved(
            dataset, run.cache, name, degree=degree, list_size=build_list_size, **method
        )
        run.report.builds.append(build)
        return Index.load(folder)

    cases = run.chosen([case for case in color_cases(run.dataset, ks, k_primes) if case.color])
    tasks = truth.tasks(run.dataset, cases, run.cache)
    standard = graph(run.dataset, "Standard build (m=1)", method="standard")
    for field in dict.fromkeys(case.name for case in cases):
        alone = replace(run.dataset, colors={field: run.dataset.colors[field]})
        graphs = {STANDARD: standard} | {
            f"Diverse build (m={m}), diverse search": graph(
                alone, f"Diverse build (m={m}) for {field}", method="diverse", m=m
            )
            for m in ms
        }
        for task in (task for task in tasks if task.case.color == field):
            everyone = {recall: [_post_processing(standard, task, recall)] for recall in recalls}
            for name, index in graphs.items():
                size = task.case.k
                for recall in sorted(recalls):
                    size = ours.least_list_size(index, task, recall, size, max_list_size)
                    everyone[recall].append(ours.by_list_size(index, task, size, name))
            results = measure(task, everyone, run.passes)
            run.report.add(results)
            run.report.tables.setdefault("µs, with the gain over post-processing", []).extend(
                _verdict([each for each in results if each.target == recall]) for recall in recalls
            )


def _post_processing(index: Index, task: truth.Task, recall: float) -> Contender:
    """The baseline: the r nearest from a plain search with L = r, then the reference walk."""
    walk, queries = task.case.walk(task.dataset), task.dataset.queries
    distance_count = 0

    def reaches(fetch: int) -> bool:
        answers = index.search_batch(queries, k=fetch, list_size=fetch)
        return task.recall([hits.ids[walk(hits.ids)] for hits in answers]) >= recall

    depth = task.depth(recall)
    fetch = least_effort(reaches, depth, task.case.k, min(8 * depth, len(index)))

    def search(query: Vectors) -> Ids:
        nonlocal distance_count
        hits = index.search(query, k=fetch, list_size=fetch)
        distance_count += hits.distance_count
        return np.asarray(hits.ids[walk(hits.ids)])

    return Contender(
        POST_PROCESSING, f"r={fetch}", search, list(queries), lambda: (distance_count, 0)
    )


def _verdict(results: Sequence[Result]) -> Row:
    baseline, row = results[0], case_columns(results[0])
    for result in results:
        if not result.reached:
            row[result.contender] = f"stalls at {result.recall:.3f}"
        elif result is baseline or not baseline.reached:
            row[result.contender] = result.mean_us
        else:
            gain = baseline.mean_us / result.mean_us
            row[result.contender] = f"{result.mean_us:,.0f} ({gain:.1f}×)"
    return row
