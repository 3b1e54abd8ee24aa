"""Measures one setting's recall and latency against reference answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.hits import Hits, recall_of


@dataclass(frozen=True)
class Reference:
    """What answers are held against."""

    quality: Callable[[Sequence[Hits]], float]
    lengths: Sequence[int]


@dataclass(frozen=True)
class Measurement:
    setting: str
    quality: float
    """Recall; under the radius rule, the mean C over that of the exact answers."""
    mean_us: float
    p99_us: float
    distances: float
    estimates: float
    short_share: float


def exact_reference(exact: Sequence[Hits]) -> Reference:
    def recall(found: Sequence[Hits]) -> float:
        return float(np.mean([recall_of(*pair) for pair in zip(found, exact, strict=True)]))

    return Reference(recall, [len(hits) for hits in exact])


def spread_reference(exact: Sequence[Hits]) -> Reference:
    """Many answers to a radius search are equally good, so it is judged by the C it achieves."""

    def separations(answers: Sequence[Hits]) -> NDArray[np.float64]:
        return np.nan_to_num([hits.separation or 0.0 for hits in answers], posinf=0.0)

    best = separations(exact)

    def share(found: Sequence[Hits]) -> float:
        return float(separations(found)[best > 0].sum() / best.sum()) if best.any() else 1.0

    return Reference(share, [len(hits) for hits in exact])


def file_reference(truth: NDArray[Any]) -> Reference:
    """A row of ids per query, padded with -1. Without distances, a tie counts as a miss."""
    rows = [row[row != -1] for row in truth]

    def recall(found: Sequence[Hits]) -> float:
        pairs = zip(found, rows, strict=True)
        return float(np.mean([np.isin(row, h.ids).mean() if len(row) else 1 for h, row in pairs]))

    return Reference(recall, [len(row) for row in rows])


def measure(setting: str, timed: Sequence[tuple[Hits, float]], reference: Reference) -> Measurement:
    found = [hits for hits, _ in timed]
    microseconds = np.array([seconds for _, seconds in timed]) * 1e6
    return Measurement(
        setting,
        reference.quality(found),
        float(microseconds.mean()),
        float(np.quantile(microseconds, 0.99)),
        float(np.mean([hits.distance_count for hits in found])),
        float(np.mean([hits.estimate_count for hits in found])),
        float(np.mean(np.array([len(hits) for hits in found]) < reference.lengths)),
    )
