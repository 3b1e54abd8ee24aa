"""The paper's DiverseSearch."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.jit import inline, kernel, routine
from variegate.core.compiled.memory import PREFETCH_BYTES
from variegate.core.compiled.meter import is_halted, open_meter
from variegate.core.compiled.structs import address_of, as_bytes
from variegate.core.paper.distances import distance
from variegate.core.paper.heuristics.queue import (
    EXPANDED,
    color_of,
    diverse_priority_queue_insert,
    make_key,
    row_of,
)
from variegate.core.paper.instructions import dot, is_8_bit, prefetch
from variegate.core.paper.paper_structs import COSINE, NO_ROW, Links, Scratch, Space


@inline
def _note_if_new(scratch: Scratch, count: int, row: Any) -> int:
    """Append an unseen row to those to measure, with no branch to mispredict."""
    byte, bit = np.uint32(row >> 3), 1 << (row & 7)
    scratch.rows[np.uint32(count)] = row
    is_new: int = (scratch.seen[byte] & bit) == 0
    scratch.seen[byte] |= bit
    return count + is_new


@inline
def _is_halted(words: NDArray[np.uint8], measured: int, size: int) -> bool:
    meter = open_meter(address_of(as_bytes(words), 0))
    meter.distance_count, meter.other_cost = measured, measured * size // 16
    return is_halted(meter)


@routine
def diverse_search(
    space: Space,
    links: Links,
    scratch: Scratch,
    weight: Any,
    use_float_query: bool,
    codes: NDArray[np.int32],
    k_prime: int,
    list_size: int,
) -> tuple[int, int, int]:
    """DiverseSearch(G, s, q, k', k, L), for the query in `scratch`. Empty `codes` cap nothing.

    Leaves the list in `scratch.rows` and V in `scratch.expanded`. Returns their sizes, and the
    number of distances.

    Departures from the pseudocode: the whole list is returned, for the caller to take k. A node
    is measured once, since the queue would turn it away a second time. Copies of a node's vector
    join the list when the walk is over: were they nodes, L of them would fill it and end the walk.
    """
    queue, rows = scratch.queue, scratch.rows
    keys = queue.keys
    ahead = 1 + PREFETCH_BYTES // space.vectors.strides[0]
    # Numba would compile each callee once more for a literal 0.
    zero: Any = np.int64(0)
    size = cursor = measured = expanded = copied = zero
    noted = _note_if_new(scratch, zero, np.int32(links.start))
    while True:
        asked = measured
        for index in range(measured, noted):
            while asked < min(noted, index + 1 + ahead):
                prefetch(space.vectors, rows[asked])
                if space.metric == COSINE:
                    prefetch(space.weights, rows[asked])
                if len(codes):
                    prefetch(codes, rows[asked])
                asked += 1
            row = rows[index]
            if is_8_bit(space.vectors) and use_float_query:
                key = make_key(distance(space, scratch.float_query, 0, weight, row), row)
            else:
                key = make_key(distance(space, scratch.query, 0, weight, row), row)
            if size == list_size and key > keys[size - 1]:
                continue
            if len(links.next_copy) and links.next_copy[row] != NO_ROW:
                scratch.copied[copied] = key
                copied += 1
            size, place = diverse_priority_queue_insert(queue, size, key, codes, list_size, k_prime)
            if place <= cursor:
                cursor = place
                prefetch(links.edges, row)
        measured = noted

        while cursor < size and keys[cursor] & EXPANDED:
            cursor += 1
        if cursor == size or _is_halted(scratch.meter, measured, size):
            break
        node = row_of(keys[cursor])
        scratch.expanded[expanded] = keys[cursor]
        expanded += 1
        keys[cursor] |= EXPANDED
        while cursor < size and keys[cursor] & EXPANDED:
            cursor += 1
        if cursor < size:
            prefetch(links.edges, row_of(keys[cursor]))
        for slot in range(links.edges.shape[1]):
            neighbor = links.edges[node, slot]
            if neighbor == NO_ROW:
                break
            noted = _note_if_new(scratch, noted, neighbor)

    for index in range(copied):
        node_key = scratch.copied[index]
        copy = links.next_copy[row_of(node_key)]
        while copy != NO_ROW:
            key = node_key >> 32 << 32 | copy << 1
            if size == list_size and key > keys[size - 1]:
                break
            size, _ = diverse_priority_queue_insert(queue, size, key, codes, list_size, k_prime)
            copy = links.next_copy[copy]

    for index in range(measured):
        scratch.seen[np.uint32(rows[index] >> 3)] = 0
    for index in range(size):
        rows[index] = row_of(keys[index])
        queue.color_counts[color_of(queue, codes, keys[index])] = 0
    return size, expanded, measured


@kernel
def search_for_query(
    space: Space,
    links: Links,
    scratch: Scratch,
    codes: NDArray[np.int32],
    k_prime: int,
    list_size: int,
) -> tuple[int, int]:
    """Search for `scratch.float_query`. Returns the size of the list and the distance count."""
    query = scratch.float_query
    use_float_query: Any = np.bool_(False)
    for column in range(query.shape[1]):
        value = query[0, column]
        # Clamped first, because a cast that overflows is undefined.
        whole = np.int32(min(max(value, -256), 256))
        scratch.query[0, column] = whole if is_8_bit(space.vectors) else value
        use_float_query |= scratch.query[0, column] != value
    weight = np.float32(1) / np.sqrt(dot(query, 0, query, 0))
    size, _, measured = diverse_search(
        space, links, scratch, weight, use_float_query, codes, k_prime, list_size
    )
    return size, measured
