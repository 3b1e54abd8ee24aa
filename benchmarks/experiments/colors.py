"""The colour rule and plain search, against Faiss and zvec."""

from collections.abc import Sequence
from typing import Any

from benchmarks import options
from benchmarks.cases import color_cases
from benchmarks.contest import contest, contest_options


@options.experiment("colors")
@options.ks(100)
@options.k_primes(1, 10)
@options.recalls(0.9, 0.95, 0.99)
@contest_options("faiss", "zvec")
def command(run: options.Run, ks: Sequence[int], k_primes: Sequence[int], **flags: Any) -> None:
    """The colour rule and plain search, against Faiss and zvec.

    Every colour field goes into one index, whichever cases --only leaves.
    """
    contest(run, color_cases(run.dataset, ks, k_primes), **flags)
