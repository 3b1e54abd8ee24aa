"""Collects rows in an unnamed file, so that reading holds no copy of the vectors in memory."""

from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from variegate.readers.tables.stored import map_file, scratch_errors, scratch_file

_IN_MEMORY_BYTES = 2**23


class Spool:
    """Rows of one type and length, appended a batch at a time."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._file: IO[bytes] | None = None
        self._held: list[NDArray[Any]] = []
        self._size = 0

    def append(self, rows: NDArray[Any]) -> None:
        self._dtype, self._dimension = rows.dtype, rows.shape[1]
        self._held.append(np.ascontiguousarray(rows))
        self._size += rows.nbytes
        if self._size <= _IN_MEMORY_BYTES:
            return
        with scratch_errors(self._folder):
            self._file = self._file or scratch_file(self._folder)
            self._file.writelines(held.data for held in self._held if held.size)
            self._file.flush()
        self._held.clear()

    def array(self) -> NDArray[Any]:
        if self._file is None:
            return np.concatenate(self._held)
        return map_file(self._file).view(self._dtype).reshape(-1, self._dimension)

    def close(self) -> None:
        if self._file is not None:
            with suppress(OSError):  # After a full disk, closing tries the same write again.
                self._file.close()
