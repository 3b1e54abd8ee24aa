"""A small file cannot cost much, however far it unpacks."""

import gzip
import json
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from variegate.readers.tables import errors
from variegate.readers.tables.stored import StoredFile
from variegate.readers.tables.text import TextFile

from .samples import read, refusal, save, save_parquet

MANY = 2**21
SELLER = {"colors": {"seller": None}}


@pytest.fixture
def low_limit(monkeypatch):
    monkeypatch.setattr(errors, "FREE_BYTES", 2**18)


@contextmanager
def arrow_memory_under(limit):
    before = pa.default_memory_pool()
    _pools.append(pa.proxy_memory_pool(before))
    pa.set_memory_pool(_pools[-1])
    try:
        yield
    finally:
        pa.set_memory_pool(before)
    assert _pools[-1].max_memory() < limit


_pools = []  # A pool must outlive all that it gave out.


def save_zstd(name, content):
    return save(name, pa.compress(content, "zstd", asbytes=True))


def save_feather(name, columns, compression="zstd"):
    table = pa.table(columns)
    with pa.ipc.new_file(
        name, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)
    ) as file:
        file.write_table(table)
    return name


def zeros(rows, length):
    return pa.FixedSizeListArray.from_arrays(np.zeros(rows * length, "f4"), length)


@pytest.mark.parametrize("empty", [b"\n", b"\r\n", b" ,\n"])
def test_empty_lines_are_passed_over_in_bulk(empty):
    start = b'id,embedding\n1,"[1,2]"\n' + empty * 2**19
    save("a.csv.gz", gzip.compress(start, compresslevel=1))
    assert read("a.csv.gz").vectors.tolist() == [[1, 2]]
    assert len(list(TextFile(StoredFile(Path("a.csv.gz")), None).lines(","))) < 2**15
    assert f"line {2**19 + 3}" in refusal(save("b.csv", start + b"2,x\n"))


def save_hdf5_zeros(name):
    with h5py.File(name, "w") as file:
        file.create_dataset(
            "v", data=np.zeros((MANY, 4), "f4"), chunks=(MANY, 4), compression="gzip"
        )
    return name


@pytest.mark.parametrize(
    "write",
    [
        lambda: save_zstd("rows.csv.zst", b"1,2\n" * MANY),
        lambda: save_zstd("headers.csv.zst", b"v\n" + b"1 2\n" * 99 + b"v\n" * MANY),
        lambda: save_zstd("quotes.csv.zst", b"v\n1 2\n" + b'""\n' * MANY),
        lambda: save_zstd("spaces.json.zst", b" " * MANY),
        lambda: save_zstd("lists.json.zst", b"[]" * 2**16),
        lambda: save_zstd("nested.json.zst", b'{"v": [1], "a": [' + b"{}," * 2**15 + b"{}]}"),
        lambda: save_zstd("a.fbin.zst", bytes(MANY)),
        lambda: save_parquet("rows.parquet", {"v": zeros(2**18, 1)}),
        lambda: save_parquet("long.parquet", {"v": zeros(1, MANY)}),
        lambda: save_feather("a.feather", {"v": zeros(1, MANY)}),
        lambda: np.savez_compressed("a.npz", v=np.zeros((MANY, 4), "f4")) or "a.npz",
        lambda: save_hdf5_zeros("a.h5"),
    ],
)
def test_what_unpacks_too_far_is_refused(write, low_limit):
    assert "unpack to more than the limit" in refusal(write())


@pytest.mark.parametrize("kind", ["parquet", "prefixes", "categorical", "feather", "views"])
def test_one_long_value_is_not_copied_for_every_row(kind, monkeypatch):
    monkeypatch.setattr(errors, "FREE_BYTES", 2**24)
    long = pa.DictionaryArray.from_arrays(np.zeros(400, "i4"), ["x" * 2**20])
    if kind == "views":
        _, view, data = pa.array(["x" * 2**20], pa.string_view()).buffers()
        views = pa.py_buffer(view.to_pybytes()[:16] * 400)
        long = pa.Array.from_buffers(pa.string_view(), 400, [None, views, data])
    columns = {"seller": long, "v": zeros(400, 2)}
    if kind in ("feather", "views"):
        save_feather("a", columns)
    else:
        options = {"compression": "zstd", "dictionary_pagesize_limit": 2**24}
        if kind == "prefixes":
            columns = {"seller": ["x" * 2**20] * 100, "v": zeros(100, 2)}
            options |= {"use_dictionary": False, "column_encoding": {"seller": "DELTA_BYTE_ARRAY"}}
        save_parquet(
            "a", columns, store_schema=kind == "categorical", write_statistics=False, **options
        )
    with arrow_memory_under(96 * 2**20):
        assert "has 1,048,576 characters; the limit is 16,384" in refusal("a", **SELLER)
        assert "unpack to more than" in refusal("a", payloads={"seller": None})


def test_a_side_file_is_not_read_far_past_the_sources_end():
    np.save("v.npy", np.ones((2, 2)))
    pd.DataFrame({"seller": np.zeros(2**18, "i1")}).to_parquet("s.parquet")
    assert "has over 16,384 rows" in refusal("v.npy", colors={"seller": "s.parquet"})


def test_a_long_key_is_not_repeated_for_each_key_under_it():
    record = {"v": [1, 2], "k" * 2**16: dict.fromkeys(range(2**12), "")}
    save("a.json", json.dumps(record))
    tracemalloc.start()
    try:
        assert read("a.json").vectors.tolist() == [[1, 2]]
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()
