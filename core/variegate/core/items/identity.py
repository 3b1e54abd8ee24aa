"""From ids, integer or text, to rows."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.core.items.columns import Ids
from variegate.core.items.id_search import IdDirectory, find_rows

_HASHED = 1 << 62
_ADDED_FACTOR = 64
"""A write copies the added ids and a merge all, so they are merged at this times √count."""


def refuse_ambiguous(keys: list[str], ids: NDArray[np.int64]) -> None:
    """Of the live items whose text ids a write's integers spell, and their own integer ids."""
    for key, own in zip(keys, ids.tolist(), strict=True):
        if key != str(own):
            raise InvalidArgumentError(
                f"ids: the integer {key} also spells the text id {quoted(key)}, which is another "
                "item's. The index has text ids: give them as text"
            )


def _hash_of(key: str) -> int:
    """So that every replica gives a new key the same id, and one above any row number."""
    return xxhash.xxh3_64_intdigest(key.encode()) % _HASHED + _HASHED


def refuse_text(ids: Ids, argument: str) -> None:
    if isinstance(ids, list) and ids:
        raise InvalidArgumentError(
            f"{argument}: the index has integer ids, but {quoted(ids[0])} is text"
        )


class KeyBook:
    """The integer id of each text id. All versions of an index share one."""

    def __init__(self, keys: NDArray[np.object_], ids: NDArray[np.int64]) -> None:
        self._keys, self._ids = keys.copy(), ids  # Upserts write to `keys` in place.

    @cached_property
    def _built(self) -> dict[str, int]:
        return dict(zip(self._keys.tolist(), self._ids.tolist(), strict=True))

    def _id_of(self, key: str) -> int:
        known = self._built.get(key)
        return _hash_of(key) if known is None else known

    @cached_property
    def by_hash(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The built keys' hashes, sorted, and their ids."""
        hashes = np.fromiter(map(_hash_of, self._keys), np.int64, len(self._keys))
        order = np.argsort(hashes)
        return hashes[order], self._ids[order]

    def ids_of(self, keys: list[str]) -> NDArray[np.int64]:
        return np.fromiter(map(self._id_of, keys), np.int64, len(keys))


@dataclass(frozen=True)
class Identity:
    """Each live id's row, in one version of an index."""

    listed_ids: NDArray[np.int64]
    """Sorted."""
    listed_rows: NDArray[np.int32]
    key_book: KeyBook | None
    added_ids: NDArray[np.int64]
    """Those written or deleted since the rest were listed, sorted."""
    added_rows: NDArray[np.int32]
    """-1 for a deleted one."""

    @classmethod
    def of(
        cls, ids: NDArray[np.int64], order: NDArray[Any], keys: NDArray[np.object_] | None
    ) -> "Identity":
        """`order` has the rows by id."""
        rows, book = (
            order.astype(np.int32, copy=False),
            None if keys is None else KeyBook(keys, ids),
        )
        return cls(ids[order], rows, book, np.empty(0, np.int64), np.empty(0, np.int32))

    def integers(self, ids: Ids, argument: str) -> NDArray[np.int64]:
        if not isinstance(ids, list):
            return ids
        if self.key_book is not None:
            return self.key_book.ids_of(ids)
        refuse_text(ids, argument)
        return np.empty(0, np.int64)

    def integers_to_write(
        self, ids: Ids, are_alive: Callable[[NDArray[np.int64]], NDArray[np.bool_]]
    ) -> NDArray[np.int64]:
        """As `integers`, but none may be a text id that lost its quotes on the way."""
        if self.key_book is not None and not isinstance(ids, list):
            owners = self.key_book.ids_of(ids.astype(str).tolist())
            is_key = are_alive(self.rows_of(owners))
            refuse_ambiguous(ids[is_key].astype(str).tolist(), owners[is_key])
        return self.integers(ids, "ids")

    def rows_of(self, ids: NDArray[np.int64]) -> NDArray[np.int64]:
        """Each id's row, or -1."""
        directory, rows = self.directory, np.zeros(len(ids), np.int64)
        # A copy, so that one compiled kernel serves read-only and strided arrays too.
        find_rows(directory.address, np.array(ids, np.int64), rows)
        return rows

    @cached_property
    def directory(self) -> IdDirectory:
        listed, added = (self.listed_ids, self.listed_rows), (self.added_ids, self.added_rows)
        return IdDirectory(*listed, len(self.listed_ids), *added, len(self.added_ids))

    def ids_from(
        self, start: int, count: int
    ) -> tuple[NDArray[np.int64], NDArray[np.int64], int | None]:
        """The next few ids, dead or alive, their ranks, and the rank to go on from if any is left.

        An id's *rank* never changes, and is the same in every replica: it is the id itself, or the
        hash of a text id, whose integer depends on when it was last compacted away.
        """
        runs = [(self.listed_ids, self.listed_ids), (self.added_ids, self.added_ids)]
        if self.key_book is not None:
            # An id below the hashes is that of a built key.
            runs, start = [*runs, self.key_book.by_hash], max(start, _HASHED)
        firsts = (np.searchsorted(ranks, start) for ranks, _ in runs)
        runs = [(r[at:][:count], i[at:][:count]) for (r, i), at in zip(runs, firsts, strict=True)]
        last = min((int(ranks[-1]) for ranks, _ in runs if len(ranks) == count), default=None)
        # A key's hash is in the book, or else is its id.
        ranks, places = np.unique(np.concatenate([r for r, _ in runs[::-1]]), return_index=True)
        stop = None if last is None else np.searchsorted(ranks, last, "right")
        ids = np.concatenate([own for _, own in runs[::-1]])[places[:stop]]
        return ids, ranks[:stop], None if last in (None, 2**63 - 1) else int(ranks[:stop][-1]) + 1

    def with_rows(self, ids: NDArray[np.int64], rows: NDArray[np.int32]) -> "Identity":
        """The ids are distinct. A row of -1 deletes one."""
        order = np.argsort(ids)
        added = _merged(self.added_ids, self.added_rows, ids[order], rows[order])
        if len(added[0]) <= _ADDED_FACTOR * math.isqrt(len(self.listed_ids)):
            return Identity(self.listed_ids, self.listed_rows, self.key_book, *added)
        ids, rows = _merged(self.listed_ids, self.listed_rows, *added)
        return Identity(
            ids[rows >= 0], rows[rows >= 0], self.key_book, ids[:0].copy(), rows[:0].copy()
        )


def _merged(
    ids: NDArray[np.int64],
    rows: NDArray[np.int32],
    new_ids: NDArray[np.int64],
    new_rows: NDArray[np.int32],
) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    places = np.searchsorted(ids, new_ids)
    is_new = places == np.searchsorted(ids, new_ids, "right")
    merged_rows = np.insert(rows, places[is_new], 0)
    merged_rows[places + np.cumsum(is_new) - is_new] = new_rows
    return np.insert(ids, places[is_new], new_ids[is_new]), merged_rows
