"""A cap together with filters that differ on every request, and with writes between them."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import numpy as np

from benchmarks.data.datasets import Dataset
from benchmarks.exact.cases import Case
from benchmarks.exact.targeting import Request
from benchmarks.exact.truth import Task
from benchmarks.harness import options, ours
from benchmarks.harness.driver import Arguments
from benchmarks.harness.report import answer_columns, recall_cell, times

UNFILTERED = "no filter"
FEW_VALUES, MANY_VALUES = 0.09, 0.33
"""Shares of the second field's values that a request lets through."""
BLOCKED_COUNT, EXCLUDED_COUNT, SECOND_CAP = 5, 50, 10


@options.experiment("targeted")
@click.option("-k", type=options.COUNT, default=100, help="Hits per query.")
@options.baseline
def command(run: options.Run, k: int, baseline: Path | None) -> None:
    """A cap, with new filters on every request, and with a write just before.

    The first colour field is capped at 1, and some of its values are blocked. Each request lets
    some values of the second through. Every search is a call of its own, at the default effort.
    """
    if len(run.dataset.colors) < 2:
        raise click.UsageError("targeted needs two colour fields: give --color or --draw again")
    cases = _cases(run.dataset, k)
    tasks = replace(run, only=run.only and (UNFILTERED, *run.only)).tasks(cases)
    if run.prepared(baseline):
        return
    engines = [run.engine(), *([run.engine(baseline)] if baseline else [])]
    _filters(run, engines, tasks)
    _writes(run, engines, [tasks[0], *[task for task in tasks if task.case.varies][-1:]])


def _cases(dataset: Dataset, k: int) -> list[Case]:
    capped, second = list(dataset.colors)[:2]
    sellers, values = dataset.colors[capped], np.setdiff1d(dataset.colors[second], [0])
    of_items = sellers[sellers > 0]

    def draw(
        random: np.random.Generator, row: int, share: float = 0, blocked: int = 0, excluded: int = 0
    ) -> Request:
        """A value is blocked as often as it occurs, so the big sellers mostly are."""
        passing = random.choice(values, count(share), replace=False).tolist()
        return Request(
            where={second: passing} if share else {},
            where_not={capped: random.choice(of_items, blocked).tolist()} if blocked else {},
            exclude_ids=random.integers(0, len(sellers), excluded).tolist(),
        )

    def count(share: float) -> int:
        return max(1, round(share * len(values)))

    case, blocked = partial(Case, k=k, k_prime=1, color=capped), f"{BLOCKED_COUNT} {capped} blocked"
    return [
        case(UNFILTERED),
        case(
            f"no filter, at most {SECOND_CAP} of each of {second}", second_cap=(second, SECOND_CAP)
        ),
        case(blocked, request=partial(draw, blocked=BLOCKED_COUNT)),
        case(
            f"{count(FEW_VALUES)} of {len(values)} {second}",
            request=partial(draw, share=FEW_VALUES),
        ),
        case(
            f"{count(MANY_VALUES)} {second}, {blocked}, {EXCLUDED_COUNT} ids excluded",
            request=partial(
                draw, share=MANY_VALUES, blocked=BLOCKED_COUNT, excluded=EXCLUDED_COUNT
            ),
        ),
    ]


def _filters(run: options.Run, engines: Sequence[ours.Engine], tasks: Sequence[Task]) -> None:
    results = run.measure(
        {
            (engine.name, task.case.name): (
                task,
                ours.DEFAULT_RECALL,
                engine.by_default(task, singly=True),
            )
            for task in tasks
            for engine in engines
        }
    )
    for name in (task.case.name for task in tasks):
        result, old = results[ours.NAME, name], results.get((ours.BASELINE, name))
        row = {
            "Request": name,
            "Recall": recall_cell(result),
            "µs": result.mean_us,
            "p99": result.p99_us,
            "Over no filter": times(result, results[ours.NAME, UNFILTERED]),
            "Baseline, µs (recall)": old and f"{old.mean_us:,.0f} ({old.recall:.3f})",
        }
        run.report.row("Every request different", row | answer_columns(result))


def _writes(run: options.Run, engines: Sequence[ours.Engine], tasks: Sequence[Task]) -> None:
    """Only items in no exact answer are written, so those answers stand."""
    dataset = run.dataset
    spare = np.setdiff1d(np.arange(len(dataset.vectors)), [task.reference for task in tasks])
    if not len(spare):
        raise click.UsageError("every item is a hit, so none can be deleted: use more --items")
    spare = np.random.default_rng(0).permutation(spare)

    def writes(method: str, items: Iterator[int]) -> list[tuple[str, Arguments]]:
        return [
            (method, ours.upsert_of(dataset, item) if method == "upsert" else {"ids": [item]})
            for item in itertools.islice(items, len(dataset.queries))
        ]

    entries = {}
    for engine in engines:
        items = itertools.cycle(spare.tolist())
        for task, method in itertools.product(tasks, ("", "delete", "upsert")):
            before = partial(writes, method, items) if method else None
            contender = engine.by_default(task, singly=True, writes=before)
            contender = replace(contender, setting=f"{contender.setting}, after {method or 'none'}")
            entries[engine.name, task.case.name, method] = task, ours.DEFAULT_RECALL, contender
    results = run.measure(entries)
    for task, engine in itertools.product(tasks, engines):
        none, delete, upsert = (
            results[engine.name, task.case.name, method] for method in ("", "delete", "upsert")
        )
        row = {
            "Request": task.case.name,
            "Index": engine.name,
            "No write just before": none.mean_us,
            "A delete adds": f"{delete.mean_us - none.mean_us:+,.0f}",
            "An upsert adds": f"{upsert.mean_us - none.mean_us:+,.0f}",
            "Least recall": f"{min(none.recall, delete.recall, upsert.recall):.3f}",
        }
        run.report.row("With a trickle of writes, in µs", row)
