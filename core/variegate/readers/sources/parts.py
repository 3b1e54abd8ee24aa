"""Several files as one table. Their columns are matched by name, and one is open at a time."""

import os
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from numpy.typing import NDArray

from variegate.common.columns import RowError
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.readers.formats.delimited import DelimitedTable
from variegate.readers.formats.detection import format_of, open_table
from variegate.readers.formats.json_records import JsonTable
from variegate.readers.sources.paths import Found, find_files, listed
from variegate.readers.tables.errors import NoRowsError, file_error, no_rows, shown
from variegate.readers.tables.stored import StoredFile
from variegate.readers.tables.table import Batch, Kind, Table, name_key
from variegate.readers.tables.text import TextOptions

Opener = Callable[[StoredFile, TextOptions, Collection[str]], Table]


def open_source(
    named: Sequence[Path],
    options: TextOptions,
    wanted: Collection[str] = (),
    scratch: Path | None = None,
    opener: Opener = open_table,
) -> Table:
    """Files, globs and folders, as one table."""
    found = find_files(named)
    if found.paths == [named[0]]:
        return opener(StoredFile(named[0], scratch), options, wanted)
    path = named[0] if len(named) == 1 else Path(f"{named[0]} and {len(named) - 1:,} more")
    return PartsTable(path, found, options, wanted, scratch, opener)


def _partition(part: Path) -> dict[str, str]:
    """The values that Spark and Hive keep in folder names, such as `seller=acme`."""
    pairs = (map(unquote, folder.split("=", 1)) for folder in part.parts[:-1] if "=" in folder)
    return {key: "" if value == "__HIVE_DEFAULT_PARTITION__" else value for key, value in pairs}


class PartsTable(Table):
    def __init__(
        self,
        path: Path,
        found: Found,
        options: TextOptions,
        wanted: Collection[str],
        scratch: Path | None,
        opener: Opener,
    ) -> None:
        self.path, self._paths = path, found.paths
        self._options, self._wanted, self._scratch, self._opener = options, wanted, scratch, opener
        self.notes: list[str] = found.notes
        formats = set()
        for part in self._paths:
            with suppress(NoRowsError):
                formats.add(format_of(StoredFile(part)))
        self.byte_count = sum(part.stat().st_size for part in self._paths)
        if (first := next(filter(None, map(self._open, self._paths)), None)) is None:
            raise no_rows(path)
        self._first = first
        self.has_header, self.stated = first.has_header, first.stated
        self.is_text = first.is_text or not formats.isdisjoint((".txt", ".json"))
        self.is_typed = first.is_typed and (formats == {".txt"} or ".txt" not in formats)
        keys = [key for key in _partition(first.path) if key not in first.names]
        self.names, self.kinds = first.names + keys, first.kinds + [Kind.OTHER] * len(keys)
        if isinstance(first, DelimitedTable):
            self._wanted = first.names
            same = len({part.suffix for part in self._paths}) == 1
            self._options = replace(
                options,
                delimiter=first.delimiter if same else options.delimiter,
                header=options.header if first.has_header else False,
            )
        try:
            self._refuse_other_tables(found.unlike)
        except BaseException:
            self.close()
            raise
        if self._paths[1:]:
            self.notes.append(
                f"read {len(self._paths):,} files: {listed(map(self._name, self._paths))}"
            )

    def _name(self, part: Path) -> str:
        return os.path.relpath(part, self.path) if self.path.is_dir() else str(part)

    def _open(self, part: Path) -> Table | None:
        try:
            return self._opener(StoredFile(part, self._scratch), self._options, self._wanted)
        except NoRowsError:
            return None

    def _tables(self, paths: Sequence[Path]) -> Iterator[Table]:
        for part in paths:
            if part == self._first.path:
                yield self._first
            elif table := self._open(part):
                with closing(table):
                    yield table

    def _refuse_other_tables(self, unlike: list[Path]) -> None:
        first = set(map(name_key, self._first.names))
        for table in self._tables(unlike):
            own = set(map(name_key, table.names))
            may_lack_keys = isinstance(table, JsonTable) and (own < first or first < own)
            if own != first and not may_lack_keys:
                names = " and ".join(quoted(self._name(t.path)) for t in (self._first, table))
                raise self.error(
                    f"holds several tables: {names} have different columns. Name the files that"
                    " you want, or give a glob"
                )

    def column(self, name: str) -> int:
        # The first part may lack a key that others have.
        for table in self._tables(self._paths) if self.find(name) is None else ():
            with suppress(InvalidArgumentError):
                self.names.append(table.names[table.column(name)])
                self.kinds.append(Kind.OTHER)
                break
        return super().column(name)

    def mapped(self, column: int) -> NDArray[Any] | None:
        is_own = len(self._paths) == 1 and column < len(self._first.names)
        return self._first.mapped(column) if is_own else None

    def no_vectors(self, column: int) -> NDArray[Any]:
        return self._first.no_vectors(column)

    def close(self) -> None:
        self._first.close()

    def _places(self, table: Table, columns: Sequence[int]) -> dict[int, int | str]:
        """For each column, its place in this part or the value that the part's folder gives it."""
        by_name = {name: at for at, name in enumerate(table.names)}
        if not table.has_header:
            # Of a file that was cut into pieces, only the first has the header.
            if len(table.names) != len(self._first.names):
                problem = f"has {len(table.names):,} columns, but other parts"
                raise table.error(f"{problem} have {len(self._first.names):,}")
            by_name = {name: at for at, name in enumerate(self._first.names)}
        partition = _partition(table.path)
        places: dict[int, int | str] = {}
        for column in columns:
            name = self.names[column]
            place = by_name.get(name, partition.get(name))
            if place is None and (place := table.column_of_part(name)) is None:
                raise file_error(table.path, f"lacks the column {quoted(name)} of other parts")
            places[column] = place
        if table.has_header:
            self._refuse_more_dimensions(table, columns)
        return places

    def _refuse_more_dimensions(self, table: Table, columns: Sequence[int]) -> None:
        def stem(name: str) -> str:
            return re.sub(r"\d+", "0", name_key(name))

        known, stems = set(map(name_key, self.names)), {stem(self.names[c]) for c in columns}
        for name in table.names:
            if name_key(name) not in known and stem(name) in stems:
                raise table.error(f"has the column {quoted(name)}, which earlier parts lack")

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        done = 0
        for table in self._tables(self._paths):
            places = self._places(table, columns)
            own = [place for place in places.values() if isinstance(place, int)]
            name, start = shown(self._name(table.path)), 0
            for batch in table.batches(list(dict.fromkeys(own)) or [0]):
                yield _PartBatch(batch, places, name, start, done)
                start += batch.length
            done += table.byte_count
            self.notes += [note for note in table.notes if note not in self.notes]


class _PartBatch(Batch):
    def __init__(
        self, batch: Batch, places: dict[int, int | str], part: str, start: int, bytes_before: int
    ) -> None:
        self._batch, self._places, self._part, self._start = batch, places, part, start
        self.length, self.bytes_done = batch.length, bytes_before + batch.bytes_done

    def values(self, column: int) -> Any:
        place = self._places[column]
        return [place] * self.length if isinstance(place, str) else self._batch.values(place)

    def whole_values(self, column: int) -> Any:
        place = self._places[column]
        return self.values(column) if isinstance(place, str) else self._batch.whole_values(place)

    def unstated(self, column: int) -> list[int]:
        place = self._places[column]
        return [] if isinstance(place, str) else self._batch.unstated(place)

    def vectors(self, columns: Sequence[int]) -> NDArray[Any]:
        own = [place for column in columns if isinstance(place := self._places[column], int)]
        if len(own) < len(columns):
            raise RowError("vectors", 0, "the name of a folder holds no vector")
        return self._batch.vectors(own)

    def origin(self, row: int) -> str:
        return f"{self._batch.origin(row) or f'row {self._start + row}'} of {self._part}"
