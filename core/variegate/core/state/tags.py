"""A tag field: a list of codes for each row, and a mask that answers most filters alone."""

from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.attributes import TagColumn
from variegate.core.compiled.item_structs import COMMON_TAGS
from variegate.core.state.column import Column
from variegate.core.state.lists import Lists, Packed
from variegate.core.state.vocabulary import Vocabulary


def _masks(lists: Packed) -> NDArray[np.int64]:
    bits = np.int64(1) << np.minimum(lists.values, COMMON_TAGS + 1).astype(np.int64)
    masks, is_tagged = np.ones(len(lists.starts) - 1, np.int64), np.diff(lists.starts) > 0
    masks[is_tagged] = np.bitwise_or.reduceat(bits, lists.starts[:-1][is_tagged])
    return masks


@dataclass(frozen=True)
class TagField:
    name: str
    labels: list[str]
    """Code 0 is `""`, for no tags. Later versions add to it, until the pool is packed."""
    vocabulary: Vocabulary
    masks: Column
    """Bit c for each code c up to `COMMON_TAGS`, so bit 0 for no tags; `RARE_TAGS` for the rest."""
    lists: Lists

    @classmethod
    def of(cls, name: str, column: TagColumn) -> "TagField":
        """Numbers the tags from the commonest down, and forgets those that no item has."""
        counts = np.bincount(column.codes, minlength=len(column.labels))
        order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        renumbered = np.zeros(len(counts), np.int32)
        renumbered[order] = np.arange(1, len(order) + 1)
        labels = ["", *map(column.labels.__getitem__, order.tolist())]
        lists = Packed(column.starts, renumbered[column.codes])
        return cls(
            name,
            labels,
            Vocabulary.of(labels),
            Column(_masks(lists)),
            Lists.of(lists),
        )

    def column(self, rows: NDArray[Any] | slice = slice(None)) -> TagColumn:
        return TagColumn(*self.lists.at(rows), self.labels[: self.vocabulary.count])

    def at(self, rows: NDArray[Any]) -> list[list[str]]:
        starts, codes = self.lists.at(rows)
        tags, bounds = list(map(self.labels.__getitem__, codes.tolist())), starts.tolist()
        return list(map(tags.__getitem__, map(slice, bounds, bounds[1:])))

    def _tidied(self) -> "TagField":
        return TagField.of(self.name, self.column()) if self.lists.is_wasteful else self

    def padded(self, count: int) -> "TagField":
        return replace(self, masks=self.masks.padded(count), lists=self.lists.padded(count))

    def changed(self, rows: NDArray[Any], values: list[list[str]]) -> "TagField":
        vocabulary, new, codes = self.vocabulary.encoded(list(chain.from_iterable(values)))
        self.labels[self.vocabulary.count :] = new
        lists = Packed.of(np.fromiter(map(len, values), np.int64, len(values)), codes)
        masks, pooled = self.masks.changed(rows, _masks(lists)), self.lists.changed(rows, lists)
        return replace(self, vocabulary=vocabulary, masks=masks, lists=pooled)._tidied()

    def without(self, rows: NDArray[Any]) -> "TagField":
        return replace(self, lists=self.lists.emptied(rows))._tidied()

    @property
    def nbytes(self) -> int:
        return self.masks.values.nbytes + self.lists.nbytes
