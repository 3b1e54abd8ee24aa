"""Whether a search gets the recall that it asks for, with no sample queries."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchmarks.exact import ads, truth
from benchmarks.exact.cases import PLAIN, Case, color_cases
from benchmarks.exact.separations import separated
from benchmarks.exact.targeting import Request
from benchmarks.harness import options
from benchmarks.harness.report import case_columns

NEAREST_BLOCKED = 10
SECOND_CAP = 10
BOOSTS = {"boost": 1, "strong boost": 5, "overwhelming boost": 25}
"""Multiples of the weight that replaces half of the answer."""


@options.experiment("recall")
@options.ks(1, 10, 100)
@options.k_primes(1, 10)
@options.recalls(0.9, 0.95, 0.99)
def command(
    run: options.Run, ks: Sequence[int], k_primes: Sequence[int], recalls: Sequence[float]
) -> None:
    """The recall reached for each that is asked, under each rule.

    The far queries are the quarter whose last true hit lies farthest away. Each query is asked
    once, as no time is wanted.
    """
    tasks = run.tasks(_cases(run, ks, k_primes))
    engine = run.engine()
    if run.preparing:
        return
    for task in tasks:
        results = list(
            replace(run, passes=1)
            .measure(
                {recall: (task, recall, engine.by_default(task, recall)) for recall in recalls}
            )
            .values()
        )
        row = case_columns(results[0])
        for result in results:
            row[f"Asked {result.target:g}"] = _marked(result.recall, result.target)
            row[f"Far, {result.target:g}"] = _marked(result.far_recall, result.target)
        row["Short"] = f"{max(result.short_share for result in results):.1%}"
        run.report.row("Recall reached; bold is below what was asked", row)


def _marked(recall: float, asked: float) -> str:
    return f"{recall:.3f}" if round(recall, 3) >= asked else f"**{recall:.3f}**"


def _cases(run: options.Run, ks: Sequence[int], k_primes: Sequence[int]) -> list[Case]:
    dataset, (first, *others) = run.dataset, run.dataset.colors
    (nearest,) = truth.tasks(dataset, [Case(PLAIN, NEAREST_BLOCKED)], run.cache)

    def blocked(random: np.random.Generator, row: int) -> Request:
        codes = dataset.colors[first][nearest.reference[row]]
        return Request(where_not={first: np.setdiff1d(codes, [0]).tolist()})

    cases = color_cases(dataset, ks, k_primes)
    cases += [
        Case(f"{first} and {second}", max(ks), 1, first, second_cap=(second, SECOND_CAP))
        for second in others[:1]
    ]
    cases += [separated(dataset, "separation", k, run.cache) for k in ks if k > 1]
    cases.append(ads.ad_request(dataset, max(ks), run.cache))
    weight = ads.halving_weight(dataset, max(ks), run.cache)
    for name, multiple in BOOSTS.items():
        boost = Request(boost={"log_bid": multiple * weight})
        cases.append(replace(ads.capped(dataset, name, max(ks)), request=boost))
    return cases + [Case(f"the nearest {first} blocked", k, request=blocked) for k in ks]
