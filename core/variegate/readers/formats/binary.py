"""The raw formats of DiskANN (`.fbin`) and TEXMEX (`.fvecs`). Sizes are checked before use."""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.items.arrays import release_pages
from variegate.readers.tables.errors import dimension_problem, file_error
from variegate.readers.tables.stored import StoredFile, map_file
from variegate.readers.tables.table import BATCH_BYTES

BIN_TYPES = {".fbin": "<f4", ".bin": "<f4", ".u8bin": "u1", ".i8bin": "i1", ".ibin": "<i4"}
VECS_TYPES = {".fvecs": "<f4", ".bvecs": "u1", ".ivecs": "<i4"}
_HEADER = struct.Struct("<II")


def _map(file: StoredFile, header_size: int) -> NDArray[np.uint8]:
    if (size := file.plain.stat().st_size) < header_size:
        raise file_error(file.path, f"has {size} bytes, but the header alone takes {header_size}")
    with file.plain.open("rb") as plain:
        return map_file(plain)


def _other_format(data: NDArray[np.uint8]) -> str:
    """A hint, where the size fits another format than the file's name says."""
    first, second = _HEADER.unpack(data[:8].tobytes().ljust(8, b"\0"))
    for item_size, bins, vecs in ((4, ".fbin", ".fvecs"), (1, ".u8bin or .i8bin", ".bvecs")):
        if len(data) == 8 + first * second * item_size:
            return f". Its size fits {bins}: if it is that, rename it"
        row_size = 4 + first * item_size
        if first and len(data) % row_size == 0 and (data[-row_size:][:4] == data[:4]).all():
            return f". Its size fits {vecs}: if it is that, rename it"
    return ". It may be cut off"


def read_bin(file: StoredFile, dtype: str) -> NDArray[Any]:
    """A count and a dimension, then the rows."""
    data = _map(file, _HEADER.size)
    count, dimension = _HEADER.unpack(data[:8].tobytes())
    expected = _HEADER.size + count * dimension * np.dtype(dtype).itemsize
    if len(data) != expected:
        raise file_error(
            file.path,
            f"the header says {count:,} rows of {dimension:,} {np.dtype(dtype).name} numbers, which"
            f" take {expected:,} bytes, but the file has {len(data):,}{_other_format(data)}",
        )
    return data[_HEADER.size :].view(dtype).reshape(count, dimension)


def read_vecs(file: StoredFile, dtype: str) -> NDArray[Any]:
    """Each row is its dimension, then its numbers."""
    data = _map(file, 4)
    dimension = int(data[:4].view("<u4")[0])
    row_size = 4 + dimension * np.dtype(dtype).itemsize
    if len(data) % row_size:
        count = len(data) // row_size + 1
        raise file_error(
            file.path,
            f"rows of {dimension:,} {np.dtype(dtype).name} numbers take {row_size:,} bytes each, or"
            f" {count * row_size:,} for {count:,}, but the file has {len(data):,}"
            f"{_other_format(data)}",
        )
    if dimension == 0:
        raise file_error(file.path, str(dimension_problem(dimension)), "row 0")
    rows = data.reshape(-1, row_size)
    step = max(BATCH_BYTES // row_size, 1)
    for start in range(0, len(rows), step):
        stated = rows[start : start + step, :4].view("<u4")[:, 0]
        if (wrong := stated != dimension).any():
            row = int(wrong.argmax())
            problem = f"states {stated[row]:,} numbers, but the first row states {dimension:,}"
            raise file_error(file.path, problem, f"row {start + row}")
        release_pages(data)
    return rows[:, 4:].view(dtype)


def read_diskann_truth(file: StoredFile) -> NDArray[Any]:
    """A count and K, then the ids, then perhaps as many distances."""
    data = _map(file, _HEADER.size)
    count, k = _HEADER.unpack(data[:8].tobytes())
    ids_end = _HEADER.size + 4 * count * k
    if len(data) not in (ids_end, ids_end + 4 * count * k):
        raise file_error(
            file.path,
            f"the header says {count:,} queries of {k:,} neighbours, which take"
            f" {ids_end + 4 * count * k:,} bytes ({ids_end:,} without distances),"
            f" but the file has {len(data):,}",
        )
    return data[_HEADER.size : ids_end].view("<i4").reshape(count, k)
