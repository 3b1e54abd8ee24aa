"""Everything that a build reads: one source, and the files that go with it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.errors import quoted
from variegate.core.compiled.workers import Progress, no_progress
from variegate.core.items.columns import ColorColumn, Ids
from variegate.readers.formats import open_table
from variegate.readers.labels import ColorCollector, IdCollector, Shard, kept_by
from variegate.readers.lines import LineTable, open_labels
from variegate.readers.table import PlacedBatch, Table, check_item_count, placed_batches, shown
from variegate.readers.text import TextOptions
from variegate.readers.vector_columns import named_columns, vector_columns, written
from variegate.readers.vectors import ALL, Kept, VectorCollector


@dataclass(frozen=True, slots=True)
class Request:
    """What to read, in the terms of `variegate build`."""

    source: Path
    vector: str | None = None
    id: str | None = None
    """A column or a file."""
    colors: Mapping[str, str | None] = field(default_factory=dict)
    """For each field, its file or column; None for the column of the field's name."""
    diversity_vectors: str | None = None
    """A column or a file."""
    metric: str | None = None
    """None for the one that the file states, or else l2."""
    diversity_metric: str | None = None
    shard: Shard | None = None
    text: TextOptions = field(default_factory=TextOptions)
    scratch: Path | None = None
    """A folder for vectors that must be converted."""


@dataclass(frozen=True, slots=True)
class Items:
    """The arguments of `Index.build`, and what to tell the user about them."""

    vectors: NDArray[Any]
    """Read-only where they are many: a map of the source or of a scratch file."""
    ids: Ids | None
    colors: dict[str, ColorColumn]
    diversity_vectors: NDArray[Any] | None
    row_numbers: NDArray[np.int64] | None
    """Where a shard's items lie in the source."""
    metric: str
    source_count: int
    vector_name: str
    notes: list[str]
    """Choices made in reading that the user should check."""


def read_items(request: Request, progress: Progress = no_progress) -> Items:
    with ExitStack() as stack:
        return _Reading(request, progress, stack).run()


def _kept_among(rows: NDArray[np.int64] | None, placed: PlacedBatch) -> Kept:
    if rows is None:
        return ALL
    first, stop = np.searchsorted(rows, [placed.start, placed.start + placed.batch.length])
    return rows[first:stop] - placed.start


class _Reading:
    """Opens every file and finds every column first, so that a mistake shows before a long read."""

    def __init__(self, request: Request, progress: Progress, stack: ExitStack) -> None:
        self.request, self.progress, self.stack = request, progress, stack
        self.tables: list[Table] = []
        names = [request.vector, request.id, *(own or n for n, own in request.colors.items())]
        wanted = [name for name in names if name]
        self.source = self.opened(open_table(request.source, request.text, wanted, request.scratch))
        self.metric = request.metric or self.source.metric or "l2"
        self.id_at = None if request.id is None else self.locate_labels(None, request.id)
        self.colors_at = {
            name: self.locate_labels(name, own) if own else (self.source, self.source.column(name))
            for name, own in request.colors.items()
        }
        labels = [*self.colors_at.values(), *([self.id_at] if self.id_at else [])]
        self.taken = [column for table, column in labels if table is self.source]
        self.diversity_at = self.locate_diversity_vectors()
        if self.diversity_at and self.diversity_at[0] is self.source:
            self.taken += self.diversity_at[1]
        self.columns = vector_columns(self.source, request.vector, "train", self.taken, wary=True)

    def opened(self, table: Table) -> Table:
        self.tables.append(self.stack.enter_context(closing(table)))
        return table

    def means_file(self, text: str) -> bool:
        """For text that names no column. A missing file is reported as a file if it looks one."""
        path = Path(text)
        try:
            return path.exists() or self.source.names == [""] or len(path.parts) > 1
        except OSError:
            return False

    def locate_labels(self, name: str | None, text: str) -> tuple[Table, int]:
        if self.source.find(text) is None and self.means_file(text):
            request = self.request
            table, column = open_labels(Path(text), name, request.text.encoding, request.scratch)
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
        columns = named_columns(self.source, text)
        if columns or not self.means_file(text):
            return self.source, columns or [self.column_or_no_file(text)]
        options = TextOptions(self.request.text.encoding)
        table = self.opened(open_table(Path(text), options, (), self.request.scratch))
        return table, vector_columns(table, None, "train", wary=True)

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

    def check_count(self, table: Table, own: int, count: int) -> None:
        if own != count:
            unit = "lines" if isinstance(table, LineTable) else "rows"
            source = shown(self.source.path)
            raise table.error(f"has {own:,} {unit}, but {source} has {count:,} vectors")

    def run(self) -> Items:
        request, source = self.request, self.source
        vectors = self.collector(source, self.columns, self.metric)
        colors = {name: ColorCollector(*place) for name, place in self.colors_at.items()}
        others: list[tuple[Table, list[int], ColorCollector | VectorCollector]] = [
            (table, [column], colors[name]) for name, (table, column) in self.colors_at.items()
        ]
        diversity = None
        if self.diversity_at:
            metric = request.diversity_metric or ("l2" if self.metric == "l2" else "cosine")
            diversity = self.collector(*self.diversity_at, metric)
            others.append((*self.diversity_at, diversity))
        ids = IdCollector(*self.id_at, request.shard) if self.id_at else None

        count, rows = self.read_source(ids, [vectors, *(c for t, _, c in others if t is source)])
        for table, columns, collector in others:
            if table is not source:
                self.read_beside(table, columns, collector, count, rows)
        return Items(
            vectors=vectors.finish(),
            ids=ids.finish() if ids else None,
            colors={name: collector.finish() for name, collector in colors.items()},
            diversity_vectors=diversity.finish() if diversity else None,
            row_numbers=rows,
            metric=self.metric,
            source_count=count,
            vector_name=written(source, self.columns) if source.has_header else "",
            notes=self.notes(ids, colors),
        )

    def read_source(
        self, ids: IdCollector | None, collectors: list[ColorCollector | VectorCollector]
    ) -> tuple[int, NDArray[np.int64] | None]:
        """Returns the number of rows, and those kept if that is not all."""
        shard, source = self.request.shard, self.source
        rows = None
        if ids and ids.table is not source:
            for placed in self.batches(ids.table, [ids.column]):
                ids.add(placed)
            rows = ids.rows()
        count = kept_count = 0
        kept_rows = []
        for placed in self.batches(source, [*self.columns, *self.taken]):
            count = placed.start + placed.batch.length
            numbers = np.arange(placed.start, count)
            if ids is None:
                kept = kept_by(numbers, shard)
            else:
                kept = ids.add(placed) if ids.table is source else _kept_among(rows, placed)
            kept_count += len(numbers[kept])
            check_item_count(source.path, kept_count)
            kept_rows += [numbers[kept]] if shard else []
            for collector in collectors:
                collector.add(placed, kept)
        if count == 0:
            raise source.error("holds no rows")
        if ids:
            self.check_count(ids.table, ids.count, count)
        return count, np.concatenate(kept_rows) if shard else None

    def read_beside(
        self,
        table: Table,
        columns: list[int],
        collector: ColorCollector | VectorCollector,
        count: int,
        rows: NDArray[np.int64] | None,
    ) -> None:
        if isinstance(table, LineTable):
            name = next(name for name, (own, _) in self.colors_at.items() if own is table)
            table.fit(name, count, shown(self.source.path))
        own_count = 0
        for placed in self.batches(table, columns):
            collector.add(placed, _kept_among(rows, placed))
            own_count += placed.batch.length
        self.check_count(table, own_count, count)

    def notes(self, ids: IdCollector | None, colors: dict[str, ColorCollector]) -> list[str]:
        notes = [f"{shown(table.path)}: {note}" for table in self.tables for note in table.notes]
        for name, collector in colors.items():
            notes += [f"{quoted(name)}: {note}" for note in collector.notes]
        if ids:
            return notes + ids.notes
        if "id" in (name.lower() for name in self.source.names):
            notes.append("the ids are row numbers; to use the column of ids, give --id id")
        return notes
