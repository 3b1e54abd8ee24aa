"""Vectors as they are stored: as given, or rounded to float16 or to 8 bits and a scale."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled import item_structs
from variegate.core.items.arrays import AnyArray, aligned_zeros, chunks

PRECISIONS = {
    "float32": item_structs.FLOAT32,
    "float16": item_structs.FLOAT16,
    "int8": item_structs.SCALED_INT8,
}
_BYTE_TYPES = {"uint8": item_structs.UINT8, "int8": item_structs.INT8}
STORED_TYPES = ("float32", "uint8", "int8", "float16", "int8")
"""Of the arrays, by `Rows.dtype`."""
SCALE_BYTES = 4
_SCALE_MASK = 0xFFFFFF00
"""With so few digits, a scale times a byte is exact in float32, and rounds to itself again."""
LARGEST_HALF, SMALLEST_HALF = 65_504.0, 2.0**-14


def storage_of(dtype: np.dtype[Any], precision: str) -> int:
    """Bytes stay as they are, which is exact and no larger than any rounding."""
    return _BYTE_TYPES.get(dtype.name, PRECISIONS[precision])


def given_type(storage: int) -> str:
    """The type that writes bring, and that `describe` reports."""
    return STORED_TYPES[storage] if storage in _BYTE_TYPES.values() else "float32"


def rounded(vectors: NDArray[Any], storage: int) -> NDArray[Any]:
    vectors = np.ascontiguousarray(vectors, given_type(storage))
    if storage != item_structs.SCALED_INT8:
        return vectors.astype(STORED_TYPES[storage], copy=False)
    largest = np.maximum(vectors.max(axis=1, keepdims=True), -vectors.min(axis=1, keepdims=True))
    scales = ((largest / np.float32(127)).view(np.uint32) & _SCALE_MASK).view(np.float32)
    levels = np.rint(vectors / np.where(scales > 0, scales, np.float32(1))).astype(np.int8)
    return np.hstack([levels, scales.view(np.int8)])


def widened(stored: NDArray[Any], storage: int) -> NDArray[Any]:
    """As the `given_type`."""
    if storage != item_structs.SCALED_INT8:
        return stored.astype(given_type(storage), copy=False)
    scales = np.ascontiguousarray(stored[:, -SCALE_BYTES:]).view(np.float32)
    return np.asarray(stored[:, :-SCALE_BYTES] * scales)


def stored_copy(source: AnyArray, storage: int) -> NDArray[Any]:
    """Read a part at a time, so that the source need never be in memory."""
    width = source.shape[1] + SCALE_BYTES * (storage == item_structs.SCALED_INT8)
    stored = aligned_zeros((len(source), width), STORED_TYPES[storage])
    for part, vectors in chunks(source):
        stored[part] = rounded(vectors, storage)
    return stored
