"""From ids, integer or text, to rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xxhash
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.core.items.columns import Ids
from variegate.core.items.id_search import IdDirectory, find_rows

_HASHED = 1 << 62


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
        self._keys, self._ids = keys, ids

    @cached_property
    def _built(self) -> dict[str, int]:
        return dict(zip(self._keys.tolist(), self._ids.tolist(), strict=True))

    def _id_of(self, key: str) -> int:
        known = self._built.get(key)
        return _hash_of(key) if known is None else known

    @cached_property
    def by_hash(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The built keys' hashes, and their rows in the order of those."""
        hashes = np.fromiter(map(_hash_of, self._keys), np.int64, len(self._keys))
        return hashes, np.argsort(hashes)

    def ids_of(self, keys: list[str]) -> NDArray[np.int64]:
        return np.fromiter(map(self._id_of, keys), np.int64, len(keys))


@dataclass(frozen=True)
class Identity:
    """Where each id was last written, in one version of an index."""

    built_ids: NDArray[np.int64]
    built_order: NDArray[np.int64]
    """The built rows, by id."""
    key_book: KeyBook | None
    added_ids: NDArray[np.int64]
    """Sorted; an id's newest row comes first."""
    added_rows: NDArray[np.int64]

    @classmethod
    def of(
        cls, ids: NDArray[np.int64], order: NDArray[np.int64], keys: NDArray[np.object_] | None
    ) -> "Identity":
        nothing = np.empty(0, np.int64)
        return cls(ids, order, None if keys is None else KeyBook(keys, ids), nothing, nothing)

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
        """Each id's newest row, dead or alive, or -1."""
        directory, rows = self.directory, np.zeros(len(ids), np.int64)
        # A copy, so that one compiled kernel serves read-only and strided arrays too.
        find_rows(directory.address, np.array(ids, np.int64), rows)
        return rows

    @cached_property
    def directory(self) -> IdDirectory:
        built, added = (self.built_ids, self.built_order), (self.added_ids, self.added_rows)
        return IdDirectory(*built, len(self.built_ids), *added, len(self.added_ids))

    def ids_from(
        self, start: int, count: int
    ) -> tuple[NDArray[np.int64], NDArray[np.int64], int | None]:
        """The next few ids, dead or alive, their ranks, and the rank to go on from if any is left.

        An id's *rank* never changes, and is the same in every replica: it is the id itself, or the
        hash of a text id, whose integer depends on when it was last compacted away.
        """
        ranks, order = self.built_ids, self.built_order
        if self.key_book is not None:
            # An added id below the hashes is that of a built key.
            (ranks, order), start = self.key_book.by_hash, max(start, _HASHED)
        built = order[np.searchsorted(ranks, start, sorter=order) :][:count]
        added = self.added_ids[np.searchsorted(self.added_ids, start) :][:count]
        last = min(
            (int(one[-1]) for one in (ranks[built], added) if len(one) == count), default=None
        )
        ranks, firsts = np.unique(np.concatenate([ranks[built], added]), return_index=True)
        stop = None if last is None else np.searchsorted(ranks, last, "right")
        ids = np.concatenate([self.built_ids[built], added])[firsts[:stop]]
        return ids, ranks[:stop], None if last in (None, 2**63 - 1) else int(ranks[:stop][-1]) + 1

    def with_rows(self, ids: NDArray[np.int64], first_row: int) -> "Identity":
        order = np.argsort(ids)
        places = np.searchsorted(self.added_ids, ids[order])
        added_ids = np.insert(self.added_ids, places, ids[order])
        added_rows = np.insert(self.added_rows, places, first_row + order)
        return Identity(self.built_ids, self.built_order, self.key_book, added_ids, added_rows)
