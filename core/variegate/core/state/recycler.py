"""Dead rows, on their way to being used again."""

import weakref
from collections import deque

import numpy as np

from variegate.core.graph.clustering import RowList
from variegate.core.state.cells import Cells
from variegate.core.state.free_rows import FreeRows
from variegate.core.state.lists import Packed


class Lease:
    """Held by every version from one death of rows to the next."""

    __slots__ = ("__weakref__",)


class Recycler:
    """A dead row is free once the links to it are mended, and no version that had it is held.

    All versions of an index share one, and only the writer uses it.
    """

    def __init__(self) -> None:
        self._dead: deque[tuple[weakref.ref[Lease], RowList]] = deque()
        self._free: FreeRows | None = None
        self._mended = self._mending = 0
        """How many of the first entries of `_dead` no link leads to; or soon will not."""
        self.unmended_count = 0
        self.is_hurried = False
        """Whether to start mending however few have died."""
        self.cursor: int | None = None
        """The next row to mend, while that is under way."""

    def bury(self, rows: RowList, lease: Lease) -> None:
        self._dead.append((weakref.ref(lease), rows))
        self.unmended_count += len(rows)

    def hurry(self) -> None:
        self.is_hurried = self.unmended_count > 0

    def mend_again(self) -> None:
        """For new links, which were made while rows that have died since were alive."""
        self._mended, self._mending, self.cursor = 0, 0, None
        self.unmended_count = sum(len(rows) for _, rows in self._dead)

    def start_mending(self) -> None:
        self._mending, self.unmended_count, self.cursor = len(self._dead) - self._mended, 0, 0
        self.is_hurried = False

    def end_mending(self) -> None:
        self._mended, self._mending, self.cursor = self._mended + self._mending, 0, None

    def take(self, homes: RowList, cells: Cells | None, row_count: int) -> RowList:
        """A row for an item of each of these cells. Some may lie beyond `row_count`."""
        free = self._free = self._free or FreeRows(row_count)
        while self._mended and self._dead[0][0]() is None:
            free.add(self._dead.popleft()[1])
            self._mended -= 1
        used, wanted = np.unique(homes, return_counts=True)
        none = Packed(np.zeros(2, np.int64), np.zeros(0, np.int64))
        rows = np.empty_like(homes)
        rows[np.argsort(homes, kind="stable")] = free.take(
            wanted, none if cells is None else cells.members.at(used)
        )
        return rows
