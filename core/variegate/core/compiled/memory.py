"""Memory for kernels to work in, and the one way to ask for some ahead of its use."""

import mmap
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from variegate.core.compiled.bounds import note_extents
from variegate.core.compiled.jit import inline
from variegate.core.compiled.lanes import CACHE_LINE, prefetch

PREFETCH_BYTES = 4096
"""How far ahead to ask. Much more would only queue up, and crowd the cache."""


def zeros(count: int, dtype: DTypeLike) -> NDArray[Any]:
    """Zeros that start on a cache line and take no memory until they are touched."""
    size = count * np.dtype(dtype).itemsize
    if size >= 1 << 16:
        array = np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), dtype)
    else:
        padded = np.zeros(size + CACHE_LINE, np.uint8)
        start = -padded.ctypes.data % CACHE_LINE
        array = padded[start : start + size].view(dtype)
    note_extents(array)
    return array


def columns(count: int, dtype: DTypeLike, names: str) -> dict[str, Any]:
    return {name: zeros(count, dtype) for name in names.split()}


@inline
def prefetch_bytes(address: int, size: int) -> None:
    line, stop = address & -CACHE_LINE, address + min(size, PREFETCH_BYTES)
    while line < stop:
        prefetch(line)
        line += CACHE_LINE
