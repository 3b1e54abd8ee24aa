"""CSV, TSV and their relatives."""

from collections.abc import Collection, Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.readers.formats.csv_layout import find_layout
from variegate.readers.formats.csv_rows import join_brackets, split_rows
from variegate.readers.tables.cell_values import NumberParser, parse_vectors
from variegate.readers.tables.errors import file_error
from variegate.readers.tables.table import Batch, Table, TextBatch
from variegate.readers.tables.text import TextFile, TextOptions, trimmed, without_nulls

_TOTAL_WORDS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "итого", "合计", "合計"}


class DelimitedTable(Table):
    is_text = True
    is_typed = False

    def __init__(self, file: TextFile, options: TextOptions, wanted: Collection[str]) -> None:
        self._file, self.path, self.byte_count = file, file.path, file.stored.size
        self._layout = layout = find_layout(file, options, wanted)
        self.delimiter = layout.delimiter
        self.notes: list[str] = []
        self.kinds = layout.kinds
        self.has_header = layout.header is not None
        self.names = layout.header or [str(n + 1) for n in range(len(layout.kinds))]
        if titles := layout.title_lines:
            lines = f"lines {titles[0]} to {titles[-1]}" if titles[1:] else f"line {titles[0]}"
            self.notes.append(f"skipped {lines} as a title")

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        self.numbers = _Numbers()
        for batch in _Rows.cut(self, self._file.stored, self._rows()):
            yield batch
        labels = {trimmed(cell).rstrip(":").casefold() for row in batch.rows[-1:] for cell in row}
        if labels & _TOTAL_WORDS and self.numbers.last_is_sum():
            problem = "this is a row of totals, not an item: remove it"
            raise file_error(self.path, problem, batch.origin(-1))

    def _rows(self) -> Iterator[tuple[int, int, list[str]]]:
        layout, width, count = self._layout, len(self.names), 0
        rows = split_rows(self._file, layout.delimiter, layout.first_line)
        for line, cells in islice(rows, self.has_header, None):
            if len(cells) != width:
                cells = self._fitted(line, cells)
            if not self._repeats_header(cells):
                count += 1
                yield line, sum(map(len, cells)) + 8 * width, cells
        if layout.stated_count not in (None, count):
            raise self.error(f"its first line states {layout.stated_count:,} rows, not {count:,}")

    def _repeats_header(self, cells: list[str]) -> bool:
        """As files joined with `cat` do. A header of bare numbers could equal a real row."""
        header = self._layout.header
        return (
            header is not None
            and cells[-1].strip() == header[-1]
            and list(map(trimmed, cells)) == header
            and not all(map(str.isdecimal, header))
        )

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        width = len(self.names)
        fitted = cells
        if any(map(trimmed, cells[width:])):
            fitted = join_brackets(cells, self._layout.delimiter)
        if len(fitted) >= width and not any(map(trimmed, fitted[width:])):
            return fitted[:width]
        others = "the header has" if self.has_header else "other rows have"
        problem = f"the row has {len(cells):,} cells, but {others} {width:,}"
        if len(cells) > width:
            problem += f". A cell that holds {self._layout.delimiter!r} needs quotes"
        raise file_error(self.path, problem, f"line {line}")


class _Numbers:
    """Parses a file's vectors, and sums them to tell a row of totals from a seller named Total."""

    def __init__(self) -> None:
        self._parser = NumberParser()
        self._sums_and_last: dict[int, tuple[Any, Any]] = {}

    def parse(self, rows: list[list[str]], columns: Sequence[int]) -> NDArray[Any]:
        cells = map(itemgetter(*columns), rows)
        if len(columns) == 1:
            return parse_vectors(list(cells))
        vectors = self._parser.parse(list(chain.from_iterable(cells)), len(columns))
        sums, _ = self._sums_and_last.get(columns[0], (0, None))
        with np.errstate(all="ignore"):
            self._sums_and_last[columns[0]] = sums + vectors.sum(axis=0), vectors[-1]
        return vectors

    def last_is_sum(self) -> bool:
        return any(
            np.allclose(sums - last, last, rtol=1e-2, atol=1e-2 * np.abs(last).max())
            for sums, last in self._sums_and_last.values()
        )


class _Rows(TextBatch):
    def values(self, column: int) -> list[str]:
        return without_nulls(list(map(itemgetter(column), self.rows)), self.table.notes)

    def vectors(self, columns: Sequence[int]) -> NDArray[Any]:
        numbers: _Numbers = self.table.numbers
        return numbers.parse(self.rows, columns)
