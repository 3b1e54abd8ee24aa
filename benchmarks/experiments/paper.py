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

    def graph(dataset: Dataset, name: str, **method: object) -> Driver:
        driver, settings = Driver(), {"degree": degree, "list_size": build_list_size, **method}
        run.report.builds.append(
            ours.indexed(driver, name, dataset, run.cache, True, "", **settings)[1]
        )
        return driver

    def contender(engine: ours.Engine, task: Task, recall: float) -> Contender:
        """Tuning starts where it ended last time, so that it takes two probes if all is alike."""
        if engine.name == POST_PROCESSING:
            tune = partial(_least_fetch, engine.driver, task, recall)
        else:
            tune = partial(engine.least_list_size, task, recall, highest=max_list_size)
        key = [task.case.key(task.dataset), recall, engine.name, degree, build_list_size]
        effort = run.cache.value("paper", key, tune)
        effort = effort if run.preparing else tune(effort)
        if engine.name == POST_PROCESSING:
            return Contender(
                engine.name, f"r={effort}", partial(_post, engine.driver, task, effort)
            )
        return engine.by_list_size(task, effort)

    tasks = run.tasks([case for case in color_cases(run.dataset, ks, k_primes) if case.color])
    standard = graph(run.dataset, "Standard build (m=1)", method="standard")
    for field in dict.fromkeys(task.case.name for task in tasks):
        alone = replace(run.dataset, colors={field: run.dataset.colors[field]})
        engines = [ours.Engine(POST_PROCESSING, standard), ours.Engine(STANDARD, standard)] + [
            ours.Engine(
                f"Diverse build (m={m}), diverse search",
                graph(alone, f"Diverse build (m={m}) for {field}", method="diverse", m=m),
            )
            for m in ms
        ]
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


def _least_fetch(driver: Driver, task: Task, recall: float, guess: int | None = None) -> int:
    depth = task.depth(recall)
    return least_effort(
        lambda fetch: task.recall(_post(driver, task, fetch).answers),
        recall,
        guess or depth,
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
