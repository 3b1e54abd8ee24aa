"""Variegate against its rivals, and against the baseline, on a list of cases."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

from benchmarks import rivals
from benchmarks.exact.truth import Task
from benchmarks.harness import ours
from benchmarks.harness.options import Run
from benchmarks.harness.report import (
    Row,
    answer_columns,
    case_columns,
    recall_cell,
    time_cell,
    times,
)
from benchmarks.harness.results import Build, Result
from benchmarks.harness.timing import Contender
from benchmarks.rivals.contenders import contender
from benchmarks.rivals.settings import finalists

VERDICTS = "Against the best rival, in µs"
HOPELESS, HOPELESS_SECONDS = 8, 2.0
"""A rival is left out of a case if, in tuning, it takes this many times as long as one before it,
and more than this for a pass."""


def rival_contenders(
    run: Run, tasks: Sequence[Task], recall: float, names: Sequence[str]
) -> list[list[Contender]]:
    """Every rival's finalists for each task."""
    entered: list[list[Contender]] = [[] for _ in tasks]
    least = [math.inf] * len(tasks)
    for rival in rivals.installed(names, run.dataset, run.cache):
        for place, task in enumerate(tasks):
            limit = max(HOPELESS * least[place], HOPELESS_SECONDS)
            settings = finalists(rival, task, recall, limit)
            least[place] = min([least[place], *settings.values()])
            if not run.preparing:
                entered[place] += [contender(rival, task, setting) for setting in settings]
        run.report.builds += [
            Build(f"{rival.name}, {name}", **notes) for name, notes in rival.built.items()
        ]
    return entered


def contest(
    run: Run,
    tasks: Sequence[Task],
    recall: float,
    baseline: Path | None,
    rival_names: Sequence[str] = (),
    others: Callable[[Task], list[Contender]] = lambda _: [],
) -> None:
    """`others` gives contenders that need no tuning."""
    entered = rival_contenders(run, tasks, recall, rival_names)
    if run.prepared(baseline):
        return
    engine, old = run.engine(), baseline and run.engine(baseline)
    for task, theirs in zip(tasks, entered, strict=True):
        reached = task.recall(engine.by_default(task, recall).run().answers)
        field: dict[object, Contender] = {
            "tuned": engine.in_hindsight(task, recall),
            "default": engine.by_default(task, recall),
            "singly": engine.by_default(task, recall, singly=True),
            "hand-set": engine.by_list_size(task, engine.least_list_size(task, reached)),
        }
        if old:
            field["old, tuned"] = old.in_hindsight(task, recall)
            field["old, singly"] = old.by_default(task, recall, singly=True)
        field |= dict(enumerate(theirs + others(task)))
        results = run.measure({key: (task, recall, each) for key, each in field.items()})
        if against := [result for key, result in results.items() if isinstance(key, int)]:
            run.report.row(VERDICTS, verdict(results["tuned"], against))
        run.report.row("At the default effort", _default_row(results))
        if old:
            run.report.row("Against the baseline, in µs", _baseline_row(results))


def quickest(results: Sequence[Result]) -> Result:
    """Of those that reach their recall, or else the nearest miss."""
    return min(
        results, key=lambda each: (not each.reached, each.reached * each.mean_us, -each.recall)
    )


def verdict(tuned: Result, theirs: Sequence[Result]) -> Row:
    best, row = quickest(theirs), case_columns(tuned) | {ours.NAME: time_cell(tuned)}
    for name in dict.fromkeys(result.contender for result in theirs):
        result = quickest([each for each in theirs if each.contender == name])
        row[name] = f"**{time_cell(result)}**" if result is best else time_cell(result)
    return row | {
        "Gain": times(best, tuned) if best.reached and tuned.reached else None,
        "Short answers, ours": f"{tuned.short_share:.0%}",
        "The rival's": f"{best.short_share:.0%}",
    }


def _default_row(results: dict[object, Result]) -> Row:
    default, singly, hand_set = results["default"], results["singly"], results["hand-set"]
    return case_columns(default) | {
        "Recall": recall_cell(default),
        "µs": default.mean_us,
        "Over `list_size` for that recall": times(default, hand_set)
        if hand_set.recall >= default.recall
        else None,
        "µs, a call a query": singly.mean_us,
        "p99": singly.p99_us,
        "Distances + estimates": f"{default.distances:,.0f} + {default.estimates:,.0f}",
        **answer_columns(default),
    }


def _baseline_row(results: dict[object, Result]) -> Row:
    tuned, old = results["tuned"], results["old, tuned"]
    singly, old_singly = results["singly"], results["old, singly"]
    return case_columns(tuned) | {
        "Tuned": time_cell(tuned),
        "Baseline, tuned": time_cell(old),
        "Gain": times(old, tuned) if old.reached and tuned.reached else None,
        "Default call (recall)": f"{singly.mean_us:,.0f} ({singly.recall:.3f})",
        "Baseline's": f"{old_singly.mean_us:,.0f} ({old_singly.recall:.3f})",
    }
