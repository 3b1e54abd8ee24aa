"""Link each node to the nearest other groups, and to the nearest that bring other colours."""

import math

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.code_dots import block_bytes
from variegate.core.compiled.jit import inline, kernel
from variegate.core.compiled.lanes import LANES
from variegate.core.compiled.layout import UNBOUNDED
from variegate.core.compiled.projection import quantize_probe
from variegate.core.compiled.structs import address_of
from variegate.core.sources.cells import score_centroids
from variegate.core.sources.graph import meet_cells, open_graph, score_groups
from variegate.core.sources.layout import (
    LINKS,
    NEAR_LINKS,
    Cursor,
    Layer,
    open_cursor,
    open_layer,
    open_queue,
)
from variegate.core.sources.making.codes import add_lane, read_centroid

_CELLS_SEARCHED = 4


@kernel
def find_main_colors(address: int, codes: NDArray[np.int32], out: NDArray[np.int32]) -> None:
    """The colour of more than half of each node's rows if there is one, by Boyer and Moore."""
    members = open_layer(address).members
    for node in range(len(out)):
        lead = 0
        for lane in range(node * LANES, (node + 1) * LANES):
            if members[lane] >= 0:
                out[node] = out[node] if lead else codes[members[lane]]
                lead += 1 if out[node] == codes[members[lane]] else -1


@inline
def _nearest_slot(layer: Layer, cursor: Cursor, colors: NDArray[np.int32], known: int) -> int:
    """Of the nodes whose colour is not among the first `known` of `picked`; or -1."""
    best, nearest = UNBOUNDED, -1
    for slot in range(cursor.scored_count * LANES):
        if cursor.node_keys[slot] < best:
            color, is_new = (
                colors[layer.group_blocks[cursor.met[slot // LANES]] + slot % LANES],
                True,
            )
            for place in range(known):
                is_new &= color == 0 or color != cursor.picked[place]
            if is_new:
                best, nearest = cursor.node_keys[slot], slot
    return nearest


@inline
def _pass_over(cursor: Cursor, group: int) -> None:
    for slot in range(cursor.scored_count * LANES):
        if cursor.met[slot // LANES] == group:
            cursor.node_keys[slot] = math.inf


@kernel
def link_groups(
    cursor_address: int, queue_address: int, first: int, stop: int, colors: NDArray[np.int32]
) -> None:
    """Search the layer for each node's centroid. `colors` has each node's main colour, or 0.

    As in the paper's DiversePrune, a near link blocks a farther one only if they share a colour.
    """
    cursor, queue = open_cursor(cursor_address), open_queue(queue_address)
    layer, probe = open_layer(cursor.layer), queue.probe
    for group in range(first, stop):
        block = address_of(layer.groups, group * block_bytes(layer.width, layer.bits))
        for node in range(layer.group_blocks[group], layer.group_blocks[group + 1]):
            read_centroid(layer, layer.group_cells[group], probe.projected)
            add_lane(
                block, node - layer.group_blocks[group], layer.width, layer.bits, probe.projected
            )
            quantize_probe(probe, layer.width, 127)
            score_centroids(layer, probe, cursor.cell_scores)
            open_graph(cursor, queue)
            meet_cells(cursor, _CELLS_SEARCHED, UNBOUNDED)
            score_groups(cursor, queue)
            target, cursor.picked[0] = group, colors[node]
            for link in range(LINKS):
                _pass_over(cursor, target)
                slot = _nearest_slot(layer, cursor, colors, 0 if link < NEAR_LINKS else link + 1)
                target = group if slot < 0 else cursor.met[slot // LANES] + 0
                cursor.picked[link + 1] = colors[layer.group_blocks[target] + max(slot, 0) % LANES]
                layer.links[node * LINKS + link] = target
