"""The graph: read the most promising nodes, and meet more along their links.

A link leads to a whole group, whose sixteen nodes one block of codes scores together, so no node is
scored twice and a deep walk costs no more than a sweep. The nearest cells lead to groups too. They
are the way in, and the reason that no filter or deletion can strand an item.
"""

import math

from variegate.core.compiled.code_dots import block_bytes, code_bytes, code_dots, code_middle
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import LANES, load, prefetch, store
from variegate.core.compiled.layout import UNBOUNDED
from variegate.core.compiled.memory import prefetch_bytes
from variegate.core.compiled.meter import is_halted
from variegate.core.compiled.ordering import limit_for
from variegate.core.compiled.structs import address_of, as_bytes, as_floats
from variegate.core.sources.blocks import BLOCKS_PER_POLL, blocks_ahead, enqueue
from variegate.core.sources.cells import key_cells
from variegate.core.sources.keys import (
    BLOCKS,
    CELLS,
    extremes_at,
    find_lifts,
    is_boosted,
    keys_at,
    spread_of,
    take,
)
from variegate.core.sources.layout import LINKS, Cursor, Layer, Queue, open_boost, open_layer
from variegate.core.sources.trust import edge_for, mean_spread, note_spread

_CELL_REACH, _LONE_CELL_REACH = 0.09, 0.18
"""In spreads, how far past the nodes' keys cells are opened; and where marks have cut the links."""
_NODES_PER_CELL = 8
_LEAST_WEIGHT = 1e-6


@routine
def open_graph(cursor: Cursor, queue: Queue) -> None:
    """Once the centroids are scored."""
    layer = open_layer(cursor.layer)
    for place in range(cursor.met_count):
        cursor.is_met[cursor.met[place]] = 0
    cursor.opened_cells = cursor.met_count = cursor.scored_count = 0
    key_cells(cursor, queue.probe, cursor.cell_keys)
    for first in range(0, layer.cell_count if is_boosted(cursor) else 0, LANES):
        count = min(layer.cell_count - first, LANES)
        find_lifts(cursor, CELLS, first, count, 0.0)
        for lane in range(count):
            cursor.cell_keys[first + lane] -= cursor.lifts[lane]


@inline
def _meet(cursor: Cursor, group: int) -> None:
    cursor.met[cursor.met_count] = group
    cursor.met_count += 1 - cursor.is_met[group]
    cursor.is_met[group] = 1


@routine
def _drop_unmarked(cursor: Cursor) -> None:
    """Forget the groups just met that have no marked node."""
    layer, kept = open_layer(cursor.layer), cursor.scored_count
    for place in range(kept, cursor.met_count):
        group, marked = cursor.met[place], 0
        for block in range(layer.group_blocks[group], layer.group_blocks[group + 1]):
            marked |= cursor.marks[block]
        cursor.met[kept], cursor.is_met[group] = group, marked
        kept += marked
    cursor.met_count = kept


@routine
def meet_cells(cursor: Cursor, quota: int, edge: float) -> float:
    """Meet the groups of about `quota` cells within `edge`. Returns how far that got."""
    layer, keys = open_layer(cursor.layer), cursor.cell_keys
    limit = limit_for(keys, layer.cell_count, quota, edge)
    count = take(cursor, keys, layer.cell_count, limit)
    for place in range(count):
        cell = cursor.picked[place]
        keys[cell] = math.inf
        for group in range(layer.group_starts[cell], layer.group_starts[cell + 1]):
            _meet(cursor, group)
    cursor.opened_cells += count
    return limit


@inline
def _prefetch_nodes(layer: Layer, cursor: Cursor, group: int) -> None:
    for term in range(open_boost(cursor.boost).count):
        pairs = extremes_at(cursor, term, BLOCKS, layer.group_blocks[group])
        prefetch_bytes(address_of(pairs, 0), 16 * LANES)
    for node in (layer.group_blocks[group], layer.group_blocks[group + 1]):
        prefetch(address_of(layer.node_radii, node))
        prefetch(address_of(layer.node_biases, node))


@routine
def score_groups(cursor: Cursor, queue: Queue) -> None:
    """Give keys to the nodes of the groups that have been met since the last time."""
    layer, probe, met = open_layer(cursor.layer), queue.probe, cursor.met
    width, bits, first, stop = layer.width, layer.bits, cursor.scored_count, cursor.met_count
    size, tail, keys = block_bytes(width, bits), code_bytes(width, bits), cursor.node_keys
    middle, ahead = code_middle(bits) * probe.code_sum, blocks_ahead(size)
    for place in range(first, min(first + ahead, stop)):
        prefetch_bytes(address_of(layer.groups, met[place] * size), size)
        _prefetch_nodes(layer, cursor, met[place])
    last_cell, spread = -1, 0.0
    for place in range(first, stop):
        if place % BLOCKS_PER_POLL == 0 and is_halted(queue.meter):
            return
        group, slot = met[place], place * LANES
        block, cell = address_of(layer.groups, group * size), layer.group_cells[group]
        node, node_stop = layer.group_blocks[group], layer.group_blocks[group + 1]
        later = met[min(place + ahead, stop - 1)]
        following = address_of(layer.groups, later * size)
        _prefetch_nodes(layer, cursor, later)
        dots = code_dots(as_bytes(block), probe.codes, width, bits, following) - middle
        floats, cell_score = as_floats(block + tail), cursor.cell_scores[cell]
        scores = load(floats, 0) + cell_score - dots * load(floats, LANES) * (2.0 * probe.step)
        true_scores = scores - load(layer.node_biases, node) * probe.weight
        plain_keys = keys_at(probe, true_scores, load(layer.node_radii, node))
        plain_keys = plain_keys + scores * 0.0  # NaN in an empty lane, which is never taken.
        store(cursor.node_scores, slot, scores)
        store(cursor.plain_keys, slot, plain_keys)
        store(keys, slot, plain_keys)
        if cell != last_cell:
            last_cell, spread = cell + 0, spread_of(layer, probe, cursor, cell)
        cursor.spreads[place] = spread
        if is_boosted(cursor):
            find_lifts(cursor, BLOCKS, node, node_stop - node, spread)
            for lane in range(node_stop - node):
                cursor.node_lifts[slot + lane] = cursor.lifts[lane]
                keys[slot + lane] -= cursor.lifts[LANES + lane]
        for lane in range(node_stop - node if cursor.has_marks else 0):
            keys[slot + lane] = keys[slot + lane] if cursor.marks[node + lane] else math.inf
        cursor.scored_count = place + 1
        queue.meter.estimate_count += LANES


@routine
def queue_nodes(cursor: Cursor, queue: Queue, bound: float, quota: int) -> bool:
    """Queue about `quota` nodes that may hold items within `bound`. False if none is left."""
    layer, trust, keys = open_layer(cursor.layer), cursor.graph, cursor.node_keys
    edge, cells_before = edge_for(trust, bound), cursor.opened_cells
    beyond = (_LONE_CELL_REACH if cursor.has_few_marks else _CELL_REACH) * mean_spread(trust)
    limit = limit_for(keys, cursor.scored_count * LANES, quota, edge)
    cell_quota = max(3 * cells_before // 4, quota // _NODES_PER_CELL + 1)
    cell_limit = meet_cells(cursor, cell_quota, min(limit + beyond, UNBOUNDED))
    if cursor.has_marks:
        _drop_unmarked(cursor)
    if cursor.met_count > cursor.scored_count:
        score_groups(cursor, queue)
        limit = limit_for(keys, cursor.scored_count * LANES, quota, limit)
    count = take(cursor, keys, cursor.scored_count * LANES, limit)
    size, picked, links = block_bytes(layer.width, layer.bits), cursor.picked, layer.links
    for place in range(count):
        slot = picked[place]
        node = picked[place] = layer.group_blocks[cursor.met[slot // LANES]] + slot % LANES
        prefetch(address_of(links, node * LINKS))
        block, members = (
            address_of(layer.blocks, node * size),
            address_of(layer.members, node * LANES),
        )
        lift = cursor.node_lifts[slot] * 1.0 if is_boosted(cursor) else 0.0
        enqueue(queue, block, members, cursor.node_scores[slot], cursor.plain_keys[slot], lift)
        # Many nodes of copies say nothing of how much a wide one may hide.
        note_spread(trust, cursor.spreads[slot // LANES], layer.node_radii[node] + _LEAST_WEIGHT)
        keys[slot] = math.inf
    for place in range(count):
        for link in range(picked[place] * LINKS, (picked[place] + 1) * LINKS):
            _meet(cursor, links[link])
    trust.taken += count
    is_whole = limit >= UNBOUNDED and cell_limit >= UNBOUNDED
    trust.edge = UNBOUNDED if is_whole else min(limit, cell_limit - beyond)
    return count > 0 or cursor.opened_cells > cells_before
