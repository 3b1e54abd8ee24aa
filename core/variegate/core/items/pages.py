"""Keep a pass over a memory-mapped file from holding all of it in memory."""

import mmap
from typing import Any

import numpy as np


def release_pages(array: Any) -> None:
    """Unmap the pages that were read, if the array is a read-only map of a file."""
    while isinstance(array, np.ndarray):
        array = array.base
    mapping = getattr(array, "obj", array)
    if isinstance(mapping, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        with memoryview(mapping) as view:
            if view.readonly:
                mapping.madvise(mmap.MADV_DONTNEED)
