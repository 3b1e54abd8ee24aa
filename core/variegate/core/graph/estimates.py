"""From codes to estimates of distance, each with its own standard error."""

import math
from typing import Any

from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import LANES, larger, root, smaller, store
from variegate.core.compiled.memory import prefetch_bytes
from variegate.core.compiled.structs import Bytes, Floats, Ints, address_of
from variegate.core.graph.code_products import AHEAD, code_products
from variegate.core.graph.graph_structs import TAIL_BYTES, Estimator

MIDDLE_LEVEL = 7.5
CODE_VARIANCE = 0.0115
"""What rounding to sixteen levels adds to a unit vector's squared length."""
_LEAST_SINE = 0.01
"""Squared. A code errs at right angles to its vector, but the query's own rounding does not."""
_EXCESS_VARIANCE = 0.125
"""Of a correlation that may be anywhere from 0 to 1."""
_FLOAT_ERROR = 4e-7


@inline
def _gaps(estimator: Estimator, codes: Bytes, rows: Ints, first: int, last: int) -> tuple[Any, Any]:
    """Of sixteen rows, with their margins."""
    width, length = estimator.width, estimator.length
    products, lengths, steps, residuals = code_products(
        codes, width, estimator.low_levels, estimator.high_levels, rows, first, last
    )
    cosines = (products - MIDDLE_LEVEL * estimator.level_sum) * steps * estimator.step
    residuals = residuals * (1.0 / 255.0)
    inside = (1.000001 - residuals * residuals) * (1.000001 - estimator.residual**2)
    alike = larger(cosines, 0.0)
    alike = smaller(alike * alike / inside, 1.0)
    variances = (
        inside * larger(1.0 - alike, _LEAST_SINE) * (CODE_VARIANCE / (2 * (width - TAIL_BYTES)))
    )
    # Vectors that are alike along the axes are so outside them too: wholly, if they are copies.
    outside, likeness = residuals * estimator.residual, estimator.residual_likeness
    same = larger(alike, 0.25)  # Any less would underflow, which is slow.
    for _ in range(5):
        same = same * same
    cosines = cosines + outside * (alike * likeness + same * (1.0 - likeness))
    variances = variances + outside * outside * estimator.residual_variance
    # Where both lie farther outside than the axes were fitted for, that part may be all alike.
    usual = estimator.usual_residual**2
    if estimator.residual**2 > usual:
        excess = root((residuals * residuals - usual) * (estimator.residual**2 - usual), 0.0)
        excess = excess * (1.0 - alike * likeness) * (1.0 - same)
        cosines, variances = cosines + excess * 0.5, variances + excess * excess * _EXCESS_VARIANCE
    both = lengths * (2.0 * length)
    squares = (lengths * lengths + length * length) * estimator.weight
    rounding = (squares + abs(estimator.shift) / estimator.gain) * _FLOAT_ERROR
    return squares - both * cosines, (both * root(variances, 0.0) + rounding) * estimator.margin


@inline
def _prefetch_first(codes: Bytes, width: int, rows: Ints, count: int) -> None:
    for place in range(min(count, AHEAD)):
        prefetch_bytes(address_of(codes, rows[place] * width), width)


@inline
def distances_at(estimator: Estimator, gaps: Any) -> Any:
    """The distances that sixteen gaps stand for."""
    return (root(gaps, 0.0) if estimator.is_root else gaps) * estimator.gain + estimator.shift


@inline
def distance_at(estimator: Estimator, gap: float) -> float:
    gap = math.sqrt(max(gap, 0.0)) if estimator.is_root else gap
    return gap * estimator.gain + estimator.shift


@inline
def gap_at(estimator: Estimator, distance: float) -> float:
    gap = (distance - estimator.shift) / estimator.gain
    return gap * gap if estimator.is_root else gap


@routine
def estimate_ranges(
    estimator: Estimator, codes: Bytes, rows: Ints, count: int, lows: Floats, highs: Floats
) -> None:
    """The range that each row's distance lies in. It writes whole lanes."""
    _prefetch_first(codes, estimator.width, rows, count)
    for first in range(0, count, LANES):
        gaps, margins = _gaps(estimator, codes, rows, first, count - 1)
        store(lows, first, distances_at(estimator, gaps - margins))
        store(highs, first, distances_at(estimator, gaps + margins))


@routine
def estimate_gaps(estimator: Estimator, codes: Bytes, rows: Ints, count: int, out: Floats) -> None:
    """The least that each row's gap may be. It writes whole lanes."""
    for first in range(0, count, LANES):
        gaps, margins = _gaps(estimator, codes, rows, first, count - 1)
        store(out, first, gaps - margins)
