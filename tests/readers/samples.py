"""One small catalogue, and ways to save it and read it back."""

import csv
import io
import json
import struct
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from variegate.common.errors import InvalidArgumentError
from variegate.readers import Request, TextOptions, read_items

IDS = [101, 2**53 + 1, -3, 2**63 - 1, 105, 106]
BRANDS = ["Café Noir", "Acme", 'Müller, "Söhne"', "Acme", "", "007"]
VECTORS = np.arange(24, dtype=np.float32).reshape(6, 4) * 0.375 - 1.0625
RECORDS = [
    {"id": one, "brand": brand, "embedding": vector}
    for one, brand, vector in zip(IDS, BRANDS, VECTORS.tolist(), strict=True)
]
CELL_ROWS = [["id", "brand", "embedding"], *(list(record.values()) for record in RECORDS)]
WIDE_ROWS = [
    ["id", "brand", "d0", "d1", "d2", "d3"],
    *([one, brand, *vector] for one, brand, vector in CELL_ROWS[1:]),
]


def save(name, content):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def as_csv(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return text.getvalue()


def as_jsonl(records):
    return "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records)


def as_bin(vectors):
    return struct.pack("<II", *vectors.shape) + vectors.tobytes()


def as_vecs(vectors):
    return b"".join(struct.pack("<i", len(row)) + row.tobytes() for row in vectors)


def save_parquet(name, columns, **options):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), name, **options)
    return name


def save_hdf5(name, attributes=(), **arrays):
    with h5py.File(name, "w") as file:
        file.update(arrays)
        file.attrs.update(attributes)
    return name


def read(source, *, encoding=None, delimiter=None, header=None, **request):
    text = TextOptions(encoding, delimiter, header)
    paths = list(map(Path, source)) if isinstance(source, list) else Path(source)
    return read_items(Request(paths, text=text, **request))


def labels(column):
    return [column.labels[code] for code in column.codes]


def assert_is_catalog(source, **request):
    items = read(source, **{"id": "id", "colors": {"brand": None}, **request})
    assert items.vectors.dtype == np.float32
    assert items.vectors.tolist() == VECTORS.tolist()
    assert items.ids.tolist() == IDS
    assert labels(items.colors["brand"]) == BRANDS
    return items


def refusal(source, **request):
    with pytest.raises(InvalidArgumentError) as caught:
        read(source, **request)
    return str(caught.value)
