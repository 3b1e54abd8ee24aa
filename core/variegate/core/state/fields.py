"""A colour field: its labels, how many items have each, and where those items are."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.info import FieldInfo
from variegate.core.items.columns import ColorColumn
from variegate.core.rules.layout import Census
from variegate.core.sources.layout import Layer
from variegate.core.sources.making.layers import RowList
from variegate.core.state.column import Column
from variegate.core.state.vocabulary import Vocabulary

MAX_HEAVY = 62
_HEAVY_SHARE = 0.015
_SPLIT_SHARE = 0.7
"""Below this, the second set of centroids costs more than the smaller layer saves."""
_LEAST_WASTE = 1024


def by_frequency(column: ColorColumn) -> ColorColumn:
    """Renumber the colours from the commonest down, so that the heavy ones come first."""
    counts = np.bincount(column.codes, minlength=len(column.labels))
    order = np.argsort(-counts[1:], kind="stable")[: np.count_nonzero(counts[1:])] + 1
    renumbered = np.zeros(len(counts), np.int32)
    renumbered[order] = np.arange(1, len(order) + 1)
    labels = np.array(column.labels, object)[order].tolist()
    return ColorColumn(renumbered[column.codes], ["", *labels])


def count_heavy(counts: NDArray[np.int64]) -> int:
    """How many colours to search apart from the rest: none, unless they hold most items."""
    shares = counts[1 : MAX_HEAVY + 1] / counts.sum()
    heavy = shares[shares >= _HEAVY_SHARE]
    return len(heavy) if heavy.sum() >= _SPLIT_SHARE else 0


def is_light(codes: RowList, heavy_count: int) -> NDArray[np.bool_]:
    light: NDArray[np.bool_] = (codes == 0) | (codes > heavy_count)
    return light


class Directory:
    """Finds a colour's built rows. Versions share one, until it is too far out."""

    def __init__(self, codes: RowList) -> None:
        self.codes = codes
        self.rows = np.argsort(codes, kind="stable").astype(np.int32)
        self.starts = np.concatenate([[0], np.cumsum(np.bincount(codes))])


@dataclass(frozen=True)
class Field:
    name: str
    codes: Column
    labels: NDArray[np.object_]
    vocabulary: Vocabulary
    counts: NDArray[np.int64]
    """Of live items."""
    directory: Directory
    light: Layer
    """Cells of the items with no heavy colour; empty if there are no heavy colours."""
    heavy_count: int
    moved: RowList = field(default_factory=lambda: np.empty(0, np.int32))
    """Built rows, in order, whose colour may no longer be the one that the directory lists."""

    def at(self, rows: NDArray[Any]) -> list[str]:
        labels: list[str] = self.labels.take(self.codes.values.take(rows)).tolist()
        return labels

    @cached_property
    def census(self) -> Census:
        listed, moved = self.directory, self.moved
        return Census(
            len(self.labels),
            self.counts,
            len(listed.starts) - 1,
            listed.starts,
            listed.rows,
            listed.codes,
            len(moved),
            moved,
        )

    def counting(self, labels: list[str]) -> tuple["Field", RowList]:
        """The field with these values counted and any new colours known; and their codes."""
        vocabulary, new, codes = self.vocabulary.encoded(labels)
        counts = np.concatenate([self.counts, np.zeros(len(new), np.int64)])
        np.add.at(counts, codes, 1)
        all_labels = np.concatenate([self.labels, np.array(new, object)]) if new else self.labels
        return replace(self, labels=all_labels, vocabulary=vocabulary, counts=counts), codes

    def without(self, rows: NDArray[Any]) -> "Field":
        counts = self.counts.copy()
        np.subtract.at(counts, self.codes.values[rows], 1)
        return replace(self, counts=counts)

    def tidied(self, built_count: int) -> "Field":
        """Once updates have paid for it, forget the colours that no item has, and list afresh."""
        is_kept = self.counts > 0
        is_kept[: self.heavy_count + 1] = True
        waste = max(len(self.moved), len(is_kept) - int(np.count_nonzero(is_kept)))
        if waste <= len(self.codes.values) // 16 + _LEAST_WASTE:
            return self
        renumbered = np.where(is_kept, np.cumsum(is_kept) - 1, 0).astype(np.int32)
        codes, labels = renumbered[self.codes.values], self.labels[is_kept]
        return replace(
            self,
            codes=Column(codes),
            labels=labels,
            counts=self.counts[is_kept],
            vocabulary=Vocabulary.of(labels.tolist()),
            directory=Directory(codes[:built_count]),
            moved=self.moved[:0],
        )

    def describe(self) -> FieldInfo:
        colored = self.counts[1:]
        largest = int(np.argmax(colored)) + 1 if colored.any() else 0
        return FieldInfo(
            name=self.name,
            color_count=int(np.count_nonzero(colored)),
            largest_color=self.labels[largest],
            largest_share=float(self.counts[largest] / self.counts.sum()) if largest else 0.0,
            missing_count=int(self.counts[0]),
        )
