"""The filters and boost of one request, and what they mean, worked out apart from the engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.data.datasets import Dataset

NO_TAGS = 62
"""Stands for an item with no tags, among the tags that a request wants."""


@dataclass(frozen=True)
class Request:
    """Colours and tags are given by their numbers."""

    where: Mapping[str, Sequence[int]] = field(default_factory=dict)
    where_not: Mapping[str, Sequence[int]] = field(default_factory=dict)
    tagged: Mapping[str, Sequence[int]] = field(default_factory=dict)
    between: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    exclude_ids: Sequence[int] = ()
    boost: Mapping[str, float] = field(default_factory=dict)

    def arguments(self) -> dict[str, Any]:
        """As arguments of `Index.search`."""
        tags = {
            name: [None if tag == NO_TAGS else str(tag) for tag in wanted]
            for name, wanted in self.tagged.items()
        }
        arguments = {
            "where": {name: list(map(str, codes)) for name, codes in self.where.items()} | tags,
            "where_not": {name: list(map(str, codes)) for name, codes in self.where_not.items()},
            "between": {
                name: tuple(end if np.isfinite(end) else None for end in ends)
                for name, ends in self.between.items()
            },
            "exclude_ids": list(self.exclude_ids),
            "boost": self.boost,
        }
        return {name: value for name, value in arguments.items() if value}

    @property
    def filters(self) -> bool:
        return any((self.where, self.where_not, self.tagged, self.between, self.exclude_ids))

    def passes(self, dataset: Dataset, ids: NDArray[np.int64]) -> NDArray[np.bool_]:
        passing = ~np.isin(ids, self.exclude_ids)
        for name, codes in self.where.items():
            passing &= np.isin(dataset.colors[name][ids], codes)
        for name, codes in self.where_not.items():
            passing &= ~np.isin(dataset.colors[name][ids], codes)
        for name, wanted in self.tagged.items():
            passing &= tag_bits(dataset.tags[name][ids]) & sum(1 << tag for tag in wanted) != 0
        for name, (low, high) in self.between.items():
            values = dataset.numbers[name][ids]
            passing &= (low <= values) & (values <= high)
        return passing

    def eligible(self, dataset: Dataset) -> NDArray[np.int64]:
        return np.flatnonzero(self.passes(dataset, np.arange(len(dataset.vectors))))


def tag_bits(tags: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.where(tags == 0, 1 << NO_TAGS, tags)
