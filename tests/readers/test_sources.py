"""Several files, globs, folders and compression."""

import bz2
import gzip
import json
import lzma
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from variegate.readers import read_queries

from .samples import (
    BRANDS,
    CELL_ROWS,
    IDS,
    RECORDS,
    VECTORS,
    WIDE_ROWS,
    as_bin,
    as_csv,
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

TABLE = pa.Table.from_pylist(RECORDS)
FIRST, REST = slice(0, 2), slice(2, 6)


def save_stream(name, rows):
    save(name, b"")
    with pa.ipc.new_stream(name, TABLE.schema) as writer:
        writer.write_table(TABLE[rows], max_chunksize=3)


def arrays(rows):
    return {"id": IDS[rows], "brand": np.char.encode(BRANDS[rows]), "v": VECTORS[rows]}


WRITERS = {
    "parquet": lambda name, rows: save_parquet(name, TABLE[rows]),
    "feather": lambda name, rows: pd.DataFrame(RECORDS[rows]).to_feather(name),
    "ipc": lambda name, rows: pl.DataFrame(RECORDS[rows]).write_ipc(name, compression="zstd"),
    "arrow": save_stream,
    "csv": lambda name, rows: save(name, as_csv([CELL_ROWS[0], *CELL_ROWS[1:][rows]])),
    "tsv": lambda name, rows: save(
        name, as_csv([WIDE_ROWS[0], *WIDE_ROWS[1:][rows]], delimiter="\t")
    ),
    "json": lambda name, rows: save(name, as_jsonl(RECORDS[rows])),
    "npz": lambda name, rows: np.savez(name, **arrays(rows)),
    "h5": lambda name, rows: save_hdf5(name, **arrays(rows)),
}
PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda data: pa.compress(data, "zstd", asbytes=True),
    "lz4": lambda data: pa.compress(data, "lz4", asbytes=True),
    "br": lambda data: pa.compress(data, "brotli", asbytes=True),
}


def pack(name, suffix):
    packed = save(f"{name}.{suffix}", PACKERS[suffix](Path(name).read_bytes()))
    Path(name).unlink()
    return packed


@pytest.mark.parametrize("suffix", WRITERS)
def test_parts_in_any_format(suffix):
    save("export/_SUCCESS", "")
    first, rest = f"export/part-2.{suffix}", f"export/part-10.{suffix}"
    WRITERS[suffix](first, FIRST)
    WRITERS[suffix](rest, REST)
    save(f"export/part-0.{suffix}", "")
    assert_is_catalog([first, rest, "export/_SUCCESS"])
    assert_is_catalog("export/*")
    assert read([rest, first], id="id").ids.tolist() == IDS[REST] + IDS[FIRST]
    pack(rest, "zst")
    assert "read 3 files" in assert_is_catalog("export", scratch=Path()).notes[0]
    assert read_queries("export").tolist() == VECTORS.tolist()


@pytest.mark.parametrize("suffix", PACKERS)
def test_any_compression(suffix):
    WRITERS["csv"]("items.csv", slice(6))
    assert_is_catalog(name := pack("items.csv", suffix))
    assert "cut off" in refusal(save(name, Path(name).read_bytes()[:-6]))
    assert (
        read(pack(save("a.fvecs", as_vecs(VECTORS)), suffix)).vectors.tolist() == VECTORS.tolist()
    )


def test_a_zip_of_one_file_leaves_no_copy_behind():
    np.save("vectors.npy", VECTORS)
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.write("vectors.npy")
    assert read("a.zip", scratch=Path()).vectors.tolist() == VECTORS.tolist()
    pd.DataFrame(RECORDS).to_csv("items.csv.zip", index=False)
    assert_is_catalog("items.csv.zip")
    assert sorted(map(str, Path().iterdir())) == ["a.zip", "items.csv.zip", "vectors.npy"]


def test_parts_of_vectors_beside_parts_of_fields():
    for part, rows in enumerate([FIRST, REST]):
        save(f"vectors/emb_{part}.fbin", as_bin(VECTORS[rows]))
        save_parquet(f"meta/meta_{part}.parquet", {"sku": IDS[rows], "maker": BRANDS[rows]})
    assert_is_catalog("vectors", id="meta", colors={"brand": "meta/*.parquet:maker"})


def test_parts_may_differ_in_order_header_and_keys():
    save("a.csv", as_csv(WIDE_ROWS[:3]))
    save("b.csv", as_csv([row[::-1] for row in [WIDE_ROWS[0], WIDE_ROWS[3]]]))
    save("c.csv", as_csv(WIDE_ROWS[:1]))
    save("d.csv", as_csv(WIDE_ROWS[4:]))
    assert_is_catalog("?.csv")
    for part, record in enumerate([{}, {"seller": "a"}, {}]):
        save(f"{part}.json", as_jsonl([{"v": [1, 2], **record}]))
    assert labels(read("*.json", colors={"seller": None}).colors["seller"]) == ["", "a", ""]


def test_a_part_with_other_dimensions_is_refused():
    save("0.csv", "d0,d1\n1,2\n")
    assert "has the column 'd2'" in refusal(["0.csv", save("1.csv", "d0,d1,d2\n1,2,3\n")])
    assert "has 3 columns" in refusal([save("2.csv", "5,2\n"), save("3.csv", "5,2,3\n")])
    message = refusal(["0.csv", save("4.csv", "d0,d1\n1,2\n3,x\n")])
    assert "row 2 (line 3 of 4.csv), column 'd1'" in message


def test_a_saved_hugging_face_data_set():
    def save_split(folder):
        names = ["data-00000-of-00002.arrow", "data-00001-of-00002.arrow"]
        for name, rows in zip([*names, "cache-1f.arrow"], [FIRST, REST, REST], strict=True):
            save_stream(f"{folder}/{name}", rows)
        save(f"{folder}/state.json", json.dumps({"_data_files": [{"filename": n} for n in names]}))
        save(f"{folder}/dataset_info.json", "{}")

    save_split("ads/live")
    save("ads/dataset_dict.json", '{"splits": ["live"]}')
    assert_is_catalog("ads")
    save_split("ads/paused")
    assert "'live/data', 'paused/data'" in refusal("ads")
    assert_is_catalog("ads/paused")


@pytest.mark.parametrize(
    ("names", "problem"),
    [
        ("d/train-00000-of-00001 d/test-00000-of-00001", "as in 'ads/d/train-*.parquet'"),
        ("en-0-of-1 de-0-of-1", "'de', 'en'"),
        ("train/0 test/0", "'test', 'train'"),
        ("split=a/0 split=b/0", "'split=a', 'split=b'"),
        ("items/part-0 users/part-0", "'items', 'users'"),
        ("v1/0 v2/0", "'v1', 'v2'"),
        ("base query", "'base', 'query'"),
        ("ads ads_old", "'ads.parquet', 'old'"),
        ("ads ads(1)", "'ads.parquet', '(1)'"),
        ("img_0 text_0", "several series"),
        ("p-0-of-3 p-2-of-3", "2 of 3 parts"),
        ("p-0-of-1 p-0-of-2 p-1-of-2", "several exports"),
    ],
)
def test_a_folder_that_may_hold_more_than_one_table(names, problem):
    paths = [save_parquet(f"ads/{name}.parquet", TABLE[:1]) for name in names.split()]
    assert problem in refusal("ads")
    assert len(read(paths).vectors) == len(paths)


@pytest.mark.parametrize(
    "names",
    [
        "us de",
        "2024/12/a 2025/01/b",
        "type=test/0 type=train/0",
        "part-0-0fe1a2b3-c000.snappy part-1-f3c4d5e6-c000.snappy",
        "0a1b2c3d4e5f-0 fa1b2c3d4e5f-0",
    ],
)
def test_a_folder_that_holds_one_table(names):
    for name, rows in zip(sorted(names.split()), [FIRST, REST], strict=True):
        save_parquet(f"ads/{name}.parquet", TABLE[rows])
    save("ads/notes.txt", "1 2 3 4")
    assert "left out 'notes.txt'" in assert_is_catalog("ads").notes[0]


def test_other_tables_formats_and_copies_in_a_folder():
    save_parquet("a/ads.parquet", TABLE)
    save_parquet("a/users.parquet", TABLE.drop_columns("brand"))
    assert "'ads.parquet' and 'users.parquet' have different columns" in refusal("a")
    save("a/ads.csv", as_csv(CELL_ROWS))
    assert "several formats" in refusal("a")
    save("b/0.csv.gz", gzip.compress(Path(save("b/0.csv", as_csv(CELL_ROWS))).read_bytes()))
    assert "'0.csv' twice" in refusal("b")
    assert "is given twice" in refusal(["b/0.csv", "b/*.csv"])
    assert "no file matches" in refusal("b/*.json")


@pytest.mark.parametrize(
    ("mark", "name"),
    [
        ("_delta_log/0.json", "Delta"),
        ("metadata/v1.metadata.json", "Iceberg"),
        (".hoodie/a", "Hudi"),
    ],
)
def test_tables_that_keep_old_rows(mark, name):
    save_parquet("lake/ads/data/day=1/0.parquet", TABLE)
    save(f"lake/ads/{mark}", "{}")
    for source in ("lake", "lake/ads", "lake/ads/data", "lake/ads/**/*.parquet"):
        assert f"{name} table" in refusal(source)


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("a.safetensors", b"x", "safetensors.numpy.load_file"),
        ("a.bin", b'\x40\0\0\0\0\0\0\0{"v":', "safetensors.numpy.load_file"),
        ("a.bin", b"\x80\x02\x8a\x0al\xfc\x9cF", "torch.load"),
        ("a.pt", b"PK\x03\x04", "torch.load"),
        ("part-0", b"Obj\x01\x04", "read_avro"),
        ("a.orc", b"ORC\x11\0", "read_orc"),
        ("a.bin", b"100 300\nthe \x01", "word2vec"),
        ("a.db", b"SQLite format 3\0", "export its table"),
        ("a.tar.gz", gzip.compress(b"a" * 257 + b"ustar\0"), "unpack it"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_formats_that_are_not_read_are_named(name, content, advice):
    assert advice in refusal(save(name, content))
