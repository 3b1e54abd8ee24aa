"""JSON records as a table. A nested key is a column such as `metadata.seller`."""

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError
from variegate.core.items.columns import vector_rows
from variegate.readers.cell_values import NumberParser, kind_of_column, parse_vectors
from variegate.readers.json_values import json_values
from variegate.readers.table import (
    BATCH_BYTES,
    BATCH_ROWS,
    MAX_COLUMNS,
    Batch,
    Kind,
    Table,
    name_key,
)
from variegate.readers.text import TextFile, tidy

_SAMPLE_RECORDS = 60
_MAX_NESTING = 8

Record = dict[str, Any]


class JsonTable(Table):
    is_text = True

    def __init__(self, path: Path, encoding: str | None, *, of_vectors: bool) -> None:
        self.path = path
        self._file = TextFile(path, encoding)
        self._of_vectors = of_vectors
        self.byte_count = self._file.byte_count
        sample = [record for _, _, record in islice(self._records(), _SAMPLE_RECORDS)]
        if not sample:
            raise self.error("holds no rows")
        self.names, self.kinds = [], []
        self._add_names(sample)
        self.kinds = [kind_of_column(_values(sample, name)) for name in self.names]

    def column(self, name: str) -> int:
        # A key that most records leave out may first occur anywhere in the file.
        if self.find(name) is None:
            self._add_names(record for _, _, record in self._records())
        return super().column(name)

    def _add_names(self, records: Iterable[Record]) -> None:
        seen, keys = set(self.names), set(map(name_key, self.names))
        for record in records:
            new = [name for name in record if name not in seen]
            seen.update(new)
            # Another spelling in another record is the same column; in the same record it is not.
            self.names += [name for name in new if name_key(name) not in keys]
            keys.update(map(name_key, new))
            if len(seen) > MAX_COLUMNS:
                raise self.error(f"the records have over {MAX_COLUMNS:,} different keys")
        self.kinds += [Kind.OTHER] * (len(self.names) - len(self.kinds))

    def _records(self) -> Iterator[tuple[int, int, Record]]:
        values = json_values(self._file, of_vectors=self._of_vectors)
        first = list(islice(values, 2))
        if len(first) == 1 and (inner := _unwrapped(first[0][2])):
            line, length, _ = first[0]
            first = [(line, length // len(inner), value) for value in inner]
        for line, length, value in chain(first, values):
            yield line, length, _flat(value) if isinstance(value, dict) else {"": value}

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        parser = NumberParser()
        records: list[Record] = []
        lines: list[int] = []
        size = 0
        for line, length, record in self._records():
            records.append(record)
            lines.append(line)
            size += length
            if size > BATCH_BYTES or len(records) == BATCH_ROWS:
                yield _Records(self.names, records, lines, parser, self._file.bytes_done)
                records, lines, size = [], [], 0
        yield _Records(self.names, records, lines, parser, self.byte_count)


def _unwrapped(document: Any) -> list[Any] | None:
    """The records of a file that is one object: `{"data": [...]}`, or a list or map per column."""
    if not isinstance(document, dict):
        return None
    if any(kind_of_column([value]) == Kind.VECTOR for value in document.values()) and not any(
        isinstance(value, list) and value and isinstance(value[0], list | dict)
        for value in document.values()
    ):
        return None
    columns = {name: value for name, value in document.items() if isinstance(value, list) and value}
    if len(columns) == 1 and isinstance((only := next(iter(columns.values())))[0], dict):
        return only
    if not columns and all(isinstance(value, dict) for value in document.values()):
        labels: Any = next(iter(document.values()), {}).keys()
        if all(map(str.isdecimal, labels)) and all(v.keys() == labels for v in document.values()):
            columns = {name: [value[at] for at in labels] for name, value in document.items()}
    nested = [len(column) for column in columns.values() if isinstance(column[0], list)]
    if not nested:
        return None
    columns = {name: column for name, column in columns.items() if len(column) == nested[0]}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _flat(record: Record, depth: int = 0) -> Record:
    if dict not in map(type, record.values()) or depth == _MAX_NESTING:
        return record
    flat: Record = {}
    for name, value in record.items():
        if isinstance(value, dict) and value:
            flat |= {f"{name}.{key}": inner for key, inner in _flat(value, depth + 1).items()}
        else:
            flat[name] = value
    return flat


def _values(records: list[Record], name: str) -> list[Any]:
    try:
        return [record[name] for record in records]
    except KeyError:
        key = name_key(name)
        names = dict.fromkeys(chain([name], chain.from_iterable(records)))
        spellings = [other for other in names if name_key(other) == key]
        return [next((record[s] for s in spellings if s in record), None) for record in records]


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else "" if value is None else json.dumps(value)


class _Records(Batch):
    def __init__(
        self,
        names: list[str],
        records: list[Record],
        lines: list[int],
        parser: NumberParser,
        bytes_done: int,
    ) -> None:
        self._names, self._records, self._lines, self._parser = names, records, lines, parser
        self.length, self.bytes_done = len(records), bytes_done

    def values(self, column: int) -> list[Any]:
        return tidy(_values(self._records, self._names[column]))

    def vectors(self, columns: Sequence[int]) -> NDArray[Any]:
        values = [_values(self._records, self._names[column]) for column in columns]
        if len(columns) > 1:
            cells = chain.from_iterable(zip(*values, strict=True))
            return self._parser.parse(list(map(_as_text, cells)), len(columns))
        try:
            if all(type(vector) is list for vector in values[0]):
                vectors = vector_rows(values[0], "vectors")
                # NumPy reads true and false as 1 and 0, so only then can there be any.
                suspects = ((vectors == 0) | (vectors == 1)).any(axis=1).nonzero()[0]
                if not any(bool in map(type, values[0][row]) for row in suspects):
                    return vectors
        except InvalidArgumentError:
            pass  # As text, numbers in quotes are read, and anything else is named in the error.
        return parse_vectors(list(map(_as_text, values[0])))

    def origin(self, row: int) -> str:
        return f"line {self._lines[row]}"
