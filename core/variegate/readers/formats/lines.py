"""Files of one value a line, which go with another file's vectors, row for row."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from numpy.typing import NDArray

from variegate.common.errors import quoted
from variegate.readers.tables.table import (
    Batch,
    Kind,
    Table,
    TextBatch,
    name_key,
)
from variegate.readers.tables.text import TextFile, trimmed, without_nulls

is_id_name = re.compile(r"(.*[_ ])?(ids?|keys?|skus?|uuid)", re.IGNORECASE).fullmatch
_is_quoted = re.compile(r'"(?:[^"]|"")*+"').fullmatch
_SAMPLE_LINES = 60


class LineTable(Table):
    """One value a line. For a field an empty line is an item with none; for ids it is skipped."""

    is_text = True
    is_typed = False

    def __init__(self, file: TextFile, *, of_ids: bool = False) -> None:
        self._file, self.path, self.byte_count = file, file.path, file.stored.size
        self._of_ids = of_ids
        self.notes: list[str] = []
        self.names, self.kinds = [""], [Kind.OTHER]
        self.sample = [trimmed(line) for _, line in islice(file.lines(), _SAMPLE_LINES)]
        filled = list(filter(None, self.sample))
        self._unquotes = file.stored.suffix in (".csv", ".tsv") or (
            bool(filled) and all(map(_is_quoted, filled))
        )
        self._first = 0
        self._stop: int | None = None
        if of_ids:
            self._skip_header_of_ids()

    def _skip_header_of_ids(self) -> None:
        names = [at for at, line in enumerate(self.sample) if is_id_name(line.strip('"'))]
        if len(names) == 1 and (names[0] == 0 or not self.sample[names[0] - 1]):
            self._skip_header(names[0])

    def _skip_header(self, at: int) -> None:
        self._first = at + 1
        self.notes = [f"skipped line {at + 1}, {quoted(self.sample[at])}, as a header"]

    def _count(self) -> tuple[int, int, int]:
        """All lines, those up to the last with a value, and those with a value."""
        total = last = filled = 0
        for total, line in self._file.lines():
            if trimmed(line):
                last, filled = total, filled + 1
        return total, last, filled

    def fit(self, name: str, count: int, source: str) -> None:
        """Drop a header that is the field's name, and empty lines past the last item."""
        total, last, filled = self._count()
        keys = (name_key(name), name_key(name) + "s")
        headers = [at for at, line in enumerate(self.sample) if name_key(line.strip('"')) in keys]
        # A value that recurs is a colour, whatever it is called.
        if len(headers) == 1 and (headers[0] == 0 or last - headers[0] - 1 == count):
            self._skip_header(headers[0])
        if not last - self._first <= count <= total - self._first:
            lines = (last if last - self._first > count else total) - self._first
            below = " below its header" if self._first else ""
            problem = f"has {lines:,} lines{below}, but {source} has {count:,} vectors"
            if lines > count and filled - self._first == count:
                problem += ". An empty line counts, as an item with no value"
            elif lines == count + 1 and not self._first:
                problem += f". If {quoted(self.sample[0])} is a header, remove it"
            raise self.error(problem)
        self._stop = self._first + count

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        return _Lines.cut(self, self._file.stored, self._values())

    def _values(self) -> Iterator[tuple[int, int, str]]:
        for number, line in islice(self._file.lines(), self._first, self._stop):
            value = trimmed(line)
            if self._unquotes and _is_quoted(value):
                value = value[1:-1].replace('""', '"')
            if value or not self._of_ids:
                yield number, len(value), value


class _Lines(TextBatch):
    def values(self, column: int) -> list[str]:
        return without_nulls(self.rows, self.table.notes)

    def vectors(self, columns: Sequence[int]) -> NDArray[Any]:
        raise TypeError("a file of labels holds no vectors")
