"""Which shard holds an id. Built indexes depend on this function, so it can never change."""

import re
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_ALL_BITS = 2**64 - 1


def is_integer_text(text: str) -> bool:
    """Whether `text` is an int64 as Python prints it. No integer gives `007` or `+7`."""
    return bool(_INTEGER.fullmatch(text)) and (len(text) < 19 or -(2**63) <= int(text) < 2**63)


def shard_of(ids: NDArray[np.int64] | Sequence[str], shard_count: int) -> NDArray[np.int64]:
    """The shard of each id, from 0.

    7 and "7" share a shard, so a reader can place a row before it knows whether all ids are
    integers. SplitMix64 spreads ids that follow a pattern, such as multiples of the shard count.
    """
    if isinstance(ids, np.ndarray):
        bits = ids.astype(np.uint64)
    else:
        bits = np.fromiter(map(_text_bits, ids), np.uint64, len(ids))
    return np.asarray(_mixed(bits) % np.uint64(shard_count), np.int64)


def shard_of_one(item_id: int | str, shard_count: int) -> int:
    """As `shard_of`, without NumPy's cost for each operation."""
    bits = _text_bits(item_id) if isinstance(item_id, str) else item_id
    return int(_mixed(bits)) % shard_count


def _mixed(bits: Any) -> Any:
    """An int, or an array of uint64."""
    bits = bits + 0x9E3779B97F4A7C15 & _ALL_BITS
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> shift) * factor & _ALL_BITS
    return bits ^ bits >> 31


def _text_bits(key: str) -> int:
    return int(key) & _ALL_BITS if is_integer_text(key) else zlib.crc32(key.encode())
