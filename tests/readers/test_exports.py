"""What other tools write, and where a reading could be wrong without looking it."""

import base64

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from .samples import (
    BRANDS,
    IDS,
    RECORDS,
    VECTORS,
    as_csv,
    as_jsonl,
    assert_is_catalog,
    labels,
    read,
    refusal,
    save,
    save_parquet,
)

ROWS = VECTORS.tolist()
SPARK = pa.struct(
    {
        "type": pa.int8(),
        "size": pa.int32(),
        "indices": pa.list_(pa.int32()),
        "values": pa.list_(pa.float64()),
    }
)


@pytest.mark.parametrize("delimiter", "\t,;|")
@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("title_last", [False, True])
def test_stray_quotes_do_not_merge_rows(delimiter, wide, title_last):
    titles = ["title", '"Home sign', "Mug", "Tee", 'Monitor 27"', '"Cap', 'Bag"']
    vectors = [["d0", "d1", "d2", "d3"], *ROWS] if wide else [["v"], *([row] for row in ROWS)]
    rows = [
        [one, *vector, title] if title_last else [one, title, *vector]
        for one, title, vector in zip(["id", *IDS], titles, vectors, strict=True)
    ]
    text = "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
    items = read(save("a.txt", text), id="id", colors={"title": None})
    assert (items.ids.tolist(), items.vectors.tolist()) == (IDS, ROWS)
    assert labels(items.colors["title"]) == titles[1:]


@pytest.mark.parametrize("delimiter", "\t,")
def test_a_cell_may_still_hold_lines(delimiter):
    titles = ["one, two, three\n\nfour", "a\n" + "\n" * 40_000 + "b"]
    rows = [
        ["id", "title", "v"],
        *([n, title, "1 2"] for n, title in enumerate(titles)),
        [2, "", "x"],
    ]
    save("a.csv", as_csv(rows[:-1], delimiter=delimiter))
    assert read("a.csv", payloads={"title": None}).payloads["title"] == titles
    assert "line 40007" in refusal(save("a.csv", as_csv(rows, delimiter=delimiter)))


def test_the_null_of_postgres_is_no_value():
    save("copy.tsv", "1\ta\t2.5\t[1,2]\n2\t\\N\t\\N\t[3,4]\n")
    items = read("copy.tsv", id="1", colors={"seller": "2"}, numbers={"price": "3"})
    assert labels(items.colors["seller"]) == ["a", ""]
    assert np.array_equal(items.numbers["price"], [2.5, np.nan], equal_nan=True)
    assert items.notes == ["copy.tsv: read \\N as no value"]
    assert "the id is missing" in refusal("copy.tsv", id="2")


@pytest.mark.parametrize("place", [1, 3, 5])
def test_a_label_anywhere_in_a_row_with_no_header(place):
    rows = [[one, *row] for one, row in zip(IDS, ROWS, strict=True)]
    save("a.csv", as_csv([*row[:place], "acme", *row[place:]] for row in rows))
    items = read("a.csv", id="1", colors={"seller": str(place + 1)})
    assert (items.vectors.tolist(), labels(items.colors["seller"])) == (ROWS, ["acme"] * 6)


def test_word2vec():
    words = ["</s>", "the", "à\xa0la", "7", '"', "```"]
    lines = [f"{word} {' '.join(map(str, row))} \n" for word, row in zip(words, ROWS, strict=True)]
    items = read(save("words.vec", "6 4\n" + "".join(lines)), id="1")
    assert (items.ids, items.vectors.tolist()) == (words, ROWS)
    assert "states 6 rows, not 5" in refusal(save("cut.vec", "6 4\n" + "".join(lines[:5])), id="1")


@pytest.mark.parametrize("write", ["to_parquet", "to_feather"])
@pytest.mark.parametrize("ids", [pd.RangeIndex(1, 7), pd.RangeIndex(10, -8, -3), pd.Index(IDS)])
def test_the_index_of_pandas_is_a_column(ids, write):
    getattr(pd.DataFrame({"v": ROWS}, index=ids.rename("id")), write)("items")
    assert read("items", id="id").ids.tolist() == list(ids)


def test_pandas_split_json():
    assert_is_catalog(save("a.json", pd.DataFrame(RECORDS).to_json(orient="split")))


@pytest.mark.parametrize("vector", [None, "embedding", "embedding.values"])
def test_spark_vectors(vector):
    dense = [{"type": 1, "values": row} for row in ROWS]
    sparse = {"type": 0, "size": 9, "indices": [1, 3, 5, 7], "values": ROWS[0]}
    save_parquet("a.parquet", {"embedding": pa.array(dense, SPARK)})
    save("a.json", as_jsonl({"embedding": one} for one in dense))
    for name in ("a.parquet", "a.json"):
        assert read(name, vector=vector).vectors.tolist() == ROWS
    for rows in ([sparse], dense * 20 + [sparse]):
        save_parquet("a.parquet", {"embedding": pa.array(rows, SPARK)})
        save("a.json", as_jsonl({"embedding": one} for one in rows))
        for name in ("a.parquet", "a.json"):
            assert "is sparse" in refusal(name, vector=vector)


@pytest.mark.parametrize(
    "vector",
    [
        {"indices": [1, 5], "values": [0.5, 0.25]},
        {"dimensions": [1, 5], "values": [0.5, 0.25]},
        {"3": 0.5, "17": 0.25},
        "{1:0.5,5:0.25}/9",
        "(9,[1,5],[0.5,0.25])",
        "1:0.5 5:0.25",
    ],
    ids=str,
)
@pytest.mark.parametrize("flag", [None, "embedding"])
def test_sparse_vectors_are_named(vector, flag):
    assert "sparse" in refusal(save("a.json", as_jsonl([{"embedding": vector}] * 2)), vector=flag)


def test_a_dense_vector_is_found_beside_a_sparse_one():
    record = {"values": [1, 2], "sparse_values": {"indices": [1, 5], "values": [0.5, 0.25]}}
    assert read(save("a.json", as_jsonl([record] * 2))).vectors.tolist() == [[1, 2]] * 2


@pytest.mark.parametrize(
    ("embedding", "cause"),
    [
        ([row.tobytes() for row in VECTORS], "frombuffer"),
        ([base64.b64encode(row.tobytes()).decode() for row in VECTORS], "base64"),
        (pa.array([[(1, 0.5)]] * 6, pa.map_(pa.int32(), pa.float32())), "sparse"),
        (pa.array([None] * 6, pa.list_(pa.float32())), "missing"),
        ([[[1.0], [2.0]]] * 6, "not a list of numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_list_is_not_taken_for_a_vector_that_cannot_be_read(embedding, cause):
    save_parquet("a.parquet", {"embedding": embedding, "size_cm": [[1, 2, 3]] * 6})
    assert "'embedding' holds no dense list" in refusal("a.parquet")
    assert cause in refusal("a.parquet", vector="embedding")
    assert read("a.parquet", vector="size_cm").vectors.shape == (6, 3)


def test_bytes_of_one_length_may_be_the_vector_whatever_their_name():
    columns = {"clip": [row.tobytes() for row in VECTORS], "size_cm": [[1, 2, 3]] * 6}
    assert "'clip' holds no dense list" in refusal(save_parquet("a.parquet", columns))


def test_a_list_of_objects_gives_lists_that_are_no_vector():
    record = {"v": [1, 2], "offers": [{"price": 1.5, "shop": "a, b"}, {"price": 2.5, "shop": "c"}]}
    items = read(save("a.json", as_jsonl([record] * 2)), tags={"shops": "offers.shop"})
    assert (items.vector_name, items.tags["shops"].lists()[0]) == ("v", ["a, b", "c"])
    assert "is not a colour" in refusal("a.json", colors={"shop": "offers.shop"})


def test_what_is_only_about_the_vector_is_no_rival():
    columns = {
        "embedding_model": ["m"] * 6,
        "has_vector": [True] * 6,
        "features": BRANDS,
        "v": ROWS,
    }
    assert read(save_parquet("a.parquet", columns)).vectors.tolist() == ROWS


def test_openai_batch_output():
    def answer(name, *vectors):
        data = [{"object": "embedding", "index": n, "embedding": v} for n, v in enumerate(vectors)]
        body = {"data": data, "usage": {"prompt_tokens": 5, "total_tokens": 5}}
        return {"id": "b", "custom_id": name, "response": {"status_code": 200, "body": body}}

    answers = [answer(f"sku{n}", row) for n, row in enumerate(ROWS)]
    for count in (1, 6):
        items = read(save("a.jsonl", as_jsonl(answers[:count])), id="custom_id")
        assert (items.ids[-1], items.vectors.tolist()) == (f"sku{count - 1}", ROWS[:count])
    failed = {"custom_id": "x", "response": None, "error": {"code": "expired"}}
    for last, problem in [(failed, "is missing"), (answer("x", *ROWS[:2]), "several vectors")]:
        message = refusal(save("a.jsonl", as_jsonl([*answers, last])), id="custom_id")
        assert "(line 7)" in message
        assert problem in message


def test_a_side_files_column_may_be_named():
    np.save("v.npy", VECTORS)
    rows = [["sku", "id", "g:maker"], *zip(IDS, range(6), BRANDS, strict=True)]
    save("feed.tsv", as_csv(rows, delimiter="\t"))
    assert_is_catalog("v.npy", id="feed.tsv:sku", colors={"brand": "feed.tsv:g:maker"})
    assert "Name one as FILE:COLUMN" in refusal("v.npy", colors={"brand": "feed.tsv"})
    save("bare.csv", as_csv(rows[1:]))
    assert_is_catalog("v.npy", id="bare.csv:1", colors={"brand": "bare.csv:3"})
    np.savez("more.npz", a=VECTORS, b=-VECTORS)
    assert np.array_equal(read("v.npy", diversity_vectors="more.npz:b").diversity_vectors, -VECTORS)


@pytest.mark.parametrize("shard", [None, (0, 2)])
def test_a_side_file_in_another_order_is_refused(shard):
    save("a.json", as_jsonl(RECORDS))
    flags = {"id": "id", "colors": {"brand": "meta.csv"}, "shard": shard}
    pd.DataFrame(RECORDS).to_csv("meta.csv")
    assert len(read("a.json", **flags).vectors)
    pd.DataFrame(RECORDS[::-1]).to_csv("meta.csv")
    assert "row for row" in refusal("a.json", **flags)
