"""An ad server's requests: one a seller, a country, flight dates, a price and a bid."""

from dataclasses import replace

import numpy as np

from benchmarks.data.ad_fields import COUNTRY_SHARES
from benchmarks.data.cache import Cache
from benchmarks.data.datasets import Dataset
from benchmarks.exact import truth
from benchmarks.exact.cases import Case, taken
from benchmarks.exact.targeting import NO_TAGS, Request

AD_REQUEST = "ad request"
SAMPLE_QUERIES, DEPTH_PER_HIT, BISECTIONS = 100, 200, 12


def capped(dataset: Dataset, name: str, k: int) -> Case:
    """One hit for each value of the first colour field."""
    return Case(name, k, 1, next(iter(dataset.colors)))


def by_price(dataset: Dataset, share: float, k: int) -> Case:
    """One range for every query, which this share of the items pass."""
    most = float(np.quantile(dataset.numbers["price"], share))
    request = Request(between={"price": (-np.inf, most)})
    return replace(capped(dataset, f"{100 * share:g}% pass", k), request=request)


def targeting(random: np.random.Generator, row: int) -> Request:
    country = int(random.choice(len(COUNTRY_SHARES), p=COUNTRY_SHARES))
    today, most = random.uniform(0, 7), random.uniform(30, 100)
    between = {"starts": (-np.inf, today), "ends": (today, np.inf), "price": (-np.inf, most)}
    return Request(tagged={"countries": [country, NO_TAGS]}, between=between)


def ad_request(dataset: Dataset, k: int, cache: Cache) -> Case:
    """Targeting and a boost, never the same twice."""
    weight = halving_weight(dataset, k, cache)

    def draw(random: np.random.Generator, row: int) -> Request:
        return replace(targeting(random, row), boost={"log_bid": weight * random.uniform(0.9, 1.1)})

    return replace(capped(dataset, AD_REQUEST, k), request=draw)


def halving_weight(dataset: Dataset, k: int, cache: Cache) -> float:
    """The weight of the bid's logarithm that replaces half of the exact answer."""
    sample, case = dataset.asking(SAMPLE_QUERIES), capped(dataset, "boost", k)
    return float(cache.value("boost", case.key(sample), lambda: _bisected(sample, case)))


def _bisected(dataset: Dataset, case: Case) -> float:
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
