"""Split a `SearchRequest` into its shape and its values, with no Python object for either's parts.

The shape is the message without its values: which arguments it has, and which fields they name.
The decoder gives up on whatever is unusual or out of bounds. Python then reads the message, and
words any refusal.
"""

import math
import unicodedata
from array import array
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from variegate.common.arguments import CANDIDATES_PER_HIT, SCALARS
from variegate.common.limits import MAX_CANDIDATES, MAX_K, MAX_WEIGHT
from variegate.core.compiled.jit import addressed_kernel, routine
from variegate.core.compiled.structs import (
    Bytes,
    Doubles,
    Longs,
    Struct,
    address_of,
    as_bytes,
    as_longs,
    opener,
)
from variegate.core.query.parameters import (
    BOOSTS,
    CANDIDATES,
    CAPS,
    DIVERSITY,
    EXCLUDED,
    HEAD,
    K_PRIME,
    KEPT,
    LABELS,
    QUOTAS,
    RADIUS,
    RANGES,
    SEPARATION,
    SHOWN,
    SLOTS,
    TESTS,
    K,
    Parameters,
    is_given,
)
from variegate.server.codec.protobuf import (
    DOUBLE,
    VARINT,
    double_at,
    find_block,
    holding_the_gil,
    put_bytes,
    put_varint,
    read_field,
    read_varint,
    tag_of,
)
from variegate.v1.search_pb2 import Boost, Cap, FieldValues, Range, SearchRequest

_QUERY, _COLOR, _CAPS, _BOOST, _BETWEEN, _WHERE, _WHERE_NOT = (
    tag_of(SearchRequest, name)
    for name in ("query", "color", "caps", "boost", "between", "where", "where_not")
)
_SHOWN_IDS, _EXCLUDE_IDS, _SHOWN_KEYS, _EXCLUDE_KEYS = (
    tag_of(SearchRequest, name)
    for name in ("shown_ids", "exclude_ids", "shown_keys", "exclude_keys")
)
_ONLY_IDS, _OTHER_QUERIES = (tag_of(SearchRequest, name) for name in ("only_ids", "other_queries"))
_AT_MOST, _AT_LEAST = tag_of(SearchRequest, "at_most"), tag_of(SearchRequest, "at_least")
_GROUP_SIZE = tag_of(SearchRequest, "group_size", VARINT)
_NAME, _LABEL = tag_of(FieldValues, "field"), tag_of(FieldValues, "values")
_LIMIT, _WEIGHT = tag_of(Cap, "limit", VARINT), tag_of(Boost, "weight", DOUBLE)
_LOW, _HIGH = tag_of(Range, "low", DOUBLE), tag_of(Range, "high", DOUBLE)
_TAGS = 1024
_SHAPE_SIZE, _TEXT_SIZE, _QUERY_WORD, _QUERY_SIZE = range(4)


@dataclass
class _Memory(Struct):
    slots: Longs
    """By tag, a scalar's slot or -1."""
    bounds: Doubles
    """By slot, the least and the greatest value."""
    shape: Bytes
    text: Bytes
    parameters: Doubles
    sizes: Longs
    word_count: int = 0


_open_memory = opener(_Memory)


@routine
def _read_shape(memory: _Memory, data: Bytes, end: int) -> bool:
    """And the scalars, which have their places already."""
    shape, size, stop = memory.shape, 0, 0
    while stop < end:
        at = stop
        tag, value, stop = read_field(data, at, end)
        slot = memory.slots[tag] if tag < _TAGS else -1
        if tag in (0, _SHOWN_KEYS, _EXCLUDE_KEYS, _ONLY_IDS, _OTHER_QUERIES):
            return False
        if tag in (_AT_LEAST, _GROUP_SIZE):  # What these allow depends on k.
            return False
        if slot >= 0:
            number = double_at(data, value) if tag & 7 == DOUBLE else float(value)
            if not memory.bounds[2 * slot] <= number <= memory.bounds[2 * slot + 1]:
                return False
            memory.parameters[slot], size = number, put_varint(shape, size, tag)
        elif tag in (_QUERY, _SHOWN_IDS, _EXCLUDE_IDS):
            if value == stop:
                return False
            size = put_varint(shape, size, tag)
        elif tag in (_CAPS, _BOOST, _BETWEEN, _WHERE, _WHERE_NOT):
            size = put_varint(shape, size, tag)
            while value < stop:
                inner, _, after = read_field(data, value, stop)
                if inner == 0:
                    return False
                if inner == _NAME:
                    size = put_bytes(shape, size, address_of(data, value), after - value)
                value = after
            size = put_varint(shape, size, 0)
        else:
            size = put_bytes(shape, size, address_of(data, at), stop - at)
    memory.sizes[_SHAPE_SIZE] = size
    return True


@routine
def _add(memory: _Memory, word: float) -> None:
    memory.parameters[memory.word_count] = word
    memory.word_count += 1


@routine
def _add_entries(memory: _Memory, data: Bytes, end: int, tag: int, section: int) -> bool:
    """What only a schema can tell, such as a field's number, is left as NaN."""
    at, stop = find_block(data, 0, end, tag)
    while at >= 0:
        first, second = -math.inf if section == RANGES else 0.0, math.inf
        while at < stop:
            inner, value, at = read_field(data, at, stop)
            if section == TESTS:
                first += inner == _LABEL
            elif section == CAPS:
                first = float(value) if inner == _LIMIT else first
            elif inner == (_LOW if section == RANGES else _WEIGHT):
                first = double_at(data, value)
            elif inner == _HIGH and section == RANGES:
                second = double_at(data, value)
        _add(memory, math.nan)
        if section == TESTS:
            _add(memory, math.nan)
            _add(memory, 1.0 if tag == _WHERE else 0.0)
        _add(memory, first)
        if section == RANGES:
            _add(memory, second)
        least = 1.0 if section == CAPS else -MAX_WEIGHT if section == BOOSTS else -math.inf
        most = MAX_K * 1.0 if section == CAPS else MAX_WEIGHT if section == BOOSTS else second
        if not least <= first <= most:
            return False
        memory.parameters[section] += 1
        at, stop = find_block(data, stop, end, tag)
    return True


@routine
def _add_quotas(memory: _Memory, data: Bytes, end: int) -> None:
    """All of `at_most` is in the shape, so its counts too are left as NaN."""
    at, stop = find_block(data, 0, end, _AT_MOST)
    while at >= 0:
        start, at = find_block(data, at, stop, _LABEL)
        if start < 0:
            at, stop = find_block(data, stop, end, _AT_MOST)
            continue
        _add(memory, math.nan)
        _add(memory, math.nan)
        memory.parameters[QUOTAS] += 1


@routine
def _add_labels(memory: _Memory, data: Bytes, end: int, tag: int) -> None:
    at, stop = find_block(data, 0, end, tag)
    while at >= 0:
        start, at = find_block(data, at, stop, _LABEL)
        if start < 0:
            at, stop = find_block(data, stop, end, tag)
            continue
        size, label = memory.sizes[_TEXT_SIZE], address_of(data, start)
        memory.sizes[_TEXT_SIZE] = put_bytes(memory.text, size, label, at - start)
        memory.parameters[LABELS] += 1
        _add(memory, float(at - start))


@routine
def _add_ids(memory: _Memory, data: Bytes, end: int, tag: int, section: int) -> bool:
    at, stop = find_block(data, 0, end, tag)
    while at >= 0:
        while at < stop:
            as_longs(memory.parameters)[memory.word_count], at = read_varint(data, at, stop)
            memory.word_count += 1
            memory.parameters[section] += 1
        if at > stop:
            return False
        at, stop = find_block(data, stop, end, tag)
    return True


@routine
def _add_bytes(memory: _Memory, source: int, size: int) -> None:
    memory.parameters[memory.word_count + size // 8] = 0.0
    put_bytes(as_bytes(memory.parameters), 8 * memory.word_count, source, size)
    memory.word_count += (size + 7) // 8


@routine
def _count_candidates(memory: _Memory) -> bool:
    """Under `diversity`, they take the place of k."""
    words = memory.parameters
    words[KEPT] = words[K]
    words[K] = words[CANDIDATES] if is_given(words, CANDIDATES) else CANDIDATES_PER_HIT * words[K]
    most = min(memory.bounds[2 * K + 1], MAX_CANDIDATES)
    return bool(words[DIVERSITY] > 0 and words[KEPT] <= words[K] <= most)


@addressed_kernel
def _decode(message: int, end: int, address: int) -> int:
    """Write the parameters and then the query, and return their words; or 0 to give up."""
    memory, data = _open_memory(address), as_bytes(message)
    words, memory.word_count, memory.sizes[_TEXT_SIZE] = memory.parameters, HEAD, 0
    for word in range(HEAD):
        words[word] = math.nan if word < CAPS else 0.0
    if not _read_shape(memory, data, end) or not is_given(words, K):
        return 0
    if is_given(words, DIVERSITY) and not _count_candidates(memory):
        return 0
    is_spread = is_given(words, SEPARATION) or is_given(words, RADIUS)
    if find_block(data, 0, end, _COLOR)[0] >= 0 or (is_given(words, K_PRIME) and not is_spread):
        _add(memory, math.nan)
        _add(memory, words[K_PRIME] if is_given(words, K_PRIME) else 1.0)
        words[CAPS] = 1.0
    is_usual = _add_entries(memory, data, end, _CAPS, CAPS)
    is_usual &= _add_entries(memory, data, end, _BOOST, BOOSTS)
    is_usual &= _add_entries(memory, data, end, _BETWEEN, RANGES)
    _add_quotas(memory, data, end)
    is_usual &= _add_entries(memory, data, end, _WHERE, TESTS)
    is_usual &= _add_entries(memory, data, end, _WHERE_NOT, TESTS)
    _add_labels(memory, data, end, _AT_MOST)
    _add_labels(memory, data, end, _WHERE)
    _add_labels(memory, data, end, _WHERE_NOT)
    is_usual &= _add_ids(memory, data, end, _SHOWN_IDS, SHOWN)
    is_usual &= _add_ids(memory, data, end, _EXCLUDE_IDS, EXCLUDED)
    _add_bytes(memory, address_of(memory.text, 0), memory.sizes[_TEXT_SIZE])
    start, stop = find_block(data, 0, end, _QUERY)
    if not is_usual or start < 0 or find_block(data, stop, end, _QUERY)[0] >= 0:
        return 0
    memory.sizes[_QUERY_WORD], memory.sizes[_QUERY_SIZE] = memory.word_count, stop - start
    _add_bytes(memory, address_of(data, start), stop - start)
    return memory.word_count


class Decoder:
    """For one thread, and for messages of up to `most_bytes`."""

    def __init__(self, most_bytes: int, highest: Mapping[str, int]) -> None:
        """`highest` lowers some scalars' bounds."""
        slots, bounds = np.full(_TAGS, -1), list[float]()
        for name, (kind, lowest, most) in SCALARS.items():
            slots[tag_of(SearchRequest, name, DOUBLE if kind is float else VARINT)] = SLOTS[name]
            # A flag that is off is absent, and only the metric tells if a distance may be below 0.
            least = 1 if kind is bool else 0 if name in ("radius", "max_distance") else lowest
            bounds += least, min(most, highest.get(name, most))
        self._most_bytes = most_bytes
        self._shape, self._text = memoryview(bytearray(most_bytes)), bytearray(most_bytes)
        self._words = array("d", bytes(8 * (HEAD + 8 + 2 * most_bytes)))
        self._sizes = array("q", [0] * 4)
        self._memory = _Memory(
            slots,
            np.array(bounds, np.float64),
            np.frombuffer(self._shape, np.uint8),
            np.frombuffer(self._text, np.uint8),
            np.frombuffer(self._words, np.float64),
            np.frombuffer(self._sizes, np.int64),
        )
        self._decode = holding_the_gil(_decode, 3)

    def decode(self, message: bytes, dimension: int) -> tuple[bytes, Parameters, int] | None:
        """Its shape; its parameters, with the query after them; and the word where that starts."""
        if len(message) > self._most_bytes:
            return None
        word_count = self._decode(message, len(message), self._memory.address)
        shape_size, text_size, query_word, query_size = self._sizes
        if not word_count or query_size != 4 * dimension:
            return None
        if text_size and not (text := self._text[:text_size]).isascii() and not _is_normal(text):
            return None
        return self._shape[:shape_size].tobytes(), self._words[:word_count], query_word


def _is_normal(labels: bytearray) -> bool:
    """Every piece of a normal text is normal too."""
    try:
        return unicodedata.is_normalized("NFC", labels.decode())
    except UnicodeDecodeError:
        return False
