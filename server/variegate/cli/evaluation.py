"""Measures one setting's recall and latency against reference answers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from variegate.common.hits import Hits, recall_of


@dataclass(frozen=True)
class Reference:
    """What answers are held against."""

    qualities: Callable[[Sequence[Hits]], ArrayLike]
    """Of each answer; 1 is as good as the reference."""
    lengths: Sequence[int]
    weights: NDArray[np.float64]
    """Of each answer in a mean; 0 for one that cannot be judged."""


@dataclass(frozen=True)
class Measurement:
    setting: str
    quality: float
    """Recall; under the radius rule, the mean C over that of the exact answers."""
    worst_tenth: float
    """The same, over the tenth of the queries where it is lowest."""
    mean_us: float
    p99_us: float
    distances: float
    estimates: float
    short_share: float


def exact_reference(exact: Sequence[Hits]) -> Reference:
    def recalls(found: Sequence[Hits]) -> ArrayLike:
        return [recall_of(*pair) for pair in zip(found, exact, strict=True)]

    return Reference(recalls, [len(hits) for hits in exact], np.ones(len(exact)))


def spread_reference(exact: Sequence[Hits]) -> Reference:
    """Many answers to a radius search are equally good, so it is judged by the C it achieves."""

    def separations(answers: Sequence[Hits]) -> NDArray[np.float64]:
        return np.nan_to_num([hits.separation or 0.0 for hits in answers], posinf=0.0)

    best = separations(exact)

    def shares(found: Sequence[Hits]) -> ArrayLike:
        return separations(found) / np.where(best > 0, best, 1)

    return Reference(shares, [len(hits) for hits in exact], best)


def file_reference(truth: NDArray[Any]) -> Reference:
    """A row of ids per query, padded with -1. Without distances, a tie counts as a miss."""
    rows = [row[row != -1] for row in truth]

    def recalls(found: Sequence[Hits]) -> ArrayLike:
        pairs = zip(found, rows, strict=True)
        return [np.isin(row, hits.ids).mean() if len(row) else 1 for hits, row in pairs]

    return Reference(recalls, [len(row) for row in rows], np.ones(len(rows)))


def _mean_and_worst_tenth(found: Sequence[Hits], reference: Reference) -> tuple[float, float]:
    judged = reference.weights > 0
    if not judged.any():
        return 1.0, 1.0
    qualities, weights = np.asarray(reference.qualities(found))[judged], reference.weights[judged]
    worst = np.argsort(qualities)[: math.ceil(len(qualities) / 10)]
    return (
        float(np.average(qualities, weights=weights)),
        float(np.average(qualities[worst], weights=weights[worst])),
    )


def measure(setting: str, timed: Sequence[tuple[Hits, float]], reference: Reference) -> Measurement:
    found = [hits for hits, _ in timed]
    microseconds = np.array([seconds for _, seconds in timed]) * 1e6
    return Measurement(
        setting,
        *_mean_and_worst_tenth(found, reference),
        float(microseconds.mean()),
        float(np.quantile(microseconds, 0.99)),
        float(np.mean([hits.distance_count for hits in found])),
        float(np.mean([hits.estimate_count for hits in found])),
        float(np.mean(np.array([len(hits) for hits in found]) < reference.lengths)),
    )
