"""Compiled loops for the exact answers and the rivals' filters.

They share no code with the engine, so that the benchmark checks it.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_REORDERED_SUMS = {"reassoc", "contract"}


def _compiled(function: Function) -> Function:
    return cast(Function, numba.njit(cache=True, nogil=True, fastmath=_REORDERED_SUMS)(function))


def _squared_gap(first: Array, second: Array) -> float:
    """The squared l2 distance. Kernels get the overload below."""
    return float(np.square(first.astype(np.float64) - second).sum())


def _squared_gap_for(first: Any, second: Any) -> Any:
    # Numba widens sums to 64 bits unless told otherwise, which halves the lanes.
    whole = all(isinstance(row.dtype, numba.types.Integer) for row in (first, second))
    number: Any = np.int32 if whole else np.float32

    def squared_gap(first: Any, second: Any) -> Any:
        total = number(0)
        for i in range(len(first)):
            step = number(number(first[i]) - number(second[i]))
            total = number(total + number(step * step))
        return total

    return squared_gap


overload(_squared_gap, jit_options={"fastmath": _REORDERED_SUMS})(_squared_gap_for)


@_compiled
def walk_colors(ids: Array, codes: Array, k: int, k_prime: int, counts: Array) -> Array:
    """The places in `ids` that the colour rule keeps. `counts` is all zeros before and after."""
    places = np.empty(min(k, len(ids)), np.int64)
    kept = 0
    for place in range(len(ids)):
        if kept == k or ids[place] < 0:
            break
        code = codes[ids[place]]
        if code == 0 or counts[code] < k_prime:
            counts[code] += 1
            places[kept] = place
            kept += 1
    for place in places[:kept]:
        counts[codes[ids[place]]] = 0
    return places[:kept]


@_compiled
def walk_separation(ids: Array, points: Array, k: int, k_prime: int, squared_gap: float) -> Array:
    """The places in `ids` that the separation rule keeps."""
    places = np.empty(min(k, len(ids)), np.int64)
    rows = np.empty((len(places), points.shape[1]), points.dtype)
    crowd = np.empty(len(places), np.int64)
    close = np.empty(len(places), np.int64)
    kept = 0
    for place in range(len(ids)):
        if kept == k or ids[place] < 0:
            break
        point = points[ids[place]]
        close_count = 0
        allowed = True
        for hit in range(kept):
            if _squared_gap(point, rows[hit]) < squared_gap:
                close[close_count] = hit
                close_count += 1
                if close_count == k_prime or crowd[hit] == k_prime:
                    allowed = False
                    break
        if allowed:
            for hit in close[:close_count]:
                crowd[hit] += 1
            crowd[kept] = close_count + 1
            for i in range(len(point)):
                rows[kept, i] = point[i]
            places[kept] = place
            kept += 1
    return places[:kept]


@_compiled
def scan(points: Array, ids: Array, query: Array, inner_product: bool) -> Array:
    """A number that ranks each of `ids` by its distance from the query."""
    keys = np.empty(len(ids), np.float32)
    for place in range(len(ids)):
        point = points[ids[place]]
        if inner_product:
            total = np.float32(0)
            for i in range(len(query)):
                total -= np.float32(point[i]) * np.float32(query[i])
            keys[place] = total
        else:
            keys[place] = _squared_gap(point, query)
    return keys


@_compiled
def _exact_key(point: Array, query: Array, inner_product: bool) -> float:
    total = 0.0
    for i in range(len(query)):
        a, b = float(point[i]), float(query[i])
        total += -a * b if inner_product else (a - b) * (a - b)
    return total


@_compiled
def correct_hits(
    found: Array, reference: Array, points: Array, queries: Array, inner_product: bool, floor: float
) -> Array:
    """Which found ids are in the reference answer, or tie with one of its missed items.

    Rows are padded with -1. Distances tie if float32 could not tell them apart, at their own
    magnitude or at `floor`.
    """
    correct = np.zeros(found.shape, np.bool_)
    for row in range(len(found)):
        query = queries[row]
        missed = reference[row] >= 0
        for place in range(found.shape[1]):
            for other in range(len(missed)):
                if missed[other] and reference[row, other] == found[row, place]:
                    missed[other], correct[row, place] = False, True
                    break
        keys = np.array(
            [_exact_key(points[item], query, inner_product) for item in reference[row][missed]]
        )
        for place in range(found.shape[1]):
            if correct[row, place] or found[row, place] < 0:
                continue
            key = _exact_key(points[found[row, place]], query, inner_product)
            for other in range(len(keys)):
                if abs(key - keys[other]) <= 3e-7 * max(abs(key), floor):
                    keys[other], correct[row, place] = np.inf, True
                    break
    return correct
