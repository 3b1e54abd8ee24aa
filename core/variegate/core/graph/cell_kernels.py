"""Find a vector's cell, and measure cells."""

import math

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.blocks import list_rows
from variegate.core.compiled.distance import load_row
from variegate.core.compiled.item_structs import (
    SPAN_BITS,
    SPAN_LENGTH,
    UNBOUNDED,
    open_probe,
    open_rows,
)
from variegate.core.compiled.jit import inline, kernel, routine
from variegate.core.compiled.lanes import LANES
from variegate.core.compiled.rough_sort import take_least
from variegate.core.compiled.structs import (
    Floats,
    Longs,
    address_of,
    as_bytes,
    as_doubles,
    as_floats,
    as_longs,
)
from variegate.core.graph.estimates import MIDDLE_LEVEL, estimate_gaps, estimate_ranges
from variegate.core.graph.graph_structs import (
    TAIL_BYTES,
    Estimator,
    Graph,
    Shortlist,
    open_estimator,
    open_graph,
    open_shortlist,
)
from variegate.core.graph.quantizer import encode, load_code, load_vector

_REGIONS_TRIED = 12


@inline
def blocks_of(graph: Graph, cell: int) -> tuple[Longs, int]:
    span = graph.spans[cell]
    return as_longs(address_of(graph.blocks, span >> SPAN_BITS)), span & SPAN_LENGTH


@inline
def _nearest_place(lows: Floats, highs: Floats, count: int) -> int:
    best, least = 0, np.float32(np.inf)
    for place in range(count):
        middle = lows[place] + highs[place]
        best, least = (place, middle) if middle < least else (best, least)
    return best


@inline
def _center(lows: Floats, highs: Floats, count: int) -> None:
    for place in range(count):
        highs[place] = np.float32(0.5) * (lows[place] + highs[place])
    for spare in range(count, count + LANES):
        highs[spare] = np.inf


@routine
def list_near_cells(graph: Graph, estimator: Estimator, cells: Shortlist) -> int:
    """List those of the nearest regions, and return the place of the nearest.

    An item goes to that cell and a walk starts there, so an item's own vector finds it.
    """
    numbers, lows, highs, count = cells.numbers, cells.lows, cells.highs, graph.region_count
    for region in range(count):
        numbers[region] = region
    estimate_ranges(estimator, graph.region_centroids, numbers, count, lows, highs)
    _center(lows, highs, count)
    listed = 0
    for _ in range(min(_REGIONS_TRIED, count)):
        region = take_least(highs, count, UNBOUNDED)
        if listed and region < 0:  # Only damaged codes give no estimate.
            break
        region = max(region, 0)
        for place in range(graph.region_starts[region], graph.region_starts[region + 1]):
            numbers[listed], listed = graph.region_cells[place], listed + 1
    estimate_ranges(estimator, graph.centroids, numbers, listed, lows, highs)
    cells.count = listed
    return _nearest_place(lows, highs, listed)


@kernel
def encode_rows(
    graph_address: int,
    vectors_address: int,
    probe_address: int,
    estimator_address: int,
    shortlist_address: int,
    rows: NDArray[np.int32],
    homes: NDArray[np.int32],
) -> None:
    """Write these rows' codes and, if there are cells, give each row's in `homes`."""
    graph, probe = open_graph(graph_address), open_probe(probe_address)
    estimator, cells = open_estimator(estimator_address), open_shortlist(shortlist_address)
    for place in range(len(rows)):
        load_row(open_rows(vectors_address), rows[place], probe)
        load_vector(graph.codebook, probe, estimator)
        encode(estimator, as_bytes(address_of(graph.codes, rows[place] * estimator.width)))
        if graph.region_count:
            estimator.margin = 0.0
            homes[place] = cells.numbers[list_near_cells(graph, estimator, cells)]


@kernel
def center_cells(
    graph_address: int, estimator_address: int, shortlist_address: int, cells: NDArray[np.int32]
) -> None:
    """Move these cells' centroids to the middle of their items."""
    graph, estimator = open_graph(graph_address), open_estimator(estimator_address)
    rows, width = open_shortlist(shortlist_address).numbers, graph.codebook.width
    sums, half = estimator.direction, width - TAIL_BYTES
    for cell in cells:
        blocks, count = blocks_of(graph, cell)
        count, square = list_rows(blocks, count, rows), 0.0
        for axis in range(2 * half):
            sums[axis] = 0.0
        for place in range(count):
            code = as_bytes(address_of(graph.codes, rows[place] * width))
            tail, middle = as_floats(address_of(code, half)), np.float32(MIDDLE_LEVEL)
            step = tail[0] * tail[1] / np.float32(count)
            for axis in range(half):
                sums[axis] += (np.float32(code[axis] & 15) - middle) * step
                sums[half + axis] += (np.float32(code[axis] >> 4) - middle) * step
        for axis in range(2 * half):
            square += sums[axis] * sums[axis]
        estimator.width, estimator.residual, estimator.length = width, 0.0, math.sqrt(square)
        for axis in range(2 * half):
            sums[axis] /= max(estimator.length, 1e-30)
        if count:
            encode(estimator, as_bytes(address_of(graph.centroids, cell * width)))


@kernel
def measure_radii(
    graph_address: int, estimator_address: int, shortlist_address: int, cells: NDArray[np.int32]
) -> None:
    graph, estimator = open_graph(graph_address), open_estimator(estimator_address)
    members = open_shortlist(shortlist_address)
    for cell in cells:
        code = as_bytes(address_of(graph.centroids, cell * graph.codebook.width))
        load_code(graph.codebook, code, estimator)
        blocks, count = blocks_of(graph, cell)
        count, total = list_rows(blocks, count, members.numbers), 0.0
        estimate_gaps(estimator, graph.codes, members.numbers, count, members.lows)
        for place in range(count):
            total += max(members.lows[place], 0.0)
        graph.radii[cell] = math.sqrt(total / max(count, 1))


@kernel
def measure_extremes(
    graph_address: int,
    shortlist_address: int,
    cells: NDArray[np.int32],
    values_address: int,
    extremes: NDArray[np.float64],
) -> None:
    """No value counts as 0, as under a boost. An infinite one is never a hit there."""
    graph, rows = open_graph(graph_address), open_shortlist(shortlist_address).numbers
    for cell in cells:
        blocks, count = blocks_of(graph, cell)
        least, greatest = math.inf, -math.inf
        for place in range(list_rows(blocks, count, rows)):
            value = as_doubles(values_address)[rows[place]]
            value = value if value == value else 0.0
            if abs(value) < math.inf:
                least, greatest = min(least, value), max(greatest, value)
        extremes[cell, 0], extremes[cell, 1] = (
            (least, greatest) if least <= greatest else (0.0, 0.0)
        )
