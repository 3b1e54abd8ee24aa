"""Compiled loops for the exact answers and the rivals' filters.

They share no code with the engine, so that the benchmark checks it. Each walk takes rows of ids
and returns the places in each row that its rule keeps, padded with -1.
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
def walk_plain(rows: Array, k: int) -> Array:
    places = np.full((len(rows), k), -1)
    for row in range(len(rows)):
        for place in range(min(k, rows.shape[1])):
            if rows[row, place] >= 0:
                places[row, place] = place
    return places


@_compiled
def walk_colors(rows: Array, codes: Array, limits: Array, k: int, counts: Array) -> Array:
    """`codes` and `counts` have a column for each cap. `counts` is all zeros before and after."""
    places = np.full((len(rows), k), -1)
    for row in range(len(rows)):
        kept = 0
        for place in range(rows.shape[1]):
            item = rows[row, place]
            if kept == k or item < 0:
                break
            allowed = True
            for cap in range(len(limits)):
                code = codes[item, cap]
                allowed &= (code == 0) | (counts[code, cap] < limits[cap])
            if allowed:
                for cap in range(len(limits)):
                    counts[codes[item, cap], cap] += 1
                places[row, kept] = place
                kept += 1
        for place in places[row, :kept]:
            for cap in range(len(limits)):
                counts[codes[rows[row, place], cap], cap] = 0
    return places


@_compiled
def walk_separation(rows: Array, points: Array, k: int, k_prime: int, squared_gap: float) -> Array:
    places = np.full((len(rows), k), -1)
    hits = np.empty((k, points.shape[1]), points.dtype)
    crowd, close = np.empty(k, np.int64), np.empty(k, np.int64)
    for row in range(len(rows)):
        kept = 0
        for place in range(rows.shape[1]):
            if kept == k or rows[row, place] < 0:
                break
            point = points[rows[row, place]]
            close_count = 0
            allowed = True
            for hit in range(kept):
                if _squared_gap(point, hits[hit]) < squared_gap:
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
                    hits[kept, i] = point[i]
                places[row, kept] = place
                kept += 1
    return places


@_compiled
def filter_and_boost(
    rows: Array, distances: Array, tags: Array, numbers: Array, wanted: Array, terms: Array
) -> tuple[Array, Array]:
    """Each row's eligible ids, padded with -1, and their scores, padded with infinity.

    `tags` and `numbers` have a row for each item. For each query, `wanted` has bits for each
    column of tags, and `terms` a least value, a greatest and a weight for each column of numbers.
    """
    passed, scores = np.full(rows.shape, -1, np.int32), np.full(rows.shape, np.inf, np.float32)
    most = 1
    for row in range(len(rows)):
        count = 0
        for place in range(rows.shape[1]):
            item = rows[row, place]
            if item < 0:
                break
            passes, score = True, float(distances[row, place])
            for column in range(tags.shape[1]):
                passes &= (tags[item, column] & wanted[row, column]) != 0
            for column in range(numbers.shape[1]):
                value = numbers[item, column]
                passes &= (terms[row, column, 0] <= value) & (value <= terms[row, column, 1])
                score -= terms[row, column, 2] * value
            if passes:
                passed[row, count], scores[row, count] = item, score
                count += 1
        most = max(most, count)
    return passed[:, :most], scores[:, :most]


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
def correct_counts(
    found: Array, reference: Array, points: Array, queries: Array, inner_product: bool, floor: float
) -> Array:
    """How many of each row's ids are in the reference answer, or tie with one of its missed items.

    Rows are padded with -1. Distances tie if float32 could not tell them apart, at their own
    magnitude or at `floor`. If that is negative, none do.
    """
    counts = np.zeros(len(found), np.int64)
    due_in, found_in = np.full(len(points), -1, np.int32), np.full(len(points), -1, np.int32)
    missed_keys = np.empty(reference.shape[1])
    for row in range(len(found)):
        missed = 0
        for item in found[row]:
            if item >= 0:
                found_in[item] = row
        for item in reference[row]:
            if item < 0:
                break
            due_in[item] = row
            if found_in[item] == row:
                counts[row] += 1
            elif floor >= 0:
                missed_keys[missed] = _exact_key(points[item], queries[row], inner_product)
                missed += 1
        for item in found[row]:
            if item < 0 or due_in[item] == row or not missed:
                continue
            key = _exact_key(points[item], queries[row], inner_product)
            for other in range(missed):
                if abs(key - missed_keys[other]) <= 3e-7 * max(abs(key), floor):
                    missed_keys[other] = np.inf
                    counts[row] += 1
                    break
    return counts
