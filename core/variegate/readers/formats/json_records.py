"""JSON records as a table. A nested key is a column such as `metadata.seller`."""

import json
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, islice
from typing import Any

from numpy.typing import NDArray

from variegate.common.columns import RowError
from variegate.common.errors import InvalidArgumentError
from variegate.core.items.columns import vector_rows
from variegate.readers.formats.json_values import json_values
from variegate.readers.formats.restricts import RESTRICTS, restrict_columns
from variegate.readers.tables.cell_values import (
    NumberParser,
    kind_of_column,
    parse_vectors,
    single_row,
    sparse_places,
)
from variegate.readers.tables.errors import SPARSE, no_rows
from variegate.readers.tables.table import (
    BATCH_BYTES,
    MAX_COLUMNS,
    MAX_NAME_LENGTH,
    Batch,
    Kind,
    Table,
    TextBatch,
    name_key,
)
from variegate.readers.tables.text import TextFile, tidy

_SAMPLE_RECORDS = 60
_MAX_NESTING = 8

Record = dict[str, Any]


class JsonTable(Table):
    is_text = True

    def __init__(self, file: TextFile, *, of_vectors: bool) -> None:
        self._file, self.path, self.byte_count = file, file.path, file.stored.size
        self._of_vectors = of_vectors
        sample: list[Record] = []
        size = 0
        for _, length, record in islice(self._records(), _SAMPLE_RECORDS):
            sample.append(record)
            if (size := size + length) > BATCH_BYTES:
                break
        if not sample:
            raise no_rows(self.path)
        self.names, self.kinds = [], []
        self._add_names(sample)
        first = _Records(self, sample, [], 0)
        self.kinds = [kind_of_column(first.whole_values(at)) for at in range(len(self.names))]

    def column_of_part(self, name: str) -> int:
        # Writers leave out a key that has no value, perhaps from a whole part.
        self._add_names([{name: None}])
        return self.names.index(name) if name in self.names else super().column(name)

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
            line = first[0][0]
            yield from ((line, 0, _as_record(value)) for value in inner)
            return
        for line, length, value in chain(first, values):
            yield line, length, _as_record(value)

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        self.parser = NumberParser()
        rows = ((line, size + 8 * len(columns), one) for line, size, one in self._records())
        return _Records.cut(self, self._file.stored, rows)


def _unwrapped(document: Any) -> Iterable[Any] | None:
    """The records of a file that is one object: `{"data": [...]}`, or a list or map per column."""
    if not isinstance(document, dict):
        return None
    names, rows = document.get("columns"), document.get("data")  # pandas's orient="split"
    if isinstance(names, list) and isinstance(rows, list) and set(map(type, rows)) == {list}:
        return (dict(zip(map(str, names), row, strict=False)) for row in rows)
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
        is_numbered = bool(labels) and all(map(str.isdecimal, labels))
        if is_numbered and all(v.keys() == labels for v in document.values()):
            columns = {name: [value[at] for at in labels] for name, value in document.items()}
    nested = [len(column) for column in columns.values() if isinstance(column[0], list)]
    if not nested:
        return None
    columns = {name: column for name, column in columns.items() if len(column) == nested[0]}
    return (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


def _as_record(value: Any) -> Record:
    return _flat(value) if isinstance(value, dict) else {"": value}


def _flat(record: Record, depth: int = 0) -> Record:
    """Objects become a column for each key, and lists of objects a column of lists for each."""
    if {dict, list}.isdisjoint(map(type, record.values())):
        return record
    flat: Record = {}
    for name, value in record.items():
        kind = type(value)
        if kind not in (dict, list) or not value or (kind is list and type(value[0]) is not dict):
            flat[name] = value
        elif kind is list and name_key(name) in RESTRICTS:
            flat |= restrict_columns(name, value, record)
        elif depth == _MAX_NESTING or len(name) > MAX_NAME_LENGTH:
            flat[name] = value
        else:
            inner = _flat(value, depth + 1) if kind is dict else _by_key(value, depth + 1)
            flat |= {f"{name}.{key}": one for key, one in inner.items()}
    return flat


def _by_key(objects: list[Any], depth: int) -> Record:
    lists: dict[str, list[Any]] = {}
    for one in objects:
        for key, value in _flat(one, depth).items() if isinstance(one, dict) else ():
            lists.setdefault(key, []).append(value)
    # As a tuple, the prices of an item's offers do not pass for a vector.
    return {key: own if type(own[0]) is list else tuple(own) for key, own in lists.items()}


def _is_list(value: Any) -> bool:
    return type(value) in (list, tuple)


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else "" if value is None else json.dumps(value)


class _Records(TextBatch):
    def values(self, column: int) -> list[Any]:
        # Vertex AI's restricts, for one, keep a single value in a list.
        values = self.whole_values(column)
        return tidy([next(iter(v), None) if _is_list(v) and len(v) < 2 else v for v in values])

    def whole_values(self, column: int) -> list[Any]:
        name = self.table.names[column]
        try:
            return [record[name] for record in self.rows]
        except KeyError:
            keys = self._keys(name)
            return [record.get(key) for record, key in zip(self.rows, keys, strict=True)]

    def unstated(self, column: int) -> list[int]:
        name = self.table.names[column]
        # A null object states that all its keys have no value.
        parents = [name[:at] for at, letter in enumerate(name) if letter == "."]
        return [
            row
            for row, key in enumerate(self._keys(name))
            if key is None and all(self.rows[row].get(one, "") is not None for one in parents)
        ]

    def _keys(self, name: str) -> list[str | None]:
        """How each record spells `name`, if it has it."""
        spellings = self._spellings.get(name_key(name), set())
        return [
            name if name in record else min(record.keys() & spellings, default=None)
            for record in self.rows
        ]

    @cached_property
    def _spellings(self) -> dict[str, set[str]]:
        spellings: dict[str, set[str]] = {}
        for name in set(chain.from_iterable(self.rows)):
            spellings.setdefault(name_key(name), set()).add(name)
        return spellings

    def vectors(self, columns: Sequence[int]) -> NDArray[Any]:
        values = [list(map(single_row, self.whole_values(column))) for column in columns]
        if len(columns) > 1:
            cells = chain.from_iterable(zip(*values, strict=True))
            parser: NumberParser = self.table.parser
            return parser.parse(list(map(_as_text, cells)), len(columns))
        # Spark chooses between dense and sparse row by row.
        places = sparse_places(self.table.names[columns[0]])
        if sparse := [row for row, record in enumerate(self.rows) if record.get(places)]:
            raise RowError("vectors", sparse[0], SPARSE)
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
