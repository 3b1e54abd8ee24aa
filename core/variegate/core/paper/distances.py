"""The graph's distances. They are squared, and serve only to compare."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.jit import inline
from variegate.core.paper.instructions import (
    dot,
    is_8_bit,
    scaled_squared_gap,
    squared_gap,
)
from variegate.core.paper.paper_structs import COSINE, IP, IP_BETWEEN_ITEMS, Space


@inline
def distance(space: Space, probes: NDArray[Any], probe: int, weight: Any, row: int) -> Any:
    """From `probes[probe]`, whose weight is given, to the item `row`."""
    if space.metric == IP:
        return -dot(probes, probe, space.vectors, row)
    if space.metric == COSINE and not is_8_bit(probes):
        return scaled_squared_gap(probes, probe, space.vectors, row, weight, space.weights[row])
    gap = squared_gap(probes, probe, space.vectors, row)
    if space.metric == COSINE:
        # The squared chord again, from a sum that stays in integers.
        other = space.weights[row]
        both = weight * other
        return max(gap * both - (weight - other) * (weight - other) / both, np.float32(0))
    if space.metric == IP_BETWEEN_ITEMS:
        # |a/|a|² − b/|b|²|², in float64 because a partial product may be out of range.
        return np.float32(np.float64(gap) * weight * space.weights[row])
    return gap
