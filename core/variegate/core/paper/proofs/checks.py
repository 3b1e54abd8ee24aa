"""What the provable algorithms refuse."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.core.items.checks import whole_number
from variegate.core.items.columns import RowError
from variegate.core.items.vectors import first_fault
from variegate.core.paper.paper_structs import read_only

MAX_PROVABLE_ITEMS = 10_000
DEFAULT_K = 10
DEFAULT_ALPHA = 2.0
"""Distances are then at most 3 times the best. The graph grows quickly with α."""
_BYTES_PER_PAIR = 10
"""While building: D and ρ as float32, and a 16-bit place in the sorted order."""


def check_provable(
    item_count: int, metric: str, k: int | None, k_prime: int | None, alpha: float | None
) -> tuple[int, int, float]:
    """Refuse a build that cannot be proved or afforded. Returns k, k' and α, defaults filled in."""
    check_metric(metric, "metric")
    if item_count > MAX_PROVABLE_ITEMS:
        pairs = item_count**2
        raise InvalidArgumentError(
            f'method "provable" takes at most {MAX_PROVABLE_ITEMS:,} items, not {item_count:,}: '
            f"it would measure and sort {pairs:,} pairs, in {pairs * _BYTES_PER_PAIR / 1e9:,.1f} "
            'GB of memory. Use method "auto"'
        )
    if alpha is not None and not (isinstance(alpha, numbers.Real) and 1 < alpha < math.inf):
        raise InvalidArgumentError(
            f'alpha must be a finite number above 1 for method "provable", not {quoted(alpha)}'
        )
    return (
        DEFAULT_K if k is None else whole_number("k", k),
        1 if k_prime is None else whole_number("k_prime", k_prime),
        DEFAULT_ALPHA if alpha is None else float(alpha),
    )


def check_metric(metric: object, argument: str) -> None:
    if metric not in ("l2", "cosine"):
        raise InvalidArgumentError(
            f'{argument} must be "l2" or "cosine" for method "provable", not {quoted(metric)}: '
            "the proofs need the triangle inequality"
        )


def as_length(value: Any, metric: str, argument: str) -> float:
    """A distance in the metric's own units as a Euclidean one: under `cosine`, the chord."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) >= 0:
        raise InvalidArgumentError(f"{argument} must be a number, at least 0, not {quoted(value)}")
    return math.sqrt(2 * float(value)) if metric == "cosine" else float(value)


def from_length(length: Any, metric: str) -> Any:
    """Undo `as_length`."""
    return length * length / 2 if metric == "cosine" else length


def as_points(vectors: NDArray[Any], metric: str, argument: str) -> NDArray[np.float64]:
    """A copy of the rows in which Euclidean distance is `as_length` of the metric."""
    points = np.array(vectors, np.float64, order="C")
    if points.size and (fault := first_fault(points, metric)):
        raise RowError(argument, *fault)
    if metric == "cosine":
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    return read_only(points)
