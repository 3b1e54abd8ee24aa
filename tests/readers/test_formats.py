import gzip
import json
import struct
import tracemalloc
from decimal import Decimal

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from variegate.common.errors import InvalidArgumentError
from variegate.readers import read_queries, read_truth, read_vectors
from variegate.readers.formats import json_values

from .samples import (
    BRANDS,
    IDS,
    RECORDS,
    VECTORS,
    as_bin,
    as_jsonl,
    as_vecs,
    assert_is_catalog,
    labels,
    read,
    refusal,
    save,
    save_hdf5,
    save_parquet,
)

ROWS = VECTORS.tolist()
COLUMNS = {"id": IDS, "brand": BRANDS, "embedding": ROWS}


@pytest.mark.parametrize(
    "vectors",
    [
        pa.array(ROWS),
        pa.array(ROWS, pa.large_list(pa.float32())),
        pa.FixedSizeListArray.from_arrays(pa.array(VECTORS.astype(np.float16).ravel()), 4),
        pa.FixedShapeTensorArray.from_numpy_ndarray(VECTORS),
        pa.array([list(map(Decimal, row)) for row in ROWS]),
        pa.array(map(str, ROWS)),
        pa.array([{"values": row} for row in ROWS]),
    ],
    ids=lambda vectors: str(vectors.type)[:24],
)
def test_parquet_vector_types(vectors):
    brands = pa.array([brand or None for brand in BRANDS]).dictionary_encode()
    tags = [list(range(length)) for length in range(6)]
    columns = {"id": IDS, "Brand": brands, "v": vectors, "tags": tags}
    assert_is_catalog(save_parquet("items.parquet", columns, row_group_size=4))


def test_parquet_from_pandas_and_polars():
    pd.DataFrame(VECTORS).rename(columns=str).assign(id=IDS, brand=BRANDS).to_parquet("wide.pq")
    assert_is_catalog("wide.pq")
    pl.DataFrame(COLUMNS, schema_overrides={"brand": pl.Categorical}).write_parquet("no-extension")
    assert_is_catalog("no-extension")


def test_parquet_keeps_8_bit_vectors_text_ids_and_integer_colours():
    columns = {"id": ["1", "2"], "s": [7.0, np.nan], "v": pa.array([[1], [2]], pa.list_(pa.int8()))}
    items = read(save_parquet("items.parquet", columns), id="id", colors={"s": None})
    assert (items.vectors.dtype, items.ids) == (np.int8, ["1", "2"])
    assert labels(items.colors["s"]) == ["7", ""]


def test_a_parquet_folder_is_read_in_counting_order():
    table = pa.table(COLUMNS)
    for name, start, length in [("part-1", 0, 0), ("part-2", 0, 2), ("part-10", 2, 4)]:
        save_parquet(f"items/{name}.parquet", table.slice(start, length))
    save("items/_SUCCESS", "")
    save("items/README.md", "About")
    save_parquet("items/_temporary/part-0.parquet", table)
    assert_is_catalog("items")
    save_parquet("items/part-11.parquet", {"embedding": [[1.0] * 4, None]})
    assert "row 7 (row 1 of part-11.parquet), column 'embedding'" in refusal("items")
    assert "part-11.parquet: lacks the column 'id'" in refusal("items", id="id")


def test_partition_folders_are_a_column():
    for row, seller in enumerate(["007", "A%2FB", "__HIVE_DEFAULT_PARTITION__"]):
        save_parquet(f"items/seller={seller}/0.parquet", {"v": [ROWS[row]]})
    assert labels(read("items", colors={"seller": None}).colors["seller"]) == ["007", "A/B", ""]


@pytest.mark.parametrize(
    ("vectors", "problem"),
    [
        ([[1.0, 2.0], None], "row 1, column 'v': the vector is missing"),
        ([[1.0, 2.0], [1.0, None]], "row 1, column 'v': a number in the vector is missing"),
        ([[1.0, 2.0], [1.0]], "row 1, column 'v': the vector has 1 numbers, but the first has 2"),
        ([[0.5] * 16_385], "16,384"),
        ([b"ab"], "is not a list of numbers"),
    ],
)
def test_bad_parquet_vectors(vectors, problem):
    assert problem in refusal(save_parquet("items.parquet", {"v": vectors}), vector="v")


JSON_FORMS = {
    "lines": as_jsonl(RECORDS),
    "lines with gaps": "\n" + as_jsonl(RECORDS).replace("\n", "\r\n \r\n"),
    "array": json.dumps(RECORDS),
    "indented": json.dumps(RECORDS, indent=2).encode("utf-16"),
    "gzip": gzip.compress(as_jsonl(RECORDS).encode()),
    "wrapped": json.dumps({"model": "m", "data": RECORDS}),
    "columns": json.dumps(COLUMNS),
    "pandas": pd.DataFrame(COLUMNS).to_json(),
    "vector as text": as_jsonl({**one, "embedding": str(one["embedding"])} for one in RECORDS),
    "keys in two cases": as_jsonl(RECORDS).replace("brand", "Brand", 2),
    "key left out": as_jsonl({k: v for k, v in one.items() if v} for one in RECORDS),
}


@pytest.mark.parametrize("block", [7, 2**20])
@pytest.mark.parametrize("form", JSON_FORMS)
def test_json_forms(form, block, monkeypatch):
    monkeypatch.setattr(json_values, "_BLOCK", block)
    assert_is_catalog(save("items.json", JSON_FORMS[form]))


def test_json_keys_may_be_nested_or_first_occur_late():
    records = [{"v": [1, 2]}] * 99 + [{"v": [1, 2], "meta": {"seller": 7}}]
    items = read(save("items.jsonl", as_jsonl(records)), colors={"seller": "meta.seller"})
    assert labels(items.colors["seller"]) == [""] * 99 + ["7"]


@pytest.mark.parametrize("text", ["[1, 2.5]", "[[1, 2.5]]", '{"v": [1, 2.5], "tags": ["a"]}'])
def test_one_json_query(text):
    assert read_queries(save("query.json", text)).tolist() == [[1, 2.5]]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ('{"v": [1, 2]}\n{"v": [1, 2}\n{"v": [1, 2]}\n', "line 2: not valid JSON"),
        ('[{"v": [1, 2]},\n{"v": [1, 2]}', "line 2: not valid JSON, or cut off"),
        ('{"v": [1, 2]}\n{"v": [2, true]}\n', "row 1 (line 2), column 'v': 'true' is not a number"),
        ('{"v": [1, 2]}\n\n{}\n', "row 1 (line 3), column 'v': the vector is missing"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
    ],
)
def test_bad_json(text, problem):
    assert problem in refusal(save("items.jsonl", text))


@pytest.mark.parametrize(
    "array",
    [VECTORS, VECTORS.astype(">f8"), np.asfortranarray(VECTORS), VECTORS.astype("f2")[:, None]],
)
def test_numpy_files(array):
    np.save("items.npy", array)
    assert read_vectors("items.npy").tolist() == ROWS
    np.savez_compressed("items.npz", id=IDS, brand=BRANDS, x=array, unused=np.array([{}]))
    assert_is_catalog("items.npz")


def test_pickles_are_never_loaded():
    np.save("items.npy", np.array([[1], [1, 2]], object))
    assert "pickled" in refusal("items.npy")


def test_hdf5():
    neighbors = np.array([[2, 1], [0, -1]], np.int32)
    arrays = {"train": VECTORS, "test": VECTORS[:2], "neighbors": neighbors}
    save_hdf5("set.hdf5", {"distance": "angular"}, id=IDS, brand=BRANDS, **arrays)
    assert assert_is_catalog("set.hdf5").metric == "cosine"
    assert read("set.hdf5", metric="l2").metric == "l2"
    assert read_queries("set.hdf5").tolist() == ROWS[:2]
    assert read_truth("set.hdf5").tolist() == neighbors.tolist()
    assert "'test' has 2 rows, but 'train' has 6" in refusal("set.hdf5", diversity_vectors="test")


@pytest.mark.parametrize("chunks", [None, (100, 8)])
def test_hdf5_rows_that_were_never_written(chunks):
    with h5py.File("set.h5", "w") as file:
        file.create_dataset("train", (10**9, 8), "f4", chunks=chunks)
    assert "but 0 were written" in refusal("set.h5")


@pytest.mark.parametrize(
    ("suffix", "encode", "stored", "kept"),
    [
        ("fbin", as_bin, "f4", "f4"),
        ("u8bin", as_bin, "u1", "u1"),
        ("i8bin", as_bin, "i1", "i1"),
        ("FVECS", as_vecs, "f4", "f4"),
        ("bvecs", as_vecs, "u1", "u1"),
        ("ivecs", as_vecs, "i4", "f4"),
    ],
)
def test_raw_formats(suffix, encode, stored, kept):
    vectors = (np.arange(15).reshape(5, 3) * 17).astype(stored)
    found = read_vectors(save(f"items.{suffix}", encode(vectors)))
    assert (found.dtype, found.tolist()) == (kept, vectors.tolist())


@pytest.mark.parametrize(
    ("name", "content", "problems"),
    [
        ("a.fbin", as_vecs(VECTORS), ["bytes, but the file has 120", "fits .fvecs"]),
        ("a.fvecs", as_bin(VECTORS), ["but the file has 104", "fits .fbin"]),
        ("a.u8bin", as_bin(VECTORS), ["take 32 bytes, but the file has 104", "fits .fbin"]),
        ("a.fbin", as_bin(VECTORS)[:-1], ["take 104 bytes, but the file has 103", "cut off"]),
        ("a.fbin", struct.pack("<II", 4 * 10**9, 1), ["16,000,000,008 bytes, but the file has 8"]),
        ("a.fbin", as_bin(VECTORS[:0]), ["holds no rows"]),
        ("a.fbin", b"", ["empty"]),
        ("a.u8bin", as_bin(np.ones((1, 16_385), "u1")), ["16,384"]),
        ("a.fvecs", as_vecs([VECTORS[0], np.ones(9, "f4")]), ["row 1: states 9 numbers"]),
        ("a.fvecs", as_vecs(np.ones((1, 2), "i4")), ["must have a magnitude"]),
        ("a.fbin.gz", gzip.compress(as_bin(VECTORS)[:-1]), ["take 104 bytes"]),
        ("a.dat", as_bin(np.arange(16, dtype="u1").reshape(4, 4)), ["binary data"]),
        ("a.parquet", b"version https://git-lfs.github.com/spec/v1", ["Git LFS pointer"]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_sizes_are_refused_before_any_large_allocation(name, content, problems):
    save(name, content)
    tracemalloc.start()
    try:
        message = refusal(name)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert [problem for problem in [name, *problems] if problem not in message] == []
    assert peak < 2**20


def test_ground_truth():
    ids = np.array([[4, 2**31 - 1], [0, 3]], np.int32)
    expected = [[4, -1], [0, 3]]
    with_distances = as_bin(ids) + np.ones(4, "f4").tobytes()
    for name, content in [
        ("gt", with_distances),
        ("a.ibin", as_bin(ids)),
        ("a.ivecs", as_vecs(ids)),
    ]:
        truth = read_truth(save(name, content))
        assert (truth.dtype, truth.tolist()) == (np.int64, expected)
    with pytest.raises(InvalidArgumentError, match=r"take 40 bytes .* has 39"):
        read_truth(save("gt.bin", with_distances[:-1]))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_large_vectors_are_mapped_and_never_held(dtype):
    vectors = np.random.default_rng(0).random((80_000, 128), np.float32)
    np.save("items.npy", vectors.astype(dtype))
    tracemalloc.start()
    try:
        found = read_vectors("items.npy")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.array_equal(found, vectors)
    assert peak < vectors.nbytes / 3
