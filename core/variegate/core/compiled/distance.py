"""Exact distances, summed in float64 so that no magnitude we accept can upset their order."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.item_structs import (
    FLOAT16,
    FLOAT32,
    INNER_PRODUCT,
    INT8,
    L2,
    SCALED_INT8,
    UINT8,
    Probe,
    Rows,
)
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import prefetch
from variegate.core.compiled.memory import PREFETCH_BYTES, prefetch_bytes
from variegate.core.compiled.structs import (
    Doubles,
    address_of,
    as_bytes,
    as_chars,
    as_floats,
    as_halves,
)
from variegate.core.compiled.sums import dot_and_square, squared_gap, squared_gap_to_scaled

_ROUNDING = 1e-14
"""A cosine distance below this is rounding error; as 0, copies of the query tie."""


@inline
def row_address(rows: Rows, row: int) -> int:
    if row < rows.built_count:
        return address_of(rows.built, row * rows.row_bytes)
    return address_of(rows.added, (row - rows.built_count) * rows.row_bytes)


@inline
def prefetch_row(rows: Rows, row: int) -> None:
    prefetch_bytes(row_address(rows, row), rows.row_bytes)


@inline
def rows_ahead(rows: Rows) -> int:
    """How many rows to prefetch ahead of the one being measured."""
    return min(max(PREFETCH_BYTES // rows.row_bytes, 2), 16)


@inline
def _distance(
    vector: NDArray[Any], probe: Probe, dimension: int, metric: int, following: int
) -> float:
    if metric == L2:
        return math.sqrt(squared_gap(probe.exact, vector, dimension, following))
    total, square = dot_and_square(probe.exact, vector, dimension, following)
    return _from_products(probe, metric, total, square)


@inline
def _from_products(probe: Probe, metric: int, total: float, square: float) -> float:
    if metric == INNER_PRODUCT:
        return 0.0 - float(total)
    # Only a cosine ρ meets a zero vector: it is at right angles to all but its copies.
    if square == 0.0 or probe.length == 0.0:
        return 0.0 if square == probe.length else 1.0
    distance: float = 1.0 - total / (math.sqrt(square) * probe.length)
    return 0.0 if distance < _ROUNDING else distance


@inline
def note_whole(rows: Rows, probe: Probe) -> None:
    lowest = 0.0 if rows.dtype == UINT8 else -128.0
    is_whole = rows.dtype in (UINT8, INT8) and rows.metric == L2
    for i in range(rows.dimension if is_whole else 0):
        probe.whole[i] = min(max(probe.exact[i], lowest), lowest + 255.0)
        is_whole &= probe.whole[i] == probe.exact[i]
    probe.is_whole = is_whole


@inline
def _scale_of(rows: Rows, address: int) -> float:
    return as_floats(address + rows.dimension)[0] * 1.0 if rows.dtype == SCALED_INT8 else 1.0


@routine
def distance_before(rows: Rows, row: int, probe: Probe, next_row: int) -> float:
    """The distance to a row. Meanwhile it asks for another, which is to be measured soon."""
    address, following, dimension = (
        row_address(rows, row),
        row_address(rows, next_row),
        rows.dimension,
    )
    prefetch(following + rows.row_bytes - 1)
    if probe.is_whole:  # The same Euclidean distance, several times quicker.
        if rows.dtype == UINT8:
            return math.sqrt(squared_gap(probe.whole, as_bytes(address), dimension, following))
        return math.sqrt(squared_gap(probe.whole, as_chars(address), dimension, following))
    if rows.dtype == FLOAT32:
        return _distance(as_floats(address), probe, dimension, rows.metric, following)
    if rows.dtype == UINT8:
        return _distance(as_bytes(address), probe, dimension, rows.metric, following)
    if rows.dtype == FLOAT16:
        return _distance(as_halves(address), probe, dimension, rows.metric, following)
    scale = _scale_of(rows, address)
    if rows.metric == L2:
        vector = as_chars(address)
        return math.sqrt(squared_gap_to_scaled(probe.exact, vector, dimension, following, scale))
    total, square = dot_and_square(probe.exact, as_chars(address), dimension, following)
    return _from_products(probe, rows.metric, total * scale, square * scale * scale)


@inline
def distance_to_row(rows: Rows, row: int, probe: Probe) -> float:
    return distance_before(rows, row, probe, row)


@inline
def widen(vector: NDArray[Any], dimension: int, out: Doubles) -> float:
    """Copy a vector to float64, and return its length."""
    square = 0.0
    for i in range(dimension):
        value = vector[i] * 1.0
        out[i] = value
        square += value * value
    return math.sqrt(square)


@routine
def load_row(rows: Rows, row: int, probe: Probe) -> None:
    address = row_address(rows, row)
    if rows.dtype == FLOAT32:
        probe.length = widen(as_floats(address), rows.dimension, probe.exact)
    elif rows.dtype == UINT8:
        probe.length = widen(as_bytes(address), rows.dimension, probe.exact)
    else:
        exact, halves, scale = probe.exact, as_halves(address), _scale_of(rows, address)
        for i in range(rows.dimension if rows.dtype == FLOAT16 else 0):
            sign, size = (int(halves[i]) & 0x8000) << 48, (int(halves[i]) & 0x7FFF) << 42
            exact[i] = np.int64(sign | size).view(np.float64) * 2.0**1008
        for i in range(0 if rows.dtype == FLOAT16 else rows.dimension):
            exact[i] = as_chars(address)[i] * scale
        probe.length = widen(exact, rows.dimension, exact)
