"""What every part's kernels share. docs/design.md explains the parts.

A *row* is an item's place in storage. Smaller distances are nearer, under every metric.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from variegate.core.compiled.code_dots import STEP
from variegate.core.compiled.memory import zeros
from variegate.core.compiled.structs import (
    Bytes,
    Chars,
    Doubles,
    Floats,
    Ints,
    Longs,
    Shorts,
    Struct,
    opener,
)

L2, COSINE, INNER_PRODUCT = range(3)
FLOAT32, UINT8, INT8 = range(3)

UNBOUNDED = 3e38
"""A bound that every item is within. Finite, as empty lanes score infinity."""
CAUTION_PER_DEPTH = 0.62
"""How much less caution serves e times as many hits: most of them lie well within the bound."""
NEVER = 2**31 - 1
"""The version at which a live row dies."""

COMMON_TAGS = 62
"""Tag codes up to this have that bit of a row's mask. Code 0 stands for having no tags."""
RARE_TAGS = -(2**63)
"""The mask's last bit: the row has a tag with a higher code."""
SPAN_BITS = 21
SPAN_LENGTH = 2**SPAN_BITS - 1
"""A span is a list's start in its pool, shifted by `SPAN_BITS`, and its length."""
TAG_COLUMNS = 3


@dataclass
class Rows(Struct):
    """Vectors in two parts: those that were built, then those written since."""

    built: Bytes
    added: Bytes
    built_count: int
    dimension: int
    row_bytes: int
    dtype: int
    metric: int


@dataclass
class Projection(Struct):
    """Centres, scales and rotates a vector, so that all its dimensions quantise alike."""

    center: Doubles
    signs: Floats
    scale: float
    dimension: int
    width: int
    metric: int


@dataclass
class Items(Struct):
    """Every row that one version of the index has, dead or alive."""

    row_count: int
    vectors: Rows
    diversity: Rows
    has_diversity_vectors: int
    """If not, `diversity` is the search vectors again, under the diversity metric."""
    ids: Longs
    field_count: int
    colors: Longs
    """For each colour field, the address of an int32 code for each row; 0 is no value."""
    numbers: Longs
    """For each number field, the address of a float64 for each row; NaN is no value."""
    tags: Longs
    """For each tag field, the addresses of each row's int64 mask and span, and of the pool."""
    deaths: Ints
    """The version that removed each row. Not read at version 0."""
    version: int


@dataclass
class Boost(Struct):
    count: int
    fields: Longs
    weights: Doubles
    typical: float
    """A usual item's boost. Added to a score, it leaves a number that float32 holds well."""


@dataclass
class Probe(Struct):
    """A vector, projected and quantised."""

    exact: Doubles
    projected: Floats
    spare: Floats
    codes: Chars
    whole: Shorts
    is_whole: int = 0
    """Whether `whole` is `exact` too, as values of the 8-bit type that the rows have."""
    length: float = 0.0
    """Of `exact`."""
    step: float = 0.0
    code_sum: float = 0.0
    square: float = 0.0
    """The squared length of the quantised vector, less that of its error."""
    weight: float = 0.0
    """Of squared lengths in a score: 0 for inner product, or else 1."""
    gain: float = 0.0
    shift: float = 0.0
    is_root: int = 0
    """A distance is `gain * score + shift`; or, if this is set, `gain * sqrt(score)`."""

    @classmethod
    def of(cls, dimension: int, **numbers: Any) -> "Probe":
        width = padded_width(dimension)
        return cls(
            zeros(width, "f8"),
            zeros(width, "f4"),
            zeros(width, "f4"),
            zeros(width, "i1"),
            zeros(width, "i2"),
            **numbers,
        )


@dataclass
class Candidates(Struct):
    """What a source hands to the rules: rows, each with a range that its distance lies in."""

    rows: Ints
    lows: Floats
    highs: Floats
    count: int = 0


def padded_width(dimension: int) -> int:
    return -(-dimension // STEP) * STEP


NO_BOOST = Boost(0, np.empty(0, np.int64), np.empty(0), 0.0)
open_rows = opener(Rows)
open_probe = opener(Probe)
