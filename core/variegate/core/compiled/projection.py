"""From a vector to the space in which codes estimate scores, and back."""

import math
from typing import Any

import numpy as np

from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import LANES, load, root, store, store_butterfly
from variegate.core.compiled.layout import COSINE, INNER_PRODUCT, L2, UNBOUNDED, Probe, Projection
from variegate.core.compiled.structs import Floats, address_of, as_floats, as_ints

ROTATION_ROUNDS = 3
MAX_PROJECTED = 1e8
"""Beyond this many typical lengths from the centre, float32 scores mean nothing."""


@inline
def _hadamard(values: Floats, spare: Floats, size: int) -> None:
    """In the form whose every stage has the same shape, and so fills the lanes."""
    source, target, half, span = values, spare, size // 2, 1
    while span < size:
        for i in range(0, half, LANES):
            store_butterfly(target, 2 * i, load(source, i), load(source, half + i))
        source, target = target, source
        span *= 2
    for i in range(0, size, LANES):
        store(values, i, load(source, i) * (1.0 / math.sqrt(size)))


@inline
def _rotate(projection: Projection, probe: Probe) -> None:
    """Random signs and a Hadamard transform, on each end in turn if the width is no power of 2."""
    width, values = projection.width, probe.projected
    size = 2 * LANES
    while 2 * size <= width:
        size *= 2
    for turn in range(ROTATION_ROUNDS):
        for i in range(0, width, LANES):
            store(values, i, load(values, i) * load(projection.signs, turn * width + i))
        _hadamard(as_floats(address_of(values, turn % 2 * (width - size))), probe.spare, size)
        if size < width:
            # The two ends may barely overlap, so mix the halves too.
            for i in range(0, width // 2, LANES):
                left, right = load(values, i), load(values, width // 2 + i)
                store(values, i, (left + right) * math.sqrt(0.5))
                store(values, width // 2 + i, (left - right) * math.sqrt(0.5))


@routine
def project(projection: Projection, probe: Probe, is_query: bool) -> bool:
    """Fill `projected` from `exact`. False if the vector is too far out to be scored."""
    exact, center, projected = probe.exact, projection.center, probe.projected
    factor = 1.0 / probe.length if projection.metric == COSINE else 1.0
    shrink, centered = 1.0 / projection.scale, 1.0
    probe.weight, probe.shift, probe.is_root = 1.0, 0.0, projection.metric == L2
    probe.gain = projection.scale * (1.0 if probe.is_root else 0.5 * projection.scale)
    if is_query and projection.metric == INNER_PRODUCT:
        if probe.length == 0.0:
            return False
        shrink, centered = 1.0 / probe.length, 0.0
        shift = 0.0
        for i in range(projection.dimension):
            shift -= exact[i] * center[i]
        probe.weight, probe.shift = 0.0, shift
        probe.gain = 0.5 * projection.scale * probe.length
    square = 0.0
    for i in range(projection.dimension):
        value = (exact[i] * factor - centered * center[i]) * shrink
        projected[i] = value
        square += value * value
    for i in range(projection.dimension, projection.width):
        projected[i] = 0.0
    _rotate(projection, probe)
    return square < MAX_PROJECTED**2


@inline
def largest_magnitude(values: Floats, count: int) -> float:
    # Compared as integers, which the compiler will vectorise.
    words, largest = as_ints(values), np.int32(0)
    for i in range(count):
        largest = max(largest, np.int32(words[i] & 0x7FFFFFFF))
    return float(np.int32(largest).view(np.float32))


@routine
def quantize_probe(probe: Probe, width: int, largest_code: int) -> float:
    """Fill `codes` from `projected`, and return the length of the error."""
    projected, codes = probe.projected, probe.codes
    step = np.float32(max(largest_magnitude(projected, width), 1e-30) / largest_code)
    inverse = np.float32(1.0) / step
    total = square = error = np.float32(0.0)
    for i in range(width):
        level = np.rint(projected[i] * inverse)
        codes[i] = np.int32(level)
        total += level
        square += level * level
        error += (projected[i] * inverse - level) * (projected[i] * inverse - level)
    probe.step, probe.code_sum = step * 1.0, total * 1.0  # type: ignore[assignment]
    probe.square = (square * 1.0 - error) * probe.step * probe.step  # type: ignore[assignment]
    return math.sqrt(error) * probe.step


@inline
def distance_at(probe: Probe, score: float) -> float:
    """The distance that a score stands for."""
    if score >= UNBOUNDED:
        return math.inf
    return probe.gain * (math.sqrt(max(score, 0.0)) if probe.is_root else score) + probe.shift


@inline
def distances_at(probe: Probe, scores: Any) -> Any:
    """The same, of sixteen."""
    return (root(scores, 0.0) if probe.is_root else scores) * probe.gain + probe.shift


@inline
def score_at(probe: Probe, distance: float) -> float:
    if distance >= UNBOUNDED:
        return UNBOUNDED
    value = (distance - probe.shift) / probe.gain
    return min(value * abs(value) if probe.is_root else value, UNBOUNDED)
