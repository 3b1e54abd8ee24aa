"""Write the columns and counts of `SearchResponse` messages in protobuf's wire format.

Protobuf's own setters take a Python object for each hit, which costs a quarter of a search.
"""

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.jit import allocating_kernel, inline
from variegate.core.query.kernel import DISTANCE_COUNT, ESTIMATE_COUNT, HIT_COUNT, OUTCOME
from variegate.v1.search_pb2 import SearchResponse

# Each tag is one byte, since these fields' numbers are below 16.
_VARINT, _LENGTH_DELIMITED = 0, 2
_IDS_TAG = SearchResponse.IDS_FIELD_NUMBER << 3 | _LENGTH_DELIMITED
_DISTANCES_TAG = SearchResponse.DISTANCES_FIELD_NUMBER << 3 | _LENGTH_DELIMITED
_COLOR_TAG = SearchResponse.COLORS_FIELD_NUMBER << 3 | _LENGTH_DELIMITED
_OUTCOME_TAG = SearchResponse.OUTCOME_FIELD_NUMBER << 3 | _VARINT
_DISTANCE_COUNT_TAG = SearchResponse.DISTANCE_COUNT_FIELD_NUMBER << 3 | _VARINT
_ESTIMATE_COUNT_TAG = SearchResponse.ESTIMATE_COUNT_FIELD_NUMBER << 3 | _VARINT

_LONGEST_VARINT = 10
_MOST_PER_RESPONSE = 5 * (1 + _LONGEST_VARINT)
_MOST_PER_HIT = _LONGEST_VARINT + 4 + 1 + _LONGEST_VARINT
"""Bytes for an id, a distance, and what precedes a colour."""


@inline
def _varint_size(value: int) -> int:
    size = 1 if value >= 0 else _LONGEST_VARINT
    while value > 0x7F:
        size, value = size + 1, value >> 7
    return size


@inline
def _put_varint(out: NDArray[np.uint8], at: int, value: int) -> int:
    rest = np.uint64(value)
    while rest > np.uint64(0x7F):
        out[at] = rest | np.uint64(0x80)
        at, rest = at + 1, rest >> np.uint64(7)
    out[at] = rest
    return at + 1


@inline
def _put_header(out: NDArray[np.uint8], at: int, tag: int, value: int) -> int:
    """A number field, or the start of a field of `value` bytes."""
    out[at] = tag
    return _put_varint(out, at + 1, value)


@allocating_kernel
def write_columns(
    ids: NDArray[np.int64],
    distances: NDArray[np.float32],
    colors: NDArray[np.int32],
    label_data: NDArray[np.uint8],
    label_starts: NDArray[np.int64],
    reports: NDArray[np.float64],
) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """The messages of a `HitTable` end to end, and where each starts, then where the last ends."""
    room = 0
    for row in range(len(reports)):
        room += _MOST_PER_RESPONSE
        for color in colors[row, : int(reports[row, HIT_COUNT])]:
            room += _MOST_PER_HIT + label_starts[color + 1] - label_starts[color]
    out, starts, at = np.empty(room, np.uint8), np.zeros(len(reports) + 1, np.int64), 0
    for row in range(len(reports)):
        count, size = int(reports[row, HIT_COUNT]), 0
        for hit in range(count):
            size += _varint_size(ids[row, hit])
        at = _put_header(out, at, _IDS_TAG, size)
        for hit in range(count):
            at = _put_varint(out, at, ids[row, hit])
        at = _put_header(out, at, _DISTANCES_TAG, 4 * count)
        for hit in range(count):
            bits = np.float32(distances[row, hit]).view(np.uint32)
            for byte in range(4):
                out[at + byte] = bits >> 8 * byte
            at += 4
        for hit in range(count):
            start, stop = label_starts[colors[row, hit]], label_starts[colors[row, hit] + 1]
            at = _put_header(out, at, _COLOR_TAG, stop - start)
            for place in range(start, stop):
                out[at] = label_data[place]
                at += 1
        at = _put_header(out, at, _OUTCOME_TAG, int(reports[row, OUTCOME]))
        at = _put_header(out, at, _DISTANCE_COUNT_TAG, int(reports[row, DISTANCE_COUNT]))
        at = _put_header(out, at, _ESTIMATE_COUNT_TAG, int(reports[row, ESTIMATE_COUNT]))
        starts[row + 1] = at
    return out[:at], starts
