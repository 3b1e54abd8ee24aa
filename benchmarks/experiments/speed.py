"""Each kind of search at equal recall: against the rivals, and against another version."""

from collections.abc import Sequence
from typing import Any

import click

from benchmarks.exact import ads
from benchmarks.exact.cases import color_cases
from benchmarks.exact.separations import SKIPS, separated
from benchmarks.harness import options
from benchmarks.harness.contest import contest

PASSING_SHARES = (0.27, 0.1, 0.01)


@options.experiment("speed")
@options.ks(10, 100, 1000)
@options.k_primes(1, 10)
@click.option("--most-capped-k", type=options.COUNT, default=100, help="A greater k has no rule.")
@options.recall
@options.rival_names
@options.baseline
def command(
    run: options.Run, ks: Sequence[int], k_primes: Sequence[int], most_capped_k: int, **flags: Any
) -> None:
    """Each kind of search at equal recall, against rivals or another version.

    Filters, the ad request and separation run at the greatest capped k. The first two also cap
    the first colour field at 1. Every field goes into one index, whichever cases --only leaves.
    """
    dataset, cases = run.dataset, color_cases(run.dataset, ks, k_primes)
    cases = [case for case in cases if not case.color or case.k <= most_capped_k]
    for k in sorted(k for k in ks if 1 < k <= most_capped_k)[-1:]:
        cases += [ads.by_price(dataset, share, k) for share in PASSING_SHARES]
        cases.append(ads.ad_request(dataset, k, run.cache))
        cases += [separated(dataset, name, k, run.cache) for name in SKIPS]
    contest(run, run.tasks(cases), **flags)
