"""Collects a file's ids batch by batch, keeping only those of one shard."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from variegate.common.columns import RowError, convert_each, listed_values
from variegate.common.errors import quoted
from variegate.common.sharding import is_integer_text, shard_of
from variegate.common.spellings import is_whole_float
from variegate.common.values import key_of
from variegate.core.items.columns import Ids, first_repeat, id_column
from variegate.readers.collectors.vectors import ALL, Kept
from variegate.readers.tables.table import PlacedBatch, Table, placed_batches

Shard = tuple[int, int]

_is_rounded = re.compile(r"[0-9](?:[.,][0-9]+)?[eE]\+[0-9]{2}").fullmatch


def kept_by(ids: Ids, shard: Shard | None) -> Kept:
    return ALL if shard is None else np.flatnonzero(shard_of(ids, shard[1]) == shard[0])


class IdCollector:
    """In a format with no types, ids are integers if every one is written as an integer."""

    def __init__(self, table: Table, column: int, shard: Shard | None) -> None:
        self.table, self.column, self._shard = table, column, shard
        self.count = 0
        self.notes: list[str] = []
        self._parts: list[Ids] = []
        self._rows: list[NDArray[np.int64]] = []
        self._written_as_floats = False
        self._is_text = False

    def add(self, placed: PlacedBatch) -> Kept:
        with placed.reading([self.column]):
            ids = id_column(placed.batch.values(self.column), None)
            if isinstance(ids, list) and not self.table.is_typed:
                ids = self._parsed(ids, placed)
            elif self._parts and isinstance(ids, list) != self._is_text:
                raise RowError("ids", 0, "ids must be all integers or all text")
        self._is_text |= isinstance(ids, list)
        self.count += len(ids)
        kept = kept_by(ids, self._shard)
        if not isinstance(kept, slice):
            self._rows.append(kept + placed.start)
            ids = [ids[row] for row in kept.tolist()] if isinstance(ids, list) else ids[kept]
        self._parts.append(ids)
        return kept

    def _parsed(self, texts: list[str], placed: PlacedBatch) -> Ids:
        if not self._parts:
            self._written_as_floats = all(map(is_whole_float, texts))
        if self._written_as_floats:
            for row, text in enumerate(texts):
                if not is_whole_float(text) or not float(text).is_integer():
                    raise RowError(
                        "ids", row, f"{quoted(text)} is not a whole number as others are"
                    )
            return id_column(list(map(float, texts)), None)
        is_integer = list(map(is_integer_text, texts))
        if all(is_integer):
            return np.array(list(map(int, texts)), np.int64)
        if rounded := next(filter(_is_rounded, texts), None):
            problem = (
                f"{quoted(rounded)} is an id that a spreadsheet has rounded; export ids as text"
            )
            raise RowError("ids", texts.index(rounded), problem)
        if not self._is_text and (self._parts or any(is_integer)):
            row = is_integer.index(False)
            self.notes.append(
                f"the ids are text, since {quoted(texts[row])} in {placed.place(row)}"
                " is not a plain 64-bit integer"
            )
        return texts

    def rows(self) -> NDArray[np.int64] | None:
        """The kept rows' numbers in the file; None if all are kept."""
        return np.concatenate(self._rows) if self._rows else None

    def take(self) -> Ids:
        ids: Ids
        if self._is_text or (self.table.has_text_ids and not self.count):
            ids = list(map(str, chain.from_iterable(self._parts)))
        else:
            ids = np.concatenate([np.empty(0, np.int64), *self._parts])
        self._parts = [ids[:0]]
        if repeat := first_repeat(ids):
            rows = self.rows()
            first, second = self._places(repeat if rows is None else rows[list(repeat)].tolist())
            repeated = ids[repeat[0]] if isinstance(ids, list) else int(ids[repeat[0]])
            name = self.table.names[self.column]
            where = f" of column {quoted(name)}" if name else ""
            raise self.table.error(
                f"the id {quoted(repeated)} occurs twice, in {first} and {second}{where}"
            )
        return ids

    def _places(self, rows: tuple[int, int]) -> Iterator[str]:
        for placed in placed_batches(self.table, [self.column]):
            for row in rows:
                if 0 <= row - placed.start < placed.batch.length:
                    yield placed.place(row - placed.start)


def check_same_ids(placed: PlacedBatch, column: int, kept: Kept, ids: Ids) -> None:
    """Refuse a side file whose own ids, at the kept rows, are not the first of `ids`."""
    with placed.reading([column]):
        own = convert_each(key_of, listed_values(placed.batch.values(column)), "")
        for row, due in zip(np.arange(len(own))[kept].tolist(), map(str, ids), strict=False):
            text = own[row]
            if text != due and not (is_whole_float(text) and f"{float(text):.0f}" == due):
                problem = f"the id is {quoted(text)}, but that item's is {quoted(due)}"
                raise RowError("ids", row, f"{problem}. Files go together row for row: sort it")
