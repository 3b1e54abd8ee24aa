"""Everything that a build reads: one source, and the files that go with it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.core.compiled.workers import Progress, no_progress
from variegate.core.items.columns import Ids
from variegate.readers.collectors.ids import IdCollector, check_same_ids, kept_by
from variegate.readers.collectors.numbers import NumberCollector
from variegate.readers.collectors.texts import ColorCollector, PayloadCollector, TagCollector
from variegate.readers.collectors.vector_columns import named_columns, vector_columns, written
from variegate.readers.collectors.vectors import ALL, Kept, VectorCollector
from variegate.readers.formats.lines import LineTable
from variegate.readers.request import Request, SourceItems
from variegate.readers.sources.parts import open_source
from variegate.readers.sources.side_files import (
    file_and_column,
    looks_like_file,
    open_beside,
    open_labels,
)
from variegate.readers.tables.errors import (
    ROW_BYTES,
    check_expansion,
    check_item_count,
    no_rows,
    shown,
)
from variegate.readers.tables.table import PlacedBatch, Table, placed_batches
from variegate.readers.tables.text import TextOptions

FieldCollector = ColorCollector | NumberCollector | TagCollector | PayloadCollector


def read_items(request: Request, progress: Progress = no_progress) -> SourceItems:
    with ExitStack() as stack:
        return Reader(request, progress, stack).run()


def _all_fields(request: Request) -> Mapping[str, str | None]:
    fields: dict[str, str | None] = {}
    for kind in (request.colors, request.numbers, request.tags, request.payloads):
        if twice := fields.keys() & kind.keys():
            raise InvalidArgumentError(
                f"the field {quoted(min(twice))} is given twice. To use one column in two ways,"
                " give one of them another name, as in NAME=COLUMN"
            )
        fields |= kind
    return fields


def _completed(request: Request, stated: Mapping[str, Any]) -> Request:
    """With what the file says of itself, where the request says nothing."""
    named = {own or name for name, own in _all_fields(request).items()} | {*_all_fields(request)}
    filled: dict[str, Any] = {}
    for name, value in stated.items():
        given = getattr(request, name)
        if isinstance(value, dict):
            others = () if request.is_update else (one for one in value if one not in named)
            filled[name] = dict.fromkeys(others) | dict(given)
        elif given is None and not (request.is_update and name == "diversity_vectors"):
            filled[name] = value
    return replace(request, **filled)


def _kept_among(rows: NDArray[np.int64] | None, placed: PlacedBatch) -> Kept:
    if rows is None:
        return ALL
    first, stop = np.searchsorted(rows, [placed.start, placed.start + placed.batch.length])
    return rows[first:stop] - placed.start


class Reader:
    """Opens every file and finds every column first, so that a mistake shows before a long read."""

    def __init__(self, request: Request, progress: Progress, stack: ExitStack) -> None:
        self.request, self.progress, self.stack = request, progress, stack
        self.tables: list[Table] = []
        fields = _all_fields(request)
        names = [request.vector, request.id, *(own or name for name, own in fields.items())]
        wanted = [name for name in names if name]
        named = request.source if isinstance(request.source, Sequence) else [request.source]
        self.source = self.opened(open_source(named, request.text, wanted, request.scratch))
        self.request = request = _completed(request, self.source.stated)
        fields, self.metric = _all_fields(request), request.metric or "l2"
        self.id_at = None if request.id is None else self.locate_labels(None, request.id)
        self.fields_at = {
            name: self.locate_labels(name, own) if own else (self.source, self.source.column(name))
            for name, own in fields.items()
        }
        labels = [*self.fields_at.values(), *([self.id_at] if self.id_at else [])]
        self.taken = [column for table, column in labels if table is self.source]
        self.diversity_at = self.locate_diversity_vectors()
        if self.diversity_at and self.diversity_at[0] is self.source:
            self.taken += self.diversity_at[1]
        self.columns: list[int] = []
        if request.with_vectors:
            self.columns = vector_columns(
                self.source, request.vector, "train", self.taken, wary=True
            )

    def opened(self, table: Table) -> Table:
        self.tables.append(self.stack.enter_context(closing(table)))
        return table

    def means_file(self, text: str) -> bool:
        """For text that names no column. A missing file is reported as a file if it looks one."""
        return self.source.names == [""] or looks_like_file(text)

    def locate_labels(self, name: str | None, text: str) -> tuple[Table, int]:
        if self.source.find(text) is None and self.means_file(text):
            request = self.request
            table, column = open_beside(
                request.text, partial(open_labels, text, name, request.scratch)
            )
            return self.opened(table), column
        return self.source, self.column_or_no_file(text)

    def column_or_no_file(self, text: str) -> int:
        try:
            return self.source.column(text)
        except ValueError:
            if self.source.find(text) is None:
                problem = f"there is no column or file {quoted(text)}"
                raise self.source.error(f"{problem}; {self.source.describe_columns()}") from None
            raise

    def locate_diversity_vectors(self) -> tuple[Table, list[int]] | None:
        if (text := self.request.diversity_vectors) is None:
            return None
        if named_columns(self.source, text) or not self.means_file(text):
            if not named_columns(self.source, text):
                self.column_or_no_file(text)
            return self.source, vector_columns(self.source, text, "train")
        path, chosen = file_and_column(text)

        def opener(options: TextOptions) -> tuple[Table, list[int]]:
            wanted = [chosen] if chosen else []
            table = open_source([path], options, wanted, self.request.scratch)
            self.stack.callback(table.close)
            return table, vector_columns(table, chosen, "train", wary=True)

        found = open_beside(self.request.text, opener)
        self.tables.append(found[0])
        return found

    def batches(self, table: Table, columns: Sequence[int]) -> Iterator[PlacedBatch]:
        stage = f"Reading {shown(table.path.name)}"
        for placed in placed_batches(table, list(dict.fromkeys(columns))):
            yield placed
            self.progress(stage, placed.batch.bytes_done, table.byte_count)
        self.progress(stage, table.byte_count, table.byte_count)

    def collector(self, table: Table, columns: list[int], metric: str) -> VectorCollector:
        collector = VectorCollector(
            table,
            columns,
            self.request.scratch,
            keeps_all=self.request.shard is None,
            refuse_zeros=metric == "cosine",
        )
        return self.stack.enter_context(closing(collector))

    def held(self, kept: Kept) -> Kept:
        """Of the rows that belong to the items, those whose values `run` returns."""
        return kept

    def check_count(self, table: Table, own: int, count: int, more: str = "") -> None:
        if own != count:
            unit = "lines" if isinstance(table, LineTable) else "rows"
            source = shown(self.source.path)
            raise table.error(f"has {more}{own:,} {unit}, but {source} has {count:,} vectors")

    def run(self) -> SourceItems:
        request, source, at = self.request, self.source, self.fields_at
        vectors = [self.collector(source, self.columns, self.metric)] if self.columns else []
        colors = {name: ColorCollector(*at[name]) for name in request.colors}
        numbers = {name: NumberCollector(at[name][1]) for name in request.numbers}
        tags = {name: TagCollector(*at[name], request.tag_separator) for name in request.tags}
        payloads = {name: PayloadCollector(at[name][1]) for name in request.payloads}
        fields: dict[str, FieldCollector] = {**colors, **numbers, **tags, **payloads}
        others: list[tuple[Table, list[int], FieldCollector | VectorCollector]] = [
            (table, [column], fields[name]) for name, (table, column) in at.items()
        ]
        diversity = None
        if self.diversity_at:
            metric = request.diversity_metric or ("l2" if self.metric == "l2" else "cosine")
            diversity = self.collector(*self.diversity_at, metric)
            others.append((*self.diversity_at, diversity))
        ids = IdCollector(*self.id_at, request.shard) if self.id_at else None

        self.collectors = fields
        count, rows = self.read_source(ids, [*vectors, *(c for t, _, c in others if t is source)])
        kept_ids = ids.take() if ids else None
        for table, columns, collector in others:
            if table is not source:
                self.read_beside(table, columns, collector, kept_ids, count, rows)
        for name, numbered in numbers.items():
            beside = [other for own, other in numbers.items() if at[own][0] is at[name][0]]
            numbered.refuse_points_beside(at[name][0], beside)
        return SourceItems(
            vectors=vectors[0].take()
            if vectors
            else np.empty((count if rows is None else len(rows), 0), np.float32),
            ids=kept_ids,
            colors={name: collector.take() for name, collector in colors.items()},
            diversity_vectors=diversity.take() if diversity else None,
            row_numbers=rows,
            metric=self.metric,
            source_count=count,
            vector_name=written(source, self.columns) if vectors and source.has_header else "",
            notes=self.notes(ids, fields),
            numbers={name: collector.take() for name, collector in numbers.items()},
            tags={name: collector.take() for name, collector in tags.items()},
            payloads={name: collector.take() for name, collector in payloads.items()},
            diversity_metric=request.diversity_metric,
            model=request.model,
            precision=request.precision or "float32",
        )

    def read_source(
        self, ids: IdCollector | None, collectors: list[FieldCollector | VectorCollector]
    ) -> tuple[int, NDArray[np.int64] | None]:
        """Returns the number of rows, and those kept if that is not all."""
        shard, source = self.request.shard, self.source
        rows = None
        if ids and ids.table is not source:
            for placed in self.batches(ids.table, [ids.column]):
                ids.add(placed)
                check_expansion(
                    ids.table.path, source.byte_count + ids.table.byte_count, ROW_BYTES * ids.count
                )
            rows = ids.rows()
        count = kept_count = 0
        kept_rows = [np.empty(0, np.int64)]
        for placed in self.batches(source, [*self.columns, *self.taken] or [0]):
            count = placed.start + placed.batch.length
            check_expansion(source.path, source.byte_count, ROW_BYTES * count)
            numbers = np.arange(placed.start, count)
            if ids is None:
                kept = kept_by(numbers, shard)
            else:
                kept = ids.add(placed) if ids.table is source else _kept_among(rows, placed)
            kept_count += len(numbers[kept])
            check_item_count(source.path, kept_count)
            kept_rows += [numbers[kept]] if shard else []
            for collector in collectors:
                collector.add(placed, self.held(kept))
        if count == 0 and "id" not in source.stated:
            raise no_rows(source.path)
        if ids:
            self.check_count(ids.table, ids.count, count)
        return count, np.concatenate(kept_rows) if shard else None

    def read_beside(
        self,
        table: Table,
        columns: list[int],
        collector: FieldCollector | VectorCollector,
        ids: Ids | None,
        count: int,
        rows: NDArray[np.int64] | None,
    ) -> None:
        if isinstance(table, LineTable):
            name = next(name for name, (own, _) in self.fields_at.items() if own is table)
            table.fit(name, count, shown(self.source.path))
        # Rows go together by their order, which ids in both files can show to be wrong.
        id_name = self.id_at[0].names[self.id_at[1]] if self.id_at else ""
        own_ids = table.find(id_name) if id_name and not id_name.isdecimal() else None
        own_count = 0
        for placed in self.batches(table, columns if own_ids is None else [*columns, own_ids]):
            if own_count > count:
                self.check_count(table, own_count, count, "over ")
            kept = _kept_among(rows, placed)
            collector.add(placed, self.held(kept))
            own_count += placed.batch.length
            if ids is not None and own_ids is not None and own_count <= count:
                first = placed.start if rows is None else int(np.searchsorted(rows, placed.start))
                check_same_ids(placed, own_ids, kept, ids[first : first + placed.batch.length])
        self.check_count(table, own_count, count)

    def notes(self, ids: IdCollector | None, fields: dict[str, FieldCollector]) -> list[str]:
        notes = [f"{shown(table.path)}: {note}" for table in self.tables for note in table.notes]
        for name, collector in fields.items():
            notes += [f"{quoted(name)}: {note}" for note in collector.notes]
            table, column = self.fields_at[name]
            denied = table.find(f"{table.names[column]}.deny")
            if denied is not None and (table, denied) not in self.fields_at.values():
                notes.append(
                    f"{quoted(name)}: the column {quoted(table.names[denied])} was not read"
                )
        if ids:
            notes += ids.notes
        elif "id" in (name.lower() for name in self.source.names):
            notes.append("the ids are row numbers; to use the column of ids, give --id id")
        return list(dict.fromkeys(notes))
