"""What Parquet and Arrow files share. A struct's field is a column such as `meta.seller`."""

import json
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from variegate.common.columns import RowError
from variegate.common.errors import InvalidArgumentError
from variegate.core.items.columns import vector_rows
from variegate.readers.formats.exports import stated_request
from variegate.readers.formats.restricts import RESTRICTS, restrict_columns
from variegate.readers.tables.cell_values import (
    kind_of_column,
    kind_of_lists,
    parse_vectors,
    sparse_places,
)
from variegate.readers.tables.errors import SPARSE, CellError, library_errors, no_rows, shown
from variegate.readers.tables.stored import StoredFile
from variegate.readers.tables.table import (
    BATCH_BYTES,
    BATCH_ROWS,
    LIST_KINDS,
    NUMBER_KINDS,
    Batch,
    Kind,
    Table,
    name_key,
)

_SAMPLE_ROWS = 16
_USUAL_ROW_BYTES = 256
"""Not held against the file: repeated colours rightly pack into next to nothing."""


class ArrowTable(Table):
    format_name: str

    def __init__(self, file: StoredFile) -> None:
        self._file, self.path, self.byte_count = file, file.path, file.size
        self.names, self.kinds = [], []
        self._fields: list[str] = []
        """For each column, the top-level field that holds it."""
        with library_errors(self.path, self.format_name):
            self._schema = self._read_schema()
            sample, _ = next(self._checked(self._schema.names, _SAMPLE_ROWS), (None, 0))
            self.stated = stated_request(self._schema)
            if sample is None and self.stated:
                sample = pa.RecordBatch.from_pylist([], self._schema)
            if sample is None:
                raise no_rows(self.path)
            for field, values in zip(sample.schema.names, sample.columns, strict=True):
                for name, inner in self._flat(field, values):
                    self._add(name, field, _kind(inner))
            if self.stated:
                self.has_text_ids = _is_text(sample[self.stated["id"]])
            # pandas stores an index of evenly spaced integers as its bounds alone.
            indexes = (self._schema.pandas_metadata or {}).get("index_columns", ())
            self._ranges = {
                str(index["name"]): (int(index["start"]), int(index["step"]))
                for index in indexes
                if isinstance(index, dict) and index["name"] not in (None, *self.names)
            }
        for name in self._ranges:
            self._add(name, self._schema.names[0], Kind.OTHER)

    @abstractmethod
    def _read_schema(self) -> Any: ...

    @abstractmethod
    def _record_batches(self, fields: list[str], most_rows: int) -> Iterator[tuple[Any, float]]:
        """Each with the share of the file that is then read. `most_rows` is only a hint."""

    def _add(self, name: str, field: str, kind: Kind) -> None:
        self.names.append(name)
        self._fields.append(field)
        self.kinds.append(kind)

    def _checked(self, fields: list[str], most_rows: int) -> Iterator[tuple[Any, float]]:
        """Sound batches that are small even with their shared values written out."""
        unpacked = 0
        for batch, share in self._record_batches(fields, most_rows):
            batch.validate(full=True)
            start, step = 0, most_rows
            while start < len(batch):
                piece = batch.slice(start, step)
                size = sum(map(_unshared_size, piece.columns))
                if size > 8 * BATCH_BYTES and len(piece) > 1:
                    step = len(piece) // 2
                    continue
                unpacked += max(size - _USUAL_ROW_BYTES * len(piece), 0)
                self._file.check_expansion(unpacked)
                start += len(piece)
                yield piece, share

    def _flat(self, name: str, values: Any) -> Iterator[tuple[str, Any]]:
        if pa.types.is_struct(values.type):
            for field, inner in zip(values.type, values.flatten(), strict=True):
                yield from self._flat(f"{name}.{field.name}", inner)
        elif name_key(name) in RESTRICTS and _is_list(values) and not _is_text(values.values):
            taken = set(self._schema.names)
            rows = [restrict_columns(name, row or [], taken) for row in values.to_pylist()]
            for space in dict.fromkeys(space for row in rows for space in row):
                yield space, [row.get(space) for row in rows]
        elif getattr(values.type, "extension_name", "") == "arrow.json":
            yield name, pa.array(map(_json_as_cell, values.storage.to_pylist()), pa.large_string())
        else:
            yield name, values

    def no_vectors(self, column: int) -> NDArray[Any]:
        kind = self._schema.field(self._fields[column]).type
        if not (self.stated and pa.types.is_fixed_size_list(kind)):
            return super().no_vectors(column)
        return np.empty((0, kind.list_size), kind.value_type.to_pandas_dtype())

    def column(self, name: str) -> int:
        # A namespace of restricts may first occur anywhere in the file.
        fields = [field for field in self._schema.names if name_key(field) in RESTRICTS]
        for field in fields if self.find(name) is None else ():
            with library_errors(self.path, self.format_name):
                for batch, _ in self._checked([field], BATCH_ROWS):
                    for space in dict(self._flat(field, batch[field])).keys() - set(self.names):
                        self._add(space, field, Kind.OTHER)
        return super().column(name)

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        fields = list(dict.fromkeys(self._fields[column] for column in columns))
        start = 0
        with library_errors(self.path, self.format_name):
            for batch, share in self._checked(fields, BATCH_ROWS):
                rows = np.arange(start, start := start + len(batch))
                found = {n: pa.array(at + step * rows) for n, (at, step) in self._ranges.items()}
                for field in fields:
                    found |= self._flat(field, batch[field])
                yield _Columns(self.names, found, len(batch), int(share * self.byte_count))


def _json_as_cell(text: str | None) -> str | None:
    """fastparquet and DuckDB store JSON as text. Its lists are then read as those of a CSV file."""
    is_scalar = text is not None and text.lstrip().startswith(('"', "null"))
    return json.loads(text) if text and is_scalar else text


def _is_list(values: Any) -> bool:
    return hasattr(values, "value_lengths") and not pa.types.is_map(values.type)


def _is_binary(kind: Any) -> bool:
    return "binary" in str(kind) and "<" not in str(kind)


def _is_text(values: Any) -> bool:
    kind = values.type.value_type if pa.types.is_dictionary(values.type) else values.type
    return "string" in str(kind) and not pa.types.is_nested(kind)


def _unshared_size(values: Any) -> int:
    """The bytes that values take once each row has its own copy, found without making one."""
    values = getattr(values, "storage", values)
    kind = values.type
    if pa.types.is_struct(kind):
        return sum(map(_unshared_size, values.flatten()))
    if _is_list(values):
        count = pc.sum(values.value_lengths(), min_count=0).as_py()
        return int(count if count > 64 * BATCH_BYTES else count + _unshared_size(values.flatten()))
    if pa.types.is_dictionary(kind) and (_is_text(values) or _is_binary(kind.value_type)):
        return int(pc.sum(_lengths(values.dictionary).take(values.indices), min_count=0).as_py())
    if pa.types.is_string_view(kind) or pa.types.is_binary_view(kind):
        return int(pc.sum(_lengths(values), min_count=0).as_py())
    if pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind):
        shared = values.dictionary if pa.types.is_dictionary(kind) else values.values
        return int(len(values) * _unshared_size(shared) // max(len(shared), 1))
    return int(values.nbytes)


def _lengths(texts: Any) -> Any:
    if "view" not in str(texts.type) or not len(texts):
        return pc.binary_length(texts.cast(pa.large_binary()))
    views = np.frombuffer(texts.buffers()[1], "<u4", 4 * len(texts), 16 * texts.offset)
    return pa.array(views[::4], mask=texts.is_null().to_numpy(zero_copy_only=False))


def _kind(values: Any) -> Kind:
    if isinstance(values, list):
        return Kind.OTHER
    if _is_text(values):
        kind = kind_of_column(values.to_pylist())
        return kind if kind in LIST_KINDS else Kind.OTHER
    if pa.types.is_integer(values.type):
        return Kind.INTEGER
    if pa.types.is_floating(values.type) or pa.types.is_decimal(values.type):
        return Kind.FRACTION
    if pa.types.is_map(values.type):
        return Kind.PACKED if pa.types.is_floating(values.type.item_type) else Kind.OTHER
    if _is_binary(values.type):
        sizes = set(_lengths(values).to_pylist())
        return Kind.PACKED if len(sizes) == 1 and None not in sizes else Kind.OTHER
    values = _single_rows(getattr(values, "storage", values))
    if not _is_list(values) or _kind(values.values[:0]) not in NUMBER_KINDS:
        return Kind.OTHER
    lengths = list(filter(None, values.value_lengths().to_pylist()))
    return kind_of_lists(lengths) if lengths else Kind.EMPTY


def _single_rows(values: Any) -> Any:
    """Models return one embedding as a matrix of one row."""
    if not _is_list(values) or not _is_list(values.values) or values.null_count:
        return values
    return values.flatten() if (values.value_lengths().to_numpy() == 1).all() else values


class _Columns(Batch):
    def __init__(self, names: list[str], found: dict[str, Any], length: int, bytes_done: int):
        self._names, self._found = names, found
        self.length, self.bytes_done = length, bytes_done

    def values(self, column: int) -> Any:
        values = self.whole_values(column)
        if isinstance(values, list):
            return [one[0] if type(one) is list and len(one) == 1 else one for one in values]
        return values

    def whole_values(self, column: int) -> Any:
        values = self._found.get(self._names[column])
        return [None] * self.length if values is None else values

    def vectors(self, columns: Sequence[int]) -> NDArray[Any]:
        if any(isinstance(self.whole_values(column), list) for column in columns):
            raise RowError("vectors", 0, "restricts hold no vector")
        first = self.whole_values(columns[0])
        if len(columns) > 1 or _kind(first[:0]) in NUMBER_KINDS:
            return np.stack([self._numbers(c, place) for place, c in enumerate(columns)], axis=1)
        if _is_text(first):
            return parse_vectors(first.to_pylist())
        # Spark chooses between dense and sparse row by row.
        places = self._found.get(sparse_places(self._names[columns[0]]))
        if _is_list(places) and (row := _first_filled(places)) >= 0:
            raise RowError("vectors", row, SPARSE)
        try:
            if not pa.types.is_map(first.type):
                return vector_rows(_single_rows(first), "vectors")
        except RowError:
            raise
        except InvalidArgumentError:
            pass
        raise RowError("vectors", 0, _no_vector(first.type))

    def _numbers(self, column: int, place: int) -> Any:
        values = self.whole_values(column)
        if _kind(values[:0]) not in NUMBER_KINDS:
            raise CellError(0, place, f"its type, {shown(values.type)}, is not a number")
        if values.null_count:
            raise CellError(pc.index(values.is_null(), True).as_py(), place, "a number is missing")
        return (
            values.cast(pa.float64()) if pa.types.is_decimal(values.type) else values
        ).to_numpy()


def _first_filled(lists: Any) -> int:
    return int(pc.index(pc.greater(lists.value_lengths(), 0), True).as_py())


def _no_vector(kind: Any) -> str:
    problem = f"its type, {shown(kind)}, is not a list of numbers"
    if pa.types.is_map(kind):
        return f"{problem}: {SPARSE}"
    if _is_binary(kind):
        return f"{problem}. Bytes do not say what they pack: unpack them with numpy.frombuffer"
    return problem
