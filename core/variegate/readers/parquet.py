"""Parquet: one file, or a folder of parts. A struct's field is a column such as `meta.seller`."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.limits import MAX_DIMENSION
from variegate.core.items.columns import RowError, vector_rows
from variegate.readers.cell_values import kind_of_column, kind_of_lists, parse_vectors
from variegate.readers.table import (
    BATCH_BYTES,
    BATCH_ROWS,
    PARQUET_MARK,
    Batch,
    CellError,
    Kind,
    Table,
    dimension_problem,
    file_error,
    library_errors,
    shown,
)

_SAMPLE_ROWS = 16
_SCALARS = (Kind.INTEGER, Kind.FRACTION)


class ParquetTable(Table):
    def __init__(self, path: Path) -> None:
        self.path = path
        self._parts = _parts_in(path) if path.is_dir() else [path]
        self.byte_count = sum(part.stat().st_size for part in self._parts)
        for part in self._parts:
            with library_errors(part, "Parquet"), _open(part) as file:
                if not file.metadata.num_rows:
                    continue
                _batch_rows(part, file.metadata, file.schema_arrow.names)
                sample = next(file.iter_batches(_SAMPLE_ROWS, use_threads=False))
                sample.validate(full=True)
                self._sources = [
                    (field.name, name, _kind(values))
                    for field, column in zip(sample.schema, sample.columns, strict=True)
                    for name, values in _flat(field.name, column)
                ]
            own = {name for _, name, _ in self._sources}
            self._sources += [(k, k, Kind.OTHER) for k in self._partition(part) if k not in own]
            self.names = [name for _, name, _ in self._sources]
            self.kinds = [kind for _, _, kind in self._sources]
            return
        raise self.error("holds no rows")

    def _partition(self, part: Path) -> dict[str, str]:
        """The values that Spark and Hive keep in folder names, such as `seller=acme`."""
        folders = part.relative_to(self.path).parts[:-1]
        pairs = (map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder)
        return {key: "" if value == "__HIVE_DEFAULT_PARTITION__" else value for key, value in pairs}

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        done = 0
        for part in self._parts:
            size = part.stat().st_size
            for batch in self._part_batches(part, columns):
                batch.bytes_done = done + int(size * batch.share_done)
                yield batch
            done += size

    def _part_batches(self, part: Path, columns: Sequence[int]) -> Iterator["_Columns"]:
        partition = self._partition(part)
        with library_errors(part, "Parquet"), _open(part) as file:
            stored = set(file.schema_arrow.names)
            fields = [f for f in dict.fromkeys(self._sources[c][0] for c in columns) if f in stored]
            start, total = 0, file.metadata.num_rows
            rows = _batch_rows(part, file.metadata, fields)
            for batch in (
                file.iter_batches(rows, columns=fields, use_threads=False) if total else ()
            ):
                batch.validate(full=True)
                found = {key: pa.repeat(value, len(batch)) for key, value in partition.items()}
                for name, column in zip(batch.schema.names, batch.columns, strict=True):
                    found |= _flat(name, column)
                if absent := [self.names[c] for c in columns if self.names[c] not in found]:
                    raise file_error(part, f"lacks the column {quoted(absent[0])} of other parts")
                origin = "" if part == self.path else shown(part.relative_to(self.path))
                values = {column: found[self.names[column]] for column in columns}
                yield _Columns(values, len(batch), origin, start, total)
                start += len(batch)
            if start != total:
                raise file_error(part, f"is damaged: it should hold {total:,} rows, not {start:,}")


def _open(part: Path) -> Any:
    # Without a buffer, and with pre-buffering, Arrow would hold a whole row group in memory.
    return pq.ParquetFile(
        part, buffer_size=2**16, pre_buffer=False, page_checksum_verification=True
    )


def _parts_in(folder: Path) -> list[Path]:
    if (folder / "_delta_log").exists():
        raise file_error(folder, "is a Delta table, whose parts hold old rows too; export it first")

    def is_part(path: Path) -> bool:
        hidden = (n.startswith(("_", ".")) and "=" not in n for n in path.relative_to(folder).parts)
        if any(hidden) or not path.is_file():
            return False
        with path.open("rb") as file:
            return path.suffix.lower() in (".parquet", ".pq") or file.read(4) == PARQUET_MARK

    def counting_order(path: Path) -> list[str]:
        return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) for name in path.parts]

    parts = sorted(filter(is_part, sorted(folder.rglob("*"))), key=counting_order)
    if not parts:
        raise file_error(folder, "is a folder with no Parquet files in it")
    return parts


def _batch_rows(part: Path, metadata: Any, fields: Sequence[str]) -> int:
    """How many rows fill a batch, from the sizes in the footer."""
    size, names = 1, set(fields)
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for chunk in map(group.column, range(group.num_columns)):
            if chunk.path_in_schema in names or chunk.path_in_schema.split(".")[0] in names:
                size += max(8 * chunk.num_values, chunk.total_uncompressed_size)
                length = chunk.num_values // max(group.num_rows, 1)
                if length > 64 * MAX_DIMENSION:
                    where = f"column {quoted(chunk.path_in_schema.split('.')[0])}"
                    raise file_error(part, str(dimension_problem(length)), where)
    return int(np.clip(2 * BATCH_BYTES * metadata.num_rows // size, 1, BATCH_ROWS))


def _flat(name: str, values: Any) -> Iterator[tuple[str, Any]]:
    if pa.types.is_struct(values.type):
        for field, inner in zip(values.type, values.flatten(), strict=True):
            yield from _flat(f"{name}.{field.name}", inner)
    else:
        yield name, values


def _is_text(values: Any) -> bool:
    kind = values.type.value_type if pa.types.is_dictionary(values.type) else values.type
    return "string" in str(kind) and not pa.types.is_nested(kind)


def _kind(values: Any) -> Kind:
    if _is_text(values):
        kind = kind_of_column(values.to_pylist())
        return kind if kind in (Kind.VECTOR, Kind.RAGGED) else Kind.OTHER
    if pa.types.is_integer(values.type):
        return Kind.INTEGER
    if pa.types.is_floating(values.type) or pa.types.is_decimal(values.type):
        return Kind.FRACTION
    values = getattr(values, "storage", values)
    if not hasattr(values, "value_lengths") or _kind(values.values[:0]) not in _SCALARS:
        return Kind.OTHER
    return kind_of_lists(list(filter(None, values.value_lengths().to_pylist())))


class _Columns(Batch):
    def __init__(self, values: dict[int, Any], length: int, part: str, start: int, total: int):
        self._values, self._part, self._start = values, part, start
        self.length, self.share_done = length, (start + length) / total

    def values(self, column: int) -> Any:
        return self._values[column]

    def vectors(self, columns: Sequence[int]) -> NDArray[Any]:
        first = self._values[columns[0]]
        if len(columns) > 1 or _kind(first[:0]) in _SCALARS:
            return np.stack([self._numbers(c, place) for place, c in enumerate(columns)], axis=1)
        if _is_text(first):
            return parse_vectors(first.to_pylist())
        try:
            return vector_rows(first, "vectors")
        except RowError:
            raise
        except InvalidArgumentError:
            problem = f"its type, {shown(first.type)}, is not a list of numbers"
            raise RowError("vectors", 0, problem) from None

    def _numbers(self, column: int, place: int) -> Any:
        values = self._values[column]
        if values.null_count:
            raise CellError(pc.index(values.is_null(), True).as_py(), place, "a number is missing")
        if _kind(values[:0]) not in _SCALARS:
            raise CellError(0, place, f"its type, {shown(values.type)}, is not a number")
        return (
            values.cast(pa.float64()) if pa.types.is_decimal(values.type) else values
        ).to_numpy()

    def origin(self, row: int) -> str:
        return f"row {self._start + row} of {self._part}" if self._part else ""
