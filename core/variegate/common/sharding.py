"""Which shard holds an id. Built indexes depend on this function, so it can never change."""

import re
import zlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")


def is_integer_text(text: str) -> bool:
    """Whether `text` is an int64 as Python prints it. No integer gives `007` or `+7`."""
    return bool(_INTEGER.fullmatch(text)) and (len(text) < 19 or -(2**63) <= int(text) < 2**63)


def shard_of(ids: NDArray[np.int64] | Sequence[str], shard_count: int) -> NDArray[np.int64]:
    """The shard of each id, from 0.

    7 and "7" share a shard, so a reader can place a row before it knows whether all ids are
    integers. SplitMix64 spreads ids that follow a pattern, such as multiples of the shard count.
    """
    bits = ids.astype(np.uint64) if isinstance(ids, np.ndarray) else _text_bits(ids)
    bits += np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    bits %= np.uint64(shard_count)
    return bits.view(np.int64)


def _text_bits(ids: Sequence[str]) -> NDArray[np.uint64]:
    bits = (int(key) % 2**64 if is_integer_text(key) else zlib.crc32(key.encode()) for key in ids)
    return np.fromiter(bits, np.uint64, len(ids))
