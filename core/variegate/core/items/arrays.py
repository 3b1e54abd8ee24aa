"""Large arrays: made, grown, reordered and passed over with no second copy in memory."""

import mmap
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from variegate.core.compiled.jit import kernel
from variegate.core.compiled.lanes import CACHE_LINE
from variegate.core.compiled.structs import as_bytes

_CHUNK_BYTES = 4 << 20


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """It starts on a cache line. A large one takes memory, in huge pages, only as it is used."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    padded = np.zeros(size + CACHE_LINE, np.uint8)
    start = -padded.ctypes.data % CACHE_LINE
    return padded[start : start + size].view(dtype).reshape(shape)


def with_room(array: NDArray[Any], count: int) -> NDArray[Any]:
    """The array itself if it is writable and has `count` rows, or else a longer copy."""
    if count <= len(array) and array.flags.writeable:
        return array
    grown = aligned_zeros((2 * max(count, len(array)), *array.shape[1:]), array.dtype)
    grown[: len(array)] = array
    return grown


@dataclass(frozen=True, eq=False)
class Streamed:
    """An array whose rows are made as they are read."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[slice], NDArray[Any]]

    @classmethod
    def of(cls, rows: NDArray[Any], take: Callable[[NDArray[Any]], NDArray[Any]]) -> "Streamed":
        none = take(rows[:0])
        return cls((len(rows), *none.shape[1:]), none.dtype, lambda part: take(rows[part]))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, part: slice) -> NDArray[Any]:
        return self.read(part)

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        whole = aligned_zeros(self.shape, self.dtype)
        for part, rows in chunks(self):
            whole[part] = rows
        return whole


AnyArray = NDArray[Any] | Streamed


def chunks(array: AnyArray) -> Iterator[tuple[slice, NDArray[Any]]]:
    """A few megabytes of rows at a time. A mapped file's pages are let go as the pass moves on."""
    step = _CHUNK_BYTES // (int(np.prod(array.shape[1:])) * array.dtype.itemsize or 1) + 1
    for start in range(0, len(array), step):
        yield slice(start, start + step), array[start : start + step]
        release_pages(array)


def release_pages(array: Any) -> None:
    """Unmap the pages that were read, if the array is a read-only map of a file."""
    while isinstance(array, np.ndarray):
        array = array.base
    mapping = getattr(array, "obj", array)
    if isinstance(mapping, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        with memoryview(mapping) as view:
            if view.readonly:
                mapping.madvise(mmap.MADV_DONTNEED)


@kernel
def _reorder(address: int, size: int, order: NDArray[np.int64]) -> None:
    for start in range(len(order)):
        place = start
        while order[place] != start and order[place] != place:
            source, order[place] = order[place], place
            one, other = as_bytes(address + place * size), as_bytes(address + source * size)
            for byte in range(size):
                one[byte], other[byte] = other[byte], one[byte]
            place = source
        order[place] = place


def reorder(array: NDArray[Any], order: NDArray[Any]) -> None:
    """Make a contiguous array `array[order]`, in place."""
    _reorder(array.ctypes.data, array[:1].nbytes, order.astype(np.int64))
