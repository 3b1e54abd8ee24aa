"""A colour field: its labels, how many items have each, and where those items are."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.info import FieldInfo
from variegate.core.graph.clustering import RowList
from variegate.core.items.columns import ColorColumn
from variegate.core.rules.rule_structs import Census
from variegate.core.state.column import Column
from variegate.core.state.vocabulary import Vocabulary

_LEAST_WASTE = 1024


def by_frequency(column: ColorColumn) -> ColorColumn:
    """Renumber the colours from the commonest down, so that those share a few cache lines."""
    counts = np.bincount(column.codes, minlength=len(column.labels))
    order = np.argsort(-counts[1:], kind="stable")[: np.count_nonzero(counts[1:])] + 1
    renumbered = np.zeros(len(counts), np.int32)
    renumbered[order] = np.arange(1, len(order) + 1)
    labels = np.array(column.labels, object)[order].tolist()
    return ColorColumn(renumbered[column.codes], ["", *labels])


class Directory:
    """Finds a colour's rows. Versions share one, until it is too far out."""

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
    moved: RowList = field(default_factory=lambda: np.empty(0, np.int32))
    """The rows, in order, that have been written since the directory listed them."""

    @classmethod
    def of(cls, name: str, column: ColorColumn) -> "Field":
        codes, labels = column.codes, column.labels
        counts, vocabulary = np.bincount(codes, minlength=len(labels)), Vocabulary.of(labels)
        return cls(
            name, Column(codes), np.array(labels, object), vocabulary, counts, Directory(codes)
        )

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

    def padded(self, count: int) -> "Field":
        """With more rows, which are yet to be written."""
        return replace(self, codes=self.codes.padded(count))

    def written(self, rows: RowList, labels: list[str]) -> "Field":
        """The rows' colours, if they had any, must have been taken off by `without`."""
        vocabulary, new, codes = self.vocabulary.encoded(labels)
        counts = np.concatenate([self.counts, np.zeros(len(new), np.int64)])
        np.add.at(counts, codes, 1)
        # Merged by hand: `np.union1d` would sort them all again, for milliseconds.
        few = np.sort(rows)
        places = np.searchsorted(self.moved, few)
        is_new = places == np.searchsorted(self.moved, few, "right")
        return replace(
            self,
            codes=self.codes.changed(rows, codes),
            labels=np.append(self.labels, np.array(new, object)) if new else self.labels,
            vocabulary=vocabulary,
            counts=counts,
            moved=np.insert(self.moved, places[is_new], few[is_new]),
        )._tidied()

    def without(self, rows: NDArray[Any]) -> "Field":
        counts = self.counts.copy()
        np.subtract.at(counts, self.codes.values[rows], 1)
        return replace(self, counts=counts)

    def _tidied(self) -> "Field":
        """Once writes have paid for it, list afresh, and forget the colours that no item has."""
        codes, is_kept = self.codes.values, self.counts > 0
        is_kept[0] = True
        unused = len(is_kept) - int(np.count_nonzero(is_kept))
        if max(len(self.moved), unused) <= len(codes) // 16 + _LEAST_WASTE:
            return self
        if unused <= len(is_kept) // 2 and unused <= len(codes) // 32:
            return replace(self, directory=Directory(codes.copy()), moved=self.moved[:0])
        renumbered = np.where(is_kept, np.cumsum(is_kept) - 1, 0).astype(np.int32)
        column = ColorColumn(renumbered[codes], self.labels[is_kept].tolist())
        return replace(Field.of(self.name, column), counts=self.counts[is_kept])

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
