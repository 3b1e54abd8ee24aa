"""The colour rule and plain search, against the rivals."""

from collections.abc import Sequence
from typing import Any

import click

from benchmarks.exact.cases import color_cases
from benchmarks.harness import options
from benchmarks.harness.contest import contest


@options.experiment("colors")
@options.ks(10, 100, 1000)
@options.k_primes(1, 10)
@click.option("--most-capped-k", type=options.COUNT, default=100, help="A greater k has no rule.")
@options.recall
@options.rival_names
@options.baseline
def command(
    run: options.Run, ks: Sequence[int], k_primes: Sequence[int], most_capped_k: int, **flags: Any
) -> None:
    """The colour rule and plain search, against the rivals.

    Every colour field goes into one index, whichever cases --only leaves.
    """
    cases = color_cases(run.dataset, ks, k_primes)
    contest(run, run.tasks([c for c in cases if not c.color or c.k <= most_capped_k]), **flags)
