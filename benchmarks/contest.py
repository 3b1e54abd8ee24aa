"""Variegate against its rivals on a list of cases."""

from collections.abc import Callable, Sequence
from typing import Any

import click

from benchmarks import options, ours, rivals, truth
from benchmarks.cases import Case
from benchmarks.options import Decorator, Run
from benchmarks.report import Row, case_columns
from benchmarks.results import Result, measure


def contest_options(*rival_names: str) -> Decorator:
    """The flags that `contest` takes, for an experiment that these rivals can enter."""
    flags = [
        options.repeated(
            "--rival",
            "rival_names",
            click.Choice([*rival_names, "none"]),
            rival_names,
            "Repeat for more. `none` times Variegate alone.",
        ),
        options.reuse_index,
        click.option(
            "--prepare",
            is_flag=True,
            help="Only fill the cache, on one thread, and record no build time.",
        ),
    ]

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for flag in reversed(flags):
            function = flag(function)
        return function

    return decorate


def contest(
    run: Run,
    cases: Sequence[Case],
    recalls: Sequence[float],
    rival_names: Sequence[str],
    reuse_index: bool,
) -> list[truth.Task]:
    tasks = truth.tasks(run.dataset, run.chosen(cases), run.cache)
    field = rivals.installed([n for n in rival_names if n != "none"], run.dataset, run.cache)
    entries = [
        {
            recall: [c for rival in field for c in rival.contenders(task, recall)]
            for recall in recalls
        }
        for task in tasks
    ]
    if not run.cache.timed:
        return tasks
    index, build = ours.default_index(run.dataset, run.cache, reuse_index)
    for task, theirs in zip(tasks, entries, strict=True):
        everyone = {
            recall: ours.contenders(index, task, recall) + theirs[recall] for recall in recalls
        }
        results = measure(task, everyone, run.passes)
        run.report.add(results)
        run.report.tables.setdefault("Against the best rival", []).extend(
            _verdict([result for result in results if result.target == recall])
            for recall in recalls
        )
    run.report.builds += [build, *(each for rival in field for each in rival.builds())]
    return tasks


def _verdict(results: Sequence[Result]) -> Row:
    default, hand_set, *others = results
    row = case_columns(default) | {
        "Recall": f"{default.recall:.3f}" + ("" if default.reached else " (missed)"),
        "µs": default.mean_us,
        "Hand-set µs": hand_set.mean_us if hand_set.reached else None,
        "Over hand-set": f"{default.mean_us / hand_set.mean_us:.2f}×" if hand_set.reached else None,
    }
    if reaching := [result for result in others if result.reached]:
        best = min(reaching, key=lambda result: result.mean_us)
        row |= {
            "Best rival": best.contender,
            "Its µs": best.mean_us,
            "Gain": f"{best.mean_us / default.mean_us:.1f}×",
            "Hand-set gain": f"{best.mean_us / hand_set.mean_us:.1f}×"
            if hand_set.reached
            else None,
        }
    return row
