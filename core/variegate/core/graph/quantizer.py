"""From a vector to an estimator or a code, and from a code to an estimator."""

import math

import numpy as np

from variegate.core.compiled.item_structs import COSINE, INNER_PRODUCT, L2, Probe
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.rough_sort import largest_magnitude
from variegate.core.compiled.structs import Bytes, address_of, as_chars, as_floats
from variegate.core.compiled.sums import dot
from variegate.core.graph.estimates import MIDDLE_LEVEL
from variegate.core.graph.graph_structs import TAIL_BYTES, Codebook, Estimator

_WHOLE_LENGTH = 16_384.0
"""The length to which a vector is scaled before it is rounded to 16 bits."""
_LEVEL_STEP = 0.335
"""In standard deviations: the best for sixteen even levels of a normal variable (Max, 1960)."""
_LONGEST_QUERY, _LONGEST_ITEM = 1e8, 1e12
"""In typical lengths. Float32 cannot tell a longer query's gaps apart, or hold a longer item's."""


@inline
def _adopt(codebook: Codebook, estimator: Estimator) -> None:
    estimator.width, estimator.residual_variance = codebook.width, codebook.residual_variance
    estimator.residual_likeness = codebook.residual_likeness
    estimator.usual_residual = codebook.usual_residual


@inline
def _find_direction(codebook: Codebook, estimator: Estimator) -> None:
    dimension, count = codebook.dimension, 2 * (codebook.width - TAIL_BYTES)
    whole, direction, axes = estimator.whole, estimator.direction, codebook.axes
    step, inside = np.float32(codebook.axis_step / _WHOLE_LENGTH), np.float32(0.0)
    for axis in range(count):
        along = dot(whole, as_chars(address_of(axes, axis * dimension)), dimension, None)
        direction[axis] = np.float32(along) * step
        inside += direction[axis] * direction[axis]
    is_all = inside > 1.0 or (codebook.residual_variance == 0.0 and inside > 0.0)
    estimator.residual = 0.0 if is_all else math.sqrt(1.0 - inside)
    for axis in range(count if is_all else 0):
        direction[axis] /= np.sqrt(inside)


@routine
def _round_direction(estimator: Estimator) -> None:
    half, direction = estimator.width - TAIL_BYTES, estimator.direction
    low, high = estimator.low_levels, estimator.high_levels
    step = np.float32(max(largest_magnitude(direction, 2 * half), 1e-30) / 127.0)
    inverse, total = np.float32(1.0) / step, np.float32(0.0)
    for axis in range(half):
        one, other = np.rint(direction[axis] * inverse), np.rint(direction[half + axis] * inverse)
        low[axis], high[axis] = np.int32(one), np.int32(other)
        total += one + other
    for axis in range(half, estimator.width):
        low[axis] = high[axis] = 0
    estimator.step, estimator.level_sum = step * 1.0, total * 1.0  # type: ignore[assignment]


@routine
def load_vector(codebook: Codebook, probe: Probe, estimator: Estimator) -> bool:
    """False if codes cannot rank items for this vector; it can be encoded all the same."""
    exact, center, scale = probe.exact, codebook.center, codebook.scale
    factor = 1.0 / probe.length if codebook.metric == COSINE else 1.0
    weight = 0.0 if codebook.metric == INNER_PRODUCT else 1.0
    square = shift = 0.0
    for i in range(codebook.dimension):
        square += (exact[i] * factor - weight * center[i]) ** 2
        shift -= exact[i] * center[i]
    length, whole = math.sqrt(square), estimator.whole
    stretch = _WHOLE_LENGTH / length if length else 0.0
    for i in range(codebook.dimension):
        whole[i] = np.int32(np.rint((exact[i] * factor - weight * center[i]) * stretch))
    _adopt(codebook, estimator)
    _find_direction(codebook, estimator)
    _round_direction(estimator)
    estimator.weight, estimator.is_root = weight, codebook.metric == L2
    if codebook.metric == INNER_PRODUCT:
        estimator.length, estimator.gain, estimator.shift = 1.0, 0.5 * scale * length, shift
        return length > 0.0
    estimator.length, estimator.shift = min(length / scale, _LONGEST_ITEM), 0.0
    estimator.gain = scale if estimator.is_root else 0.5 * scale * scale
    return estimator.length < _LONGEST_QUERY


@routine
def encode(estimator: Estimator, code: Bytes) -> None:
    """The step is chosen so that the code's product with its own vector is exact, as in RaBitQ."""
    half, direction, inside = estimator.width - TAIL_BYTES, estimator.direction, np.float32(0.0)
    for axis in range(2 * half):
        inside += direction[axis] * direction[axis]
    mean_square = max(float(inside * 1.0), 1e-30) / (2 * half)
    inverse = np.float32(1.0 / (_LEVEL_STEP * math.sqrt(mean_square)))
    lowest, highest, middle = np.float32(-8.0), np.float32(7.0), np.float32(0.5)
    product = np.float32(0.0)
    for axis in range(half):
        one = min(max(np.floor(direction[axis] * inverse), lowest), highest)
        other = min(max(np.floor(direction[half + axis] * inverse), lowest), highest)
        code[axis] = np.int32(one) + 8 | np.int32(other) + 8 << 4
        product += (one + middle) * direction[axis] + (other + middle) * direction[half + axis]
    tail = as_floats(address_of(code, half))
    tail[0], tail[1] = estimator.length, inside / product if product else 0.0
    code[half + 4] = int(estimator.residual * 255.0 + 0.5)


@routine
def load_code(codebook: Codebook, code: Bytes, estimator: Estimator) -> None:
    """For gaps between items, with no margin."""
    half, low, high = codebook.width - TAIL_BYTES, estimator.low_levels, estimator.high_levels
    total = np.int32(0)
    for axis in range(codebook.width):
        is_level = np.int32(axis < half)
        one = np.int32((2 * (code[axis] & 15) - 15) * is_level)
        other = np.int32((2 * (code[axis] >> 4) - 15) * is_level)
        low[axis], high[axis], total = one, other, np.int32(total + one + other)
    tail = as_floats(address_of(code, half))
    estimator.length, estimator.step = tail[0], tail[1] * (MIDDLE_LEVEL / 15)
    estimator.level_sum, estimator.residual = total * 1.0, code[half + 4] / 255.0
    _adopt(codebook, estimator)
    estimator.weight = estimator.gain = 1.0
    estimator.margin = estimator.shift = estimator.is_root = 0
