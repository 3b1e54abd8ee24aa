"""What the graph's colour-aware links add over plain ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchmarks.exact.cases import color_cases
from benchmarks.harness import options, ours
from benchmarks.harness.report import case_columns, time_cell, times


@options.experiment("links")
@options.ks(10, 100)
@options.k_primes(1)
def command(run: options.Run, ks: Sequence[int], k_primes: Sequence[int]) -> None:
    """The first colour field, on links that follow it and on links that do not.

    Links follow an index's first field, so the second index has an empty one before it.
    """
    name, codes = next(iter(run.dataset.colors.items()))
    aware = replace(run, dataset=replace(run.dataset, colors={name: codes}))
    blind = replace(
        run, dataset=replace(run.dataset, colors={"_": np.zeros_like(codes), name: codes})
    )
    tasks, recall = aware.tasks(color_cases(aware.dataset, ks, k_primes)), ours.DEFAULT_RECALL
    if run.preparing:
        return
    engines = aware.engine(name="Colour-aware"), blind.engine(name="Plain")
    for task in tasks:
        entries = {each.name: (task, recall, each.in_hindsight(task, recall)) for each in engines}
        first, second = run.measure(entries).values()
        row = case_columns(first)
        for result in (first, second):
            row[result.contender] = f"{time_cell(result)} ({result.estimates:,.0f})"
        run.report.row("µs at 0.95 (estimates)", row | {"Gain": times(second, first)})
