"""An ad server's whole request: one a seller, a country, flight dates, a price and a bid."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import numpy as np

from benchmarks.data.datasets import Dataset
from benchmarks.exact import truth
from benchmarks.exact.cases import Case, taken
from benchmarks.exact.targeting import NO_TAGS, Request
from benchmarks.harness import options, ours
from benchmarks.harness.contest import VERDICTS, rival_contenders, verdict
from benchmarks.harness.report import answer_columns, recall_cell, time_cell, times
from benchmarks.harness.timing import Contender

UNFILTERED, TARGETED, BOOSTED, WHOLE = "no filter", "country, dates, price", "boost", "all of it"
SHARES = (0.5, 0.1, 0.01, 0.001)
"""Of eligible ads, in the cases that have a range of prices and no other filter."""

COUNTRY_SHARES = 1 / np.arange(1, 31) / np.sum(1 / np.arange(1, 31))
MOST_COUNTRIES, UNTARGETED_SHARE = 5, 1 / 3
SAMPLE_QUERIES, DEPTH_PER_HIT, BISECTIONS = 100, 200, 12


@options.experiment("ads")
@click.option("-k", type=options.COUNT, default=100, help="Hits per query.")
@options.rival_names
@options.baseline
def command(run: options.Run, k: int, rival_names: Sequence[str], baseline: Path | None) -> None:
    """Tags, ranges and a boost, with every request different.

    The first colour field is capped at 1. Each of Variegate's searches is a call of its own; the
    rivals get the whole request, in one batch. A second index has no field but the colours.
    """
    recall, bare = ours.DEFAULT_RECALL, run
    run = replace(run, dataset=_with_ad_fields(run.dataset))
    tasks = {task.case.name: task for task in run.tasks(_cases(run, k))}
    whole = [tasks[WHOLE]] if WHOLE in tasks else []
    theirs = [each for group in rival_contenders(run, whole, recall, rival_names) for each in group]
    if run.prepared():
        return
    engine = run.engine()
    field: dict[object, tuple[truth.Task, Contender]] = {}
    for name, task in tasks.items():
        field[name] = task, engine.by_default(task, singly=True)
        if name in (UNFILTERED, TARGETED, BOOSTED, WHOLE):
            field[name, "tuned"] = task, engine.in_hindsight(task, recall, singly=True)
    field |= {place: (tasks[WHOLE], contender) for place, contender in enumerate(theirs)}
    results = run.measure({key: (task, recall, each) for key, (task, each) in field.items()})

    for name, task in tasks.items():
        result, tuned = results[name], results.get((name, "tuned"))
        plain, plain_tuned = results.get(UNFILTERED), results.get((UNFILTERED, "tuned"))
        row = {
            "Request": name,
            "Eligible": f"{_eligible_share(task):.1%}",
            "Recall": recall_cell(result),
            "µs": result.mean_us,
            "Over no filter": plain and times(result, plain),
            "µs at 0.95": tuned and time_cell(tuned),
            "Over no filter, at 0.95": tuned and plain_tuned and times(tuned, plain_tuned),
        }
        run.report.row("Every request different", row | answer_columns(result))
    if theirs:
        against = [results[place] for place in range(len(theirs))]
        run.report.row(VERDICTS, verdict(results[WHOLE, "tuned"], against))
    if UNFILTERED in tasks:
        others = [bare.engine(name=f"{ours.NAME}, colours only")]
        others += [bare.engine(baseline)] if baseline else []
        _unused_fields(run, tasks[UNFILTERED], [engine, *others])


def _unused_fields(run: options.Run, task: truth.Task, engines: Sequence[ours.Engine]) -> None:
    recall = ours.DEFAULT_RECALL
    results = run.measure(
        {
            each.name: (task, recall, each.in_hindsight(task, recall, singly=True))
            for each in engines
        }
    )
    run.report.row(
        "A search that uses none of it, in µs at 0.95",
        {name: time_cell(result) for name, result in results.items()},
    )


def _with_ad_fields(dataset: Dataset) -> Dataset:
    """Flights last 30 to 120 days, and two in three are in the air on a day that is asked for."""
    random, count = np.random.default_rng(0), len(dataset.vectors)
    # The first few of an exponential race are a weighted draw without replacement.
    order = np.argsort(random.exponential(size=(count, len(COUNTRY_SHARES))) / COUNTRY_SHARES)
    listed = np.arange(MOST_COUNTRIES) < random.integers(1, MOST_COUNTRIES + 1, (count, 1))
    listed &= random.random((count, 1)) >= UNTARGETED_SHARE
    starts = random.uniform(-75, 15, count)
    numbers = {
        "log_bid": random.standard_normal(count),
        "price": random.lognormal(np.log(30), 1, count),
        "starts": starts,
        "ends": starts + random.uniform(30, 120, count),
    }
    tags = {"countries": np.sum(listed << order[:, :MOST_COUNTRIES], axis=1)}
    return replace(dataset, numbers=numbers, tags=tags)


def _cases(run: options.Run, k: int) -> list[Case]:
    dataset = run.dataset
    case = partial(Case, k=k, k_prime=1, color=next(iter(dataset.colors)))
    sample = replace(dataset, queries=dataset.queries[:SAMPLE_QUERIES])
    weight = run.cache.value(
        "boost", case(BOOSTED).key(sample), lambda: _halving_weight(sample, case(BOOSTED))
    )
    prices = np.sort(dataset.numbers["price"]).tolist()

    def draw(
        random: np.random.Generator,
        row: int,
        targeted: bool = False,
        boosted: bool = False,
        share: float = 0,
    ) -> Request:
        request = Request(boost={"log_bid": weight * random.uniform(0.9, 1.1)} if boosted else {})
        if share:
            width = max(1, round(share * len(prices)))
            first = int(random.integers(0, len(prices) - width + 1))
            return replace(request, between={"price": (prices[first], prices[first + width - 1])})
        if not targeted:
            return request
        country = int(random.choice(len(COUNTRY_SHARES), p=COUNTRY_SHARES))
        today, most = random.uniform(0, 7), random.uniform(30, 100)
        between = {"starts": (-np.inf, today), "ends": (today, np.inf), "price": (-np.inf, most)}
        return replace(request, tagged={"countries": [country, NO_TAGS]}, between=between)

    return [
        case(UNFILTERED),
        case(TARGETED, request=partial(draw, targeted=True)),
        case(BOOSTED, request=partial(draw, boosted=True)),
        case(WHOLE, request=partial(draw, targeted=True, boosted=True)),
        *(
            case(
                f"{100 * share:g}% by price" + ", boost" * boosted,
                request=partial(draw, share=share, boosted=boosted),
            )
            for share in SHARES
            for boosted in (False, True)
        ),
    ]


def _halving_weight(dataset: Dataset, case: Case) -> float:
    """The weight of the bid's logarithm that replaces half of the exact answer."""
    depth, walk, nearest, their_distances = DEPTH_PER_HIT * case.k, case.walk(dataset), [], []
    for row, keys in enumerate(truth.rankings(dataset)):
        nearest.append(truth.nearest(keys, depth)[:depth])
        their_distances.append(truth.distances(dataset, row, keys[nearest[-1]]))
    ids, distances = np.stack(nearest), np.stack(their_distances)
    unboosted = taken(ids, walk(ids))
    low, high = 0.0, float(np.median(distances[:, -1] - distances[:, 0]))
    for _ in range(BISECTIONS):
        weight = (low + high) / 2
        order = np.argsort(distances - weight * dataset.numbers["log_bid"][ids])
        ranked = np.take_along_axis(ids, order, axis=1)
        boosted = taken(ranked, walk(ranked))
        kept = np.mean(
            [np.isin(a[a >= 0], b).mean() for a, b in zip(unboosted, boosted, strict=True)]
        )
        low, high = (weight, high) if kept > 0.5 else (low, weight)
    return float(f"{high:.3g}")


def _eligible_share(task: truth.Task) -> float:
    """Estimated on some of the items."""
    count = len(task.dataset.vectors)
    some = np.arange(0, count, max(1, count // 10_000))
    return float(np.mean([request.passes(task.dataset, some).mean() for request in task.requests]))
