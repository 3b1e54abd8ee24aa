"""Errors that name the file and the place in it, and the limits that they enforce."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from variegate.common.columns import RowError
from variegate.common.errors import InvalidArgumentError, VariegateError
from variegate.common.limits import MAX_DIMENSION, MAX_ITEMS

FREE_BYTES = 2**25
MAX_EXPANSION = 256
ROW_BYTES = 64
"""What a row counts as besides its values, since even an empty one takes time."""

SPARSE = "the vector is sparse, and only dense vectors are read: export it with its zeros"


class NoRowsError(InvalidArgumentError):
    """An empty file, which among the parts of a table is no mistake."""


class CellError(RowError):
    """A bad number at a known place in its vector."""

    def __init__(self, row: int, place: int, problem: str) -> None:
        super().__init__("vectors", row, problem)
        self.place = place


def shown(path: object) -> str:
    """A path, or a library's message, with control characters escaped."""
    text = str(path)
    return text if text.isprintable() else repr(text)[1:-1]


def file_error(path: Path, problem: str, where: str = "") -> InvalidArgumentError:
    return InvalidArgumentError(f"{shown(path)}{', ' + where if where else ''}: {problem}")


def no_rows(path: Path, problem: str = "holds no rows") -> NoRowsError:
    return NoRowsError(f"{shown(path)}: {problem}")


@contextmanager
def library_errors(
    path: Path, format_name: str, caught: tuple[type[Exception], ...] = (Exception,)
) -> Iterator[None]:
    """Around a library's parser, which raises errors of many types for a damaged file."""
    try:
        yield
    except VariegateError:
        raise
    except caught as error:
        cause = shown(str(error).strip()[:300] or type(error).__name__)
        raise file_error(
            path, f"cannot be read as {format_name}; it may be damaged or cut off ({cause})"
        ) from None


def check_expansion(path: Path, stored: int, unpacked: int) -> None:
    """Keeps the time and memory that a file costs in proportion to its size."""
    if unpacked > FREE_BYTES + MAX_EXPANSION * stored:
        raise file_error(
            path,
            f"its {stored:,} bytes unpack to more than the limit of {FREE_BYTES >> 20} MiB plus"
            f" {MAX_EXPANSION} times its size. If it is sound, save it as plain text or .npy",
        )


def dimension_problem(dimension: int) -> str | None:
    if 1 <= dimension <= MAX_DIMENSION:
        return None
    return f"a vector must have from 1 to {MAX_DIMENSION:,} numbers, not {dimension:,}"


def check_item_count(path: Path, count: int) -> None:
    if count > MAX_ITEMS:
        raise file_error(
            path, f"{count:,} items are over one index's limit of {MAX_ITEMS:,}; use --shard"
        )
