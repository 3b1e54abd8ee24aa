"""A tag field: a list of codes for each row, and a mask that answers most filters alone."""

from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.attributes import TagColumn
from variegate.core.compiled.layout import COMMON_TAGS
from variegate.core.state.column import Column
from variegate.core.state.lists import Lists, Packed
from variegate.core.state.vocabulary import Vocabulary


def _masks(lists: Packed) -> NDArray[np.int64]:
    bits = np.int64(1) << np.minimum(lists.values, COMMON_TAGS + 1).astype(np.int64)
    masks, is_tagged = np.ones(len(lists.starts) - 1, np.int64), np.diff(lists.starts) > 0
    masks[is_tagged] = np.bitwise_or.reduceat(bits, lists.starts[:-1][is_tagged])
    return masks


def _count(counts: NDArray[np.int64], lists: Packed, change: int) -> None:
    np.add.at(counts, lists.values, change)
    counts[0] += change * np.count_nonzero(np.diff(lists.starts) == 0)


@dataclass(frozen=True)
class TagField:
    name: str
    labels: list[str]
    """Code 0 is `""`, for no tags. Later versions add to it, until the pool is packed."""
    vocabulary: Vocabulary
    counts: NDArray[np.int64]
    """Of live items, for each code that this version knows."""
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
            np.concatenate([[np.count_nonzero(np.diff(lists.starts) == 0)], counts[order]]),
            Column(_masks(lists)),
            Lists.of(lists),
        )

    def column(self, rows: NDArray[Any] | slice = slice(None)) -> TagColumn:
        return TagColumn(*self.lists.at(rows), self.labels[: len(self.counts)])

    def at(self, rows: NDArray[Any]) -> list[list[str]]:
        starts, codes = self.lists.at(rows)
        tags, bounds = list(map(self.labels.__getitem__, codes.tolist())), starts.tolist()
        return list(map(tags.__getitem__, map(slice, bounds, bounds[1:])))

    def _encoded(self, values: list[list[str]]) -> tuple["TagField", Packed, NDArray[np.int64]]:
        """The field with any new tags known, the lists as codes, and the counts with them."""
        vocabulary, new, codes = self.vocabulary.encoded(list(chain.from_iterable(values)))
        self.labels[self.vocabulary.count :] = new
        lists = Packed.of(np.fromiter(map(len, values), np.int64, len(values)), codes)
        counts = np.zeros(len(self.labels), np.int64)
        counts[: len(self.counts)] = self.counts
        _count(counts, lists, 1)
        return replace(self, vocabulary=vocabulary), lists, counts

    def _with(self, counts: NDArray[np.int64], masks: Column, lists: Lists) -> "TagField":
        field = replace(self, counts=counts, masks=masks, lists=lists)
        if lists.is_wasteful:
            field = TagField.of(self.name, field.column())
            field.counts[0] = counts[0]  # Dead rows have no tags either.
        return field

    def appended(self, values: list[list[str]] | None, count: int) -> "TagField":
        field, lists, counts = self._encoded(values or [[]] * count)
        return field._with(counts, self.masks.appended(_masks(lists)), self.lists.appended(lists))

    def changed(self, rows: NDArray[Any], values: list[list[str]]) -> "TagField":
        field, lists, counts = self._encoded(values)
        _count(counts, self.lists.at(rows), -1)
        masks = self.masks.changed(rows, _masks(lists))
        return field._with(counts, masks, self.lists.changed(rows, lists))

    def without(self, rows: NDArray[Any]) -> "TagField":
        counts = self.counts.copy()
        _count(counts, self.lists.at(rows), -1)
        return self._with(counts, self.masks, self.lists.emptied(rows))

    @property
    def nbytes(self) -> int:
        return self.masks.values.nbytes + self.lists.nbytes
