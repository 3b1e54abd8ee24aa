"""What every format offers: named columns, read a batch of rows at a time."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.limits import MAX_DIMENSION, MAX_ITEMS
from variegate.core.items.columns import RowError

PARQUET_MARK = b"PAR1"

MAX_COLUMNS = 2**16
BATCH_BYTES = 2**21
BATCH_ROWS = 2**14


class Kind(Enum):
    """What a column holds, judged by its type or its first rows."""

    EMPTY = auto()
    INTEGER = auto()
    FRACTION = auto()
    VECTOR = auto()
    RAGGED = auto()
    """Lists of numbers, of no usual length."""
    OTHER = auto()


class Batch(ABC):
    """Some consecutive rows. Bad values raise `RowError`, with the row's place in the batch."""

    length: int
    bytes_done: int

    @abstractmethod
    def values(self, column: int) -> Any:
        """One value per row, in a container that `color_column` and `id_column` take."""

    @abstractmethod
    def vectors(self, columns: Sequence[int]) -> NDArray[Any]:
        """One column of vectors, or a column per dimension, as a 2-D array."""

    def origin(self, row: int) -> str:
        """Where a row lies, if the format has more to say than its number."""
        return ""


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
    metric: str | None = None
    """The metric that the file says it is for."""
    notes: Sequence[str] = ()

    @abstractmethod
    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        """Read from the start. Only `columns` may be asked of the batches."""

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
            yield
        except RowError as error:
            where = self.place(error.row)
            if len(columns) == 1 or isinstance(error, CellError):
                column = columns[error.place if isinstance(error, CellError) and columns[1:] else 0]
                if name := self.table.names[column]:
                    where += f", column {quoted(name)}"
            raise file_error(self.table.path, error.problem, where) from None


class CellError(RowError):
    """A bad number at a known place in its vector."""

    def __init__(self, row: int, place: int, problem: str) -> None:
        super().__init__("vectors", row, problem)
        self.place = place


def placed_batches(table: Table, columns: Sequence[int]) -> Iterator[PlacedBatch]:
    """The table's batches that hold any rows."""
    start = 0
    for batch in table.batches(columns):
        if batch.length:
            yield PlacedBatch(table, batch, start)
        start += batch.length


def name_key(name: str) -> str:
    """A column's name without what people change freely: case, spacing, `-` for `_`."""
    return re.sub(r"[\s_\-\ufeff]+|^#", "", unicodedata.normalize("NFKC", name).casefold())


def shown(path: object) -> str:
    """A path, or a library's message, with control characters escaped."""
    text = str(path)
    return text if text.isprintable() else repr(text)[1:-1]


def file_error(path: Path, problem: str, where: str = "") -> InvalidArgumentError:
    return InvalidArgumentError(f"{shown(path)}{', ' + where if where else ''}: {problem}")


@contextmanager
def library_errors(path: Path, format_name: str) -> Iterator[None]:
    """Around a library's parser, which raises errors of many types for a damaged file."""
    try:
        yield
    except InvalidArgumentError:
        raise
    except Exception as error:
        cause = shown(str(error).strip()[:300] or type(error).__name__)
        raise file_error(
            path, f"cannot be read as {format_name}; it may be damaged or cut off ({cause})"
        ) from None


def dimension_problem(dimension: int) -> str | None:
    if 1 <= dimension <= MAX_DIMENSION:
        return None
    return f"a vector must have from 1 to {MAX_DIMENSION:,} numbers, not {dimension:,}"


def check_item_count(path: Path, count: int) -> None:
    if count > MAX_ITEMS:
        raise file_error(
            path, f"{count:,} items are over one index's limit of {MAX_ITEMS:,}; use --shard"
        )
