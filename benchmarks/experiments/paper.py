"""The paper's experiment: its three methods, and its ablation of m."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import click

from benchmarks.data.datasets import Dataset
from benchmarks.exact.cases import color_cases, padded, taken, unpadded
from benchmarks.exact.truth import Task
from benchmarks.harness import options, ours
from benchmarks.harness.driver import Driver
from benchmarks.harness.report import Row, case_columns, time_cell
from benchmarks.harness.results import Result
from benchmarks.harness.timing import Contender, Pass, in_batch
from benchmarks.harness.tuning import least_effort

POST_PROCESSING = "Standard build, post-processing"
STANDARD = "Standard build, diverse search"


@options.experiment("paper", ad_fields=False)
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

    def graph(dataset: Dataset, name: str, **method: object) -> ours.Engine:
        settings = {"degree": degree, "list_size": build_list_size, **method}
        engine = ours.indexed(Driver(), name, dataset, run.cache, run.rebuild, **settings)
        run.report.builds.append(engine.build)
        return engine

    def contender(engine: ours.Engine, task: Task, recall: float) -> Contender:
        if engine.name != POST_PROCESSING:
            return engine.by_list_size(task, recall, max_list_size)
        key = [task.case.key(task.dataset), recall]
        fetch = engine.tunings.value(
            "fetch", key, partial(_least_fetch, engine.driver, task, recall)
        )
        return Contender(engine.name, f"r={fetch}", partial(_post, engine.driver, task, fetch))

    tasks = run.tasks([case for case in color_cases(run.dataset, ks, k_primes) if case.color])
    standard = graph(run.dataset, "Standard build (m=1)", method="standard")
    for field in dict.fromkeys(task.case.name for task in tasks):
        alone = replace(run.dataset, colors={field: run.dataset.colors[field]})
        engines = [replace(standard, name=name) for name in (POST_PROCESSING, STANDARD)]
        for m in ms:
            diverse = graph(alone, f"Diverse build (m={m}) for {field}", method="diverse", m=m)
            engines.append(replace(diverse, name=f"Diverse build (m={m}), diverse search"))
        for task, recall in product([t for t in tasks if t.case.color == field], recalls):
            entries = {e.name: (task, recall, contender(e, task, recall)) for e in engines}
            if not run.preparing:
                results = list(run.measure(entries).values())
                run.report.row("µs, with the gain over post-processing", _verdict(results))
    if run.report.out and run.report.results:
        from benchmarks.harness.plots import curves

        run.report.out.mkdir(parents=True, exist_ok=True)
        curves(
            run.report.results, run.dataset.name, run.report.out / f"paper-{run.dataset.name}.png"
        )


def _post(driver: Driver, task: Task, fetch: int) -> Pass:
    """The paper's baseline: the r nearest from a plain search with L = r, then the rule."""
    done = driver.batch(task.dataset.queries, {"k": fetch, "list_size": fetch})
    ids, walk = padded(done.answers, fetch), task.case.walk(task.dataset)
    seconds, kept = in_batch(lambda rows: taken(rows, walk(rows)), ids)
    return replace(done, seconds=done.seconds + seconds, answers=unpadded(kept))


def _least_fetch(driver: Driver, task: Task, recall: float) -> int:
    depth = task.depth(recall)
    return least_effort(
        lambda fetch: task.recall(_post(driver, task, fetch).answers),
        recall,
        depth,
        task.case.k,
        min(8 * depth, len(task.dataset.vectors)),
    )


def _verdict(results: Sequence[Result]) -> Row:
    baseline, row = results[0], case_columns(results[0]) | {"Recall": results[0].target}
    for result in results:
        cell = time_cell(result)
        if result is not baseline and result.reached and baseline.reached:
            cell += f" ({baseline.mean_us / result.mean_us:.1f}×)"
        row[result.contender] = cell
    return row
