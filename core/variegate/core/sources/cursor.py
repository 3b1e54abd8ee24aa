"""Which cells to scan, in what order, and when to stop."""

import math

import numpy as np

from variegate.core.compiled.code_dots import block_bytes, code_bytes, code_dots, code_middle
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import (
    LANES,
    at_most,
    load,
    lowest_bit,
    root,
    store,
)
from variegate.core.compiled.layout import UNBOUNDED, Layer
from variegate.core.compiled.ordering import limit_for, rough_order
from variegate.core.compiled.scratch import Cursor, Probe
from variegate.core.compiled.structs import Ints, address_of, as_bytes, as_floats

FATIGUE = 0.05
"""How much the reach shrinks each time the cells scanned grow e-fold. Geometry alone spends too
long on hard queries and a fixed count of cells too long on easy ones; the blend beats both."""
_FAR_REACH = 0.2
"""A key counts only half a cell's squared radius, which for a query among the cells is worth
about this much reach. From afar, as under a filter, it is worth nothing, and so is made up."""
_FIRST_BATCH = 128


@routine
def score_centroids(layer: Layer, probe: Probe, cursor: Cursor) -> None:
    width, bits, scores = layer.width, layer.centroid_bits, cursor.scores
    size, tail = block_bytes(width, bits), code_bytes(width, bits)
    centroids, query, weight, square = layer.centroids, probe.codes, probe.weight, probe.square
    middle, factor = code_middle(bits) * probe.code_sum, -2.0 * probe.step
    for first in range(0, layer.cell_count, LANES):
        block = address_of(centroids, first // LANES * size)
        floats = as_floats(block + tail)
        dots = (code_dots(as_bytes(block), query, width, bits) - middle) * load(floats, LANES)
        store(scores, first, (load(floats, 0) + square) * weight + dots * factor)


@routine
def open_cells(layer: Layer, probe: Probe, cursor: Cursor) -> None:
    """Give each cell a key: about the score of one of its nearer items."""
    cursor.count = cursor.position = cursor.ordered = cursor.scanned = 0
    cursor.spread_sum = cursor.square_sum = 0.0
    if layer.cell_count == 0:
        return
    score_centroids(layer, probe, cursor)
    weight, keys, scores, radii = probe.weight, cursor.keys, cursor.scores, layer.radii
    for first in range(0, layer.cell_count, LANES):
        score, radius = load(scores, first), load(radii, first)
        lever = root(score * weight + (1.0 - weight), 0.0)
        store(keys, first, score + radius * (radius * weight - lever) * 0.5)
    for padding in range(layer.cell_count, layer.cell_count + LANES):
        keys[padding] = math.inf


@routine
def _order_next_batch(layer: Layer, cursor: Cursor, buckets: Ints) -> None:
    """Sort only the next few cells: most searches never reach the rest."""
    keys, cell_count = cursor.keys, layer.cell_count
    wanted = max(_FIRST_BATCH, 2 * cursor.ordered)
    is_last = cell_count - cursor.ordered <= 2 * wanted
    high = UNBOUNDED if is_last else limit_for(keys, cell_count, wanted)
    picked, picked_keys, count = cursor.picked, cursor.picked_keys, 0
    for first in range(0, cell_count, LANES):
        mask = at_most(load(keys, first), high)
        while mask:
            cell = first + lowest_bit(mask)
            mask &= mask - 1
            picked[count], picked_keys[count] = cell, keys[cell]
            keys[cell] = math.inf
            count += 1
    rough_order(picked_keys, count, buckets, cursor.order)
    cursor.count, cursor.position = count, 0
    cursor.ordered = cursor.ordered + count if count else cell_count


@inline
def frontier(layer: Layer, cursor: Cursor, reach: float, buckets: Ints) -> float:
    """The score below which the cells not yet taken are trusted to hold nothing."""
    if cursor.position == cursor.count and cursor.ordered < layer.cell_count:
        _order_next_batch(layer, cursor, buckets)
    if cursor.position == cursor.count:
        return UNBOUNDED
    if cursor.scanned == 0:
        return -UNBOUNDED
    key: float = cursor.picked_keys[cursor.order[cursor.position]]
    tired_reach = reach - FATIGUE * math.log(np.float32(cursor.scanned))
    from_afar = max(_FAR_REACH * cursor.spread_sum - 0.5 * cursor.square_sum, 0.0)
    return key - (tired_reach * cursor.spread_sum + from_afar) / cursor.scanned


@inline
def take_cell(cursor: Cursor) -> int:
    """The next cell. Only after `frontier` has shown that there is one."""
    cursor.position += 1
    cell: int = cursor.picked[cursor.order[cursor.position - 1]]
    return cell


@inline
def lever_of(probe: Probe, centroid_score: float) -> float:
    """Half of how much a score moves as an item moves a unit towards the query."""
    return math.sqrt(max(centroid_score, 0.0)) if probe.weight else 1.0


@inline
def count_cell(layer: Layer, probe: Probe, cursor: Cursor, cell: int) -> None:
    """Note a scanned cell, and how widely its items' scores may spread."""
    cursor.scanned += 1
    cursor.spread_sum += 2.0 * lever_of(probe, cursor.scores[cell]) * layer.radii[cell] + 1e-6
    cursor.square_sum += layer.radii[cell] * layer.radii[cell]
