"""Variegate against its rivals, and against the baseline, on a list of cases."""

import math
from collections.abc import Sequence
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
from benchmarks.harness.results import Build, Result, quickest
from benchmarks.harness.timing import Contender
from benchmarks.rivals.contenders import contender
from benchmarks.rivals.settings import finalists

TIMES, VERDICTS = "Tuned, and at the default effort, in µs", "Against the best rival, in µs"
HOPELESS, HOPELESS_SECONDS = 4, 0.5
"""A rival is left out of a case if, in tuning, it takes this many times as long as one before it,
and more than this for a pass."""


def contest(
    run: Run,
    tasks: Sequence[Task],
    recall: float,
    baseline: Path | None,
    rival_names: Sequence[str],
) -> None:
    entered = _rival_contenders(run, tasks, recall, rival_names)
    engines = [run.engine(python) for python in dict.fromkeys([baseline, None])]
    for task, theirs in zip(tasks, entered, strict=True):
        tuned = [each for engine in engines for each in engine.tuned(task, recall)]
        if run.preparing:
            continue
        field: dict[object, Contender] = {**dict(enumerate(tuned + theirs))}
        field["default"] = engines[-1].by_default(task, recall)
        if not task.case.varies:
            field["singly"] = engines[-1].by_default(task, recall, singly=True)
        results = run.measure({key: (task, recall, each) for key, each in field.items()})
        default = results.pop("default")
        singly = results.pop("singly", default)
        new, old = (
            [each for each in results.values() if each.contender == name]
            for name in (ours.NAME, ours.BASELINE)
        )
        run.report.row(TIMES, _row(quickest(new), quickest(old) if old else None, default, singly))
        if against := [each for each in results.values() if not each.promises]:
            run.report.row(VERDICTS, verdict(quickest(new), against))


def _rival_contenders(
    run: Run, tasks: Sequence[Task], recall: float, names: Sequence[str]
) -> list[list[Contender]]:
    """Every rival's finalists for each task."""
    entered: list[list[Contender]] = [[] for _ in tasks]
    least = [math.inf] * len(tasks)
    for rival in rivals.installed(names, run.dataset, run.cache):
        for place, task in enumerate(tasks):
            if task.requests[0].filters and not task.case.varies:
                continue  # For one fixed filter, a rival's user would not over-fetch.
            limit = max(HOPELESS * least[place], HOPELESS_SECONDS)
            settings = finalists(rival, task, recall, limit)
            least[place] = min([least[place], *settings.values()])
            if not run.preparing:
                entered[place] += [contender(rival, task, setting) for setting in settings]
        run.report.builds += [
            Build(f"{rival.name}, {name}", **notes) for name, notes in rival.built.items()
        ]
    return entered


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


def _row(tuned: Result, old: Result | None, default: Result, singly: Result) -> Row:
    return case_columns(tuned) | {
        "Tuned": time_cell(tuned),
        "Baseline, tuned": old and time_cell(old),
        "Gain": times(old, tuned) if old and old.reached and tuned.reached else None,
        "Default: recall": recall_cell(default),
        "Over tuned": times(default, tuned),
        "A call a query": singly.mean_us,
        "p99": singly.p99_us,
        "Distances + estimates": f"{default.distances:,.0f} + {default.estimates:,.0f}",
        **answer_columns(default),
    }
