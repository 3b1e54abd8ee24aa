"""The Parquet file that `variegate export` writes. Its metadata stands for a build's flags."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from variegate.common.errors import VariegateError
from variegate.common.info import IndexInfo
from variegate.common.items import Items
from variegate.readers.tables.table import name_key

_KEY = b"variegate"
_TYPES = {
    "colors": pa.large_string(),
    "numbers": pa.float64(),
    "tags": pa.large_list(pa.large_string()),
    "payloads": pa.large_string(),
}
_TEXTS = ("id", "vector", "diversity_vectors", "metric", "diversity_metric", "model", "precision")
_GROUP_BYTES = 2**24


def stated_request(schema: Any) -> dict[str, Any]:
    """Arguments of a `Request`, if the schema is an export's. None of them can name a file."""
    stated = json.loads((schema.metadata or {}).get(_KEY, "{}"))
    request: dict[str, Any] = {name: str(stated[name]) for name in _TEXTS if name in stated}
    columns = [request[name] for name in _TEXTS[:3] if name in request]
    for kind in _TYPES.keys() & stated:
        # Another program may have dropped columns and kept the metadata.
        request[kind] = dict.fromkeys(name for name in stated[kind] if name in schema.names)
    return request if "id" in request and set(columns) <= set(schema.names) else {}


def _schema(info: IndexInfo) -> Any:
    fields = info.names_by_kind()
    types = {name: _TYPES[kind] for kind, names in fields.items() for name in names}
    own = {
        "id": pa.large_string() if info.text_ids else pa.int64(),
        "vector": pa.list_(pa.type_for_alias(info.dtype), info.dimension),
    }
    if info.diversity_dimension:
        own["diversity_vectors"] = pa.list_(pa.float32(), info.diversity_dimension)
    names, taken = {}, set(map(name_key, types))
    for role in own:
        names[role] = role
        while name_key(names[role]) in taken:
            names[role] = f"item_{names[role]}"
    stated = {**names, **fields, **{name: getattr(info, name) for name in _TEXTS[3:]}}
    stated |= {"model": info.model} if info.model else {}
    return pa.schema({names[role]: own[role] for role in own} | types, {_KEY: json.dumps(stated)})


def _record_batch(items: Items, schema: Any) -> Any:
    columns = [items.ids if items.keys is None else items.keys]
    for vectors in (items.vectors, items.diversity_vectors):
        if vectors is not None:
            numbers = pa.array(vectors.ravel()).cast(schema.types[len(columns)].value_type)
            columns.append(pa.FixedSizeListArray.from_arrays(numbers, vectors.shape[1]))
    if set(items.fields) != set(schema.names[len(columns) :]):
        raise VariegateError("a field was added or dropped during the export: run it again")
    columns += map(items.fields.__getitem__, schema.names[len(columns) :])
    return pa.record_batch(columns, schema=schema)


def write_export(path: Path, info: IndexInfo, batches: Iterable[Items]) -> int:
    """Returns the count of items. The file appears only once it is whole and on the disk."""
    schema, draft = _schema(info), path.with_name(f".{path.name}.{os.getpid()}.part")
    count, size, group = 0, 0, []
    try:
        with draft.open("xb") as file:
            # A dictionary could pack repeated values beyond what a reader agrees to unpack.
            with pq.ParquetWriter(
                file, schema, use_dictionary=False, write_page_checksum=True
            ) as out:
                for items in batches:
                    group.append(_record_batch(items, schema))
                    count, size = count + len(items), size + group[-1].nbytes
                    if size > _GROUP_BYTES:
                        out.write_table(pa.Table.from_batches(group))
                        size, group = 0, []
                if group:
                    out.write_table(pa.Table.from_batches(group))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return count
