"""The items, as the proofs see them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError
from variegate.core.paper.paper_structs import NO_COLOR, read_only
from variegate.core.paper.proofs.checks import as_points, check_metric


@dataclass(frozen=True, eq=False)
class ProofItems:
    """D is the Euclidean distance between `points`, and ρ that between `features`."""

    points: NDArray[np.float64]
    metric: str
    features: NDArray[np.float64]
    diversity_metric: str
    colors: NDArray[np.int32] | None

    @classmethod
    def of(
        cls,
        vectors: NDArray[Any],
        metric: str,
        codes: NDArray[np.int32] | None,
        diversity_vectors: NDArray[Any] | None,
        diversity_metric: str | None,
    ) -> "ProofItems":
        diversity_metric = metric if diversity_metric is None else diversity_metric
        check_metric(diversity_metric, "diversity_metric")
        features = points = as_points(vectors, metric, "vectors")
        if diversity_vectors is not None:
            if len(diversity_vectors) != len(points):
                raise InvalidArgumentError(
                    f"diversity_vectors has {len(diversity_vectors)} rows for {len(points)} items"
                )
            features = as_points(diversity_vectors, diversity_metric, "diversity_vectors")
        elif diversity_metric != metric:
            features = as_points(vectors, diversity_metric, "vectors")
        colors = None if codes is None else number_colors(codes, len(points))
        return cls(points, metric, features, diversity_metric, colors)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def diversity_range(self) -> tuple[float, float]:
        """Bounds on every ρ above 0, from single coordinates and from the bounding box."""
        steps = np.diff(np.sort(self.features, axis=0), axis=0)
        # Smaller steps vanish when squared.
        least = steps.min(initial=np.inf, where=steps > 1e-150)
        return float(least), float(np.linalg.norm(steps.sum(axis=0)))


def number_colors(codes: NDArray[np.int32], count: int) -> NDArray[np.int32]:
    """Colours below `count`, with one of its own for each item that has no value."""
    if len(codes) < count:
        raise InvalidArgumentError(f"there are {len(codes)} colour codes for {count} items")
    distinct = np.where(codes[:count] == NO_COLOR, -1 - np.arange(count), codes[:count])
    return read_only(np.unique(distinct, return_inverse=True)[1].astype(np.int32))
