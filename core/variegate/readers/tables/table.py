"""What every format offers: named columns, read a batch of rows at a time."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Any, Self

import pyarrow as pa
from numpy.typing import NDArray

from variegate.common.columns import RowError
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.readers.tables.errors import CellError, file_error, library_errors, no_rows
from variegate.readers.tables.stored import StoredFile

MAX_COLUMNS = 2**16
MAX_NAME_LENGTH = 256
"""Longer names must be given exactly, and the JSON under a longer key gives no columns."""
BATCH_BYTES = 2**21
BATCH_ROWS = 2**14

_CONVERSION_ERRORS = (pa.ArrowException, KeyError, OverflowError, RecursionError, ValueError)


class Kind(Enum):
    """What a column holds, judged by its type or its first rows."""

    EMPTY = auto()
    INTEGER = auto()
    FRACTION = auto()
    VECTOR = auto()
    RAGGED = auto()
    """Lists of numbers, of no usual length."""
    PACKED = auto()
    """Bytes of one length, or a map to fractions: perhaps a vector, but none that is read."""
    OTHER = auto()


NUMBER_KINDS = (Kind.INTEGER, Kind.FRACTION)
LIST_KINDS = (Kind.VECTOR, Kind.RAGGED)


class Batch(ABC):
    """Some consecutive rows. Bad values raise `RowError`, with the row's place in the batch."""

    length: int
    bytes_done: int

    @abstractmethod
    def values(self, column: int) -> Any:
        """One value per row, in a container that `color_column` and `id_column` take."""

    def whole_values(self, column: int) -> Any:
        """For tags and payloads: as `values`, but a row may have several, and nothing is lost."""
        return self.values(column)

    @abstractmethod
    def vectors(self, columns: Sequence[int]) -> NDArray[Any]:
        """One column of vectors, or a column per dimension, as a 2-D array."""

    def unstated(self, column: int) -> list[int]:
        """The rows that say nothing of the column, not even that it has no value."""
        return []

    def origin(self, row: int) -> str:
        """Where a row lies, if the format has more to say than its number."""
        return ""


class TextBatch(Batch):
    """Rows of a text file, each with the line on which it starts."""

    def __init__(self, table: Any, rows: list[Any], lines: list[int], bytes_done: int) -> None:
        self.table, self.rows, self._lines = table, rows, lines
        self.length, self.bytes_done = len(rows), bytes_done

    @classmethod
    def cut(
        cls, table: Any, file: StoredFile, rows: Iterable[tuple[int, int, Any]]
    ) -> Iterator[Self]:
        """Batches of `rows`, which come with their lines and their sizes."""
        batch: list[Any] = []
        lines: list[int] = []
        size = 0
        for line, length, row in rows:
            if size > BATCH_BYTES or len(lines) == BATCH_ROWS:
                yield cls(table, batch, lines, file.bytes_done)
                batch, lines, size = [], [], 0
            batch.append(row)
            lines.append(line)
            size += length
        yield cls(table, batch, lines, file.size)

    def origin(self, row: int) -> str:
        return f"line {self._lines[row]}"


class Table(ABC):
    """An open file. Columns are passed by their place in `names`."""

    path: Path
    names: list[str]
    kinds: list[Kind]
    byte_count: int
    has_header = True
    is_text = False
    """Whether values are tidied: people and spreadsheets edit such files."""
    is_typed = True
    """Whether the format tells the integer 7 from the text "7"."""
    has_text_ids = False
    """For an export, whose ids have a kind even if there are none."""
    stated: Mapping[str, Any] = {}
    """Arguments of a `Request` that the file itself gives, such as its metric."""
    notes: Sequence[str] = ()

    @abstractmethod
    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        """Read from the start. Only `columns` may be asked of the batches."""

    def no_vectors(self, column: int) -> NDArray[Any]:
        """For a file with no rows, which is an error unless it says what they would be like."""
        raise no_rows(self.path)

    def mapped(self, column: int) -> NDArray[Any] | None:
        """A whole column as a map of the file, where the format allows."""
        return None

    def close(self) -> None:  # noqa: B027 - most formats hold nothing open between reads
        """Release the file."""

    def find(self, name: str) -> int | None:
        """The column of that name or, failing that, of that name in another case or spacing."""
        found = [place for place, own in enumerate(self.names) if own == name] or [
            place for place, own in enumerate(self.names) if name_key(own) == name_key(name)
        ]
        if len(found) > 1:
            raise self.error(f"{quoted(name)} could be any of the columns {self.listed(found)}")
        return found[0] if found else None

    def column(self, name: str) -> int:
        """As `find`, for a column that must exist."""
        if (found := self.find(name)) is None:
            raise self.no_column(name)
        return found

    def column_of_part(self, name: str) -> int | None:
        """As `find`, for a column that another part of the same table has."""
        return self.find(name)

    def no_column(self, name: str) -> InvalidArgumentError:
        return self.error(f"there is no column {quoted(name)}; {self.describe_columns()}")

    def describe_columns(self) -> str:
        if self.names == [""]:
            return "the file holds one array, with no named columns"
        if not self.has_header:
            return f"no header was found, so the columns are named 1 to {len(self.names)}"
        listing = f"the columns are {self.listed(range(len(self.names)))}"
        if re.search("[\udc80-\udcff]", "".join(self.names)):
            listing += ". The names are not UTF-8: give --encoding"
        return listing

    def listed(self, columns: Sequence[int]) -> str:
        names = [quoted(self.names[column]) for column in columns]
        if len(names) > 40:
            names[25:-10] = [f"({len(names) - 35:,} more)"]
        return ", ".join(names)

    def error(self, problem: str) -> InvalidArgumentError:
        return file_error(self.path, problem)


@dataclass(frozen=True, slots=True)
class PlacedBatch:
    """A batch, and the number of its first row in the file."""

    table: Table
    batch: Batch
    start: int

    def place(self, row: int) -> str:
        origin = self.batch.origin(row)
        return f"row {self.start + row}" + (f" ({origin})" if origin else "")

    @contextmanager
    def reading(self, columns: Sequence[int]) -> Iterator[None]:
        """Give a bad value's error the file, row and column."""
        try:
            # Arrow converts values only here, and fails on some: the year 90000, an unknown zone.
            with library_errors(self.table.path, "a table", _CONVERSION_ERRORS):
                yield
        except RowError as error:
            where = self.place(error.row)
            if len(columns) == 1 or isinstance(error, CellError):
                column = columns[error.place if isinstance(error, CellError) and columns[1:] else 0]
                if name := self.table.names[column]:
                    where += f", column {quoted(name)}"
            raise file_error(self.table.path, error.problem, where) from None


def placed_batches(table: Table, columns: Sequence[int]) -> Iterator[PlacedBatch]:
    """The table's batches that hold any rows."""
    start = 0
    for batch in table.batches(columns):
        if batch.length:
            yield PlacedBatch(table, batch, start)
        start += batch.length


def name_key(name: str) -> str:
    """A column's name without what people change freely: case, spacing, `-` for `_`."""
    if len(name) > MAX_NAME_LENGTH:
        return name
    return re.sub(r"[\s_\-\ufeff]+|^#", "", unicodedata.normalize("NFKC", name).casefold())
