"""The flat source: score every cell's centroid, and read the nearest cells' *loose* blocks.

Those are the blocks that are no nodes of a graph: written items, and all of a version 1 index.
"""

import math

from variegate.core.compiled.code_dots import block_bytes, code_bytes, code_dots, code_middle
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import LANES, load, store
from variegate.core.compiled.layout import UNBOUNDED, Probe
from variegate.core.compiled.ordering import limit_for
from variegate.core.compiled.structs import Floats, address_of, as_bytes, as_floats
from variegate.core.sources.blocks import enqueue
from variegate.core.sources.keys import (
    ADDED,
    CELLS,
    find_lifts,
    is_boosted,
    keys_at,
    spread_of,
    take,
)
from variegate.core.sources.layout import Cursor, Layer, Queue, open_layer
from variegate.core.sources.trust import edge_for, note_spread

_FEWEST_CELLS = 4


@routine
def score_centroids(layer: Layer, probe: Probe, scores: Floats) -> None:
    width, bits = layer.width, layer.centroid_bits
    size, tail = block_bytes(width, bits), code_bytes(width, bits)
    centroids, query, weight, square = layer.centroids, probe.codes, probe.weight, probe.square
    middle, factor = code_middle(bits) * probe.code_sum, -2.0 * probe.step
    for first in range(0, layer.cell_count, LANES):
        block = address_of(centroids, first // LANES * size)
        floats = as_floats(block + tail)
        dots = code_dots(as_bytes(block), query, width, bits, block + size) - middle
        store(
            scores, first, (load(floats, 0) + square) * weight + dots * load(floats, LANES) * factor
        )


@routine
def key_cells(cursor: Cursor, probe: Probe, keys: Floats) -> None:
    """With no boost."""
    layer = open_layer(cursor.layer)
    for first in range(0, layer.cell_count, LANES):
        scores, radii = load(cursor.cell_scores, first), load(layer.radii, first)
        store(keys, first, keys_at(probe, scores, radii))
    for padding in range(layer.cell_count, layer.cell_count + LANES):
        keys[padding] = math.inf


@inline
def has_loose_blocks(layer: Layer) -> bool:
    return layer.added_count > 0 or layer.group_count == 0


@routine
def _loose_lift(cursor: Cursor, cell: int, spread: float) -> float:
    """The most that a boost does for a cell's loose items; or given a `spread`, the likely."""
    layer, lift = open_layer(cursor.layer), -UNBOUNDED
    if layer.added_heads[cell] >= 0:
        find_lifts(cursor, ADDED, cell, 1, spread)
        lift = cursor.lifts[LANES]
    if layer.group_count == 0 and cell < layer.cell_count:
        find_lifts(cursor, CELLS, cell, 1, spread)
        lift = max(lift, cursor.lifts[LANES])
    return lift


@routine
def _queue_cell(cursor: Cursor, queue: Queue, cell: int, score: float, key: float) -> None:
    layer = open_layer(cursor.layer)
    size = block_bytes(layer.width, layer.bits)
    lift = _loose_lift(cursor, cell, 0.0) if is_boosted(cursor) else 0.0
    if layer.group_count == 0 and cell < layer.cell_count:
        for block in range(layer.starts[cell], layer.starts[cell + 1]):
            if not cursor.has_marks or cursor.marks[block]:
                members = address_of(layer.members, block * LANES)
                enqueue(queue, address_of(layer.blocks, block * size), members, score, key, lift)
    block = layer.added_heads[cell]
    while block >= 0:
        members = address_of(layer.added_members, block * LANES)
        enqueue(queue, address_of(layer.added_blocks, block * size), members, score, key, lift)
        block = layer.added_links[block]


@routine
def _open_cells(cursor: Cursor, queue: Queue) -> None:
    """Once the centroids are scored. It queues the strays, which every search reads."""
    layer, probe, keys = open_layer(cursor.layer), queue.probe, cursor.loose_keys
    key_cells(cursor, probe, keys)
    cursor.is_loose_open = 1
    for cell in range(layer.cell_count):
        is_built = layer.group_count == 0 and layer.starts[cell + 1] > layer.starts[cell]
        keys[cell] = keys[cell] if is_built or layer.added_heads[cell] >= 0 else math.inf
    for cell in range(layer.cell_count if is_boosted(cursor) else 0):
        if keys[cell] < math.inf:
            keys[cell] -= _loose_lift(cursor, cell, spread_of(layer, probe, cursor, cell))
    _queue_cell(cursor, queue, layer.cell_count, probe.weight * probe.square, math.inf)


@routine
def queue_cells(cursor: Cursor, queue: Queue, bound: float, quota: int) -> bool:
    """Queue about `quota` blocks that may hold items within `bound`. False if none was left."""
    layer, trust, keys = open_layer(cursor.layer), cursor.loose, cursor.loose_keys
    if not cursor.is_loose_open:
        _open_cells(cursor, queue)
    blocks = layer.added_count + (0 if layer.group_count else layer.block_count)
    wanted = max(quota * layer.cell_count // max(blocks, layer.cell_count), _FEWEST_CELLS)
    limit = limit_for(keys, layer.cell_count, wanted, edge_for(trust, bound))
    count = take(cursor, keys, layer.cell_count, limit)
    for place in range(count):
        cell, before = cursor.picked[place], queue.count
        key, spread = keys[cell] * 1.0, spread_of(layer, queue.probe, cursor, cell)
        if is_boosted(cursor):
            key += _loose_lift(cursor, cell, spread)
        keys[cell] = math.inf
        _queue_cell(cursor, queue, cell, cursor.cell_scores[cell] * 1.0, key)
        trust.taken += queue.count - before
        note_spread(trust, spread, queue.count - before)
    trust.edge = limit
    return count > 0
