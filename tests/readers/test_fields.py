"""Numbers, tags and payloads, from each format that can hold them."""

import json
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from variegate.common.sharding import shard_of

from .samples import as_csv, as_jsonl, labels, read, refusal, save, save_hdf5, save_parquet

VECTORS = [[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]]
TAGS = [["US", "New York"], [], ["DE"]]
COLUMNS = {"v": VECTORS, "price": [1.5, None, -3.0], "geo": TAGS, "title": ['A "é",\nb', None, "7"]}
FIELDS = {"numbers": {"price": None}, "tags": {"geo": None}, "payloads": {"title": None}}
NEW_YEAR = 1_735_689_600
WRITERS = {
    "a.parquet": lambda name: save_parquet(name, COLUMNS),
    "a.feather": pd.DataFrame(COLUMNS).to_feather,
    "a.ipc": pl.DataFrame(COLUMNS).write_ipc,
    "a.jsonl": pl.DataFrame(COLUMNS).write_ndjson,
    "a.csv": pd.DataFrame(COLUMNS).to_csv,
}


def numbers_of(items):
    return [None if np.isnan(number) else number for number in items.numbers["price"]]


def cells(name, values, **dialect):
    return save("a.csv", as_csv([[name, "v"], *([one, "1 2"] for one in values)], **dialect))


def assert_has_fields(items):
    assert numbers_of(items) == COLUMNS["price"]
    assert items.tags["geo"].lists() == TAGS
    assert items.payloads["title"] == [title or "" for title in COLUMNS["title"]]


@pytest.mark.parametrize("name", WRITERS)
def test_fields_from_the_source_or_a_side_file(name):
    WRITERS[name](name)
    assert_has_fields(read(name, **FIELDS))
    np.save("v.npy", VECTORS)
    beside = {kind: dict.fromkeys(fields, name) for kind, fields in FIELDS.items()}
    assert_has_fields(read("v.npy", **beside))


def test_fields_from_lines_and_arrays():
    np.save("v.npy", VECTORS)
    np.save("prices.npy", [1.5, np.nan, -3])
    np.save("tags.npy", [["US", "New York"], ["", ""], ["DE", ""]])
    save_hdf5("a.h5", price=[1.5, np.nan, -3], geo=[b"US|New York", b"", b"DE"])
    for name in ("prices.npy", "a.h5", save("prices.txt", "price\n1.5\n\n-3\n")):
        assert numbers_of(read("v.npy", numbers={"price": name})) == COLUMNS["price"]
    for name in [
        "tags.npy",
        "a.h5",
        save("tags.txt", "US,New York\n\nDE\n"),
        save("tags.json", json.dumps(TAGS)),
        save("tags.jsonl", as_jsonl(TAGS)),
    ]:
        assert read("v.npy", tags={"geo": name}).tags["geo"].lists() == TAGS


@pytest.mark.parametrize(
    "cell",
    [
        '["US", "New York"]',
        "['US', 'New York']",
        "['US' 'New York']",
        '{US,"New York",NULL}',
        "[US, New York]",
        "US|New York",
        "US; New York;",
        "US, New York, US",
    ],
)
def test_lists_in_cells(cell):
    items = read(cells("geo", [cell, "", "DE", "[]", "{}"]), tags={"geo": None})
    assert items.tags["geo"].lists() == [*TAGS, [], []]


def test_integer_tags_are_not_the_vector():
    items = read(cells("geo", ["[1, 2]", "[3 4]", "5,6"]), tags={"geo": None})
    assert items.tags["geo"].lists() == [["1", "2"], ["3", "4"], ["5", "6"]]


def test_a_doubtful_separator_is_settled_by_its_flag():
    name, flags = cells("geo", ["Washington, DC|Paris"]), {"tags": {"geo": None}}
    assert "--tag-separator" in refusal(name, **flags)
    assert read(name, tag_separator="|", **flags).tags["geo"].lists() == [
        ["Washington, DC", "Paris"]
    ]
    assert read(name, tag_separator="", **flags).tags["geo"].lists() == [["Washington, DC|Paris"]]


@pytest.mark.parametrize("cell", ['["US", "C', "[['US']]", '[["US"]]', "{'a': 1}", "['a' ... 'z']"])
def test_bad_lists(cell):
    assert "row 1 (line 3), column 'geo'" in refusal(cells("geo", ["a", cell]), tags={"geo": None})


@pytest.mark.parametrize(
    "values",
    [
        pa.array([date(2025, 1, 1), None]),
        pa.array([NEW_YEAR * 10**9, None], pa.timestamp("ns")),
        pa.array([datetime(2025, 1, 1, tzinfo=UTC), None], pa.timestamp("ms", "Asia/Tokyo")),
        pa.array([timedelta(seconds=NEW_YEAR), None]),
        pa.array([Decimal(NEW_YEAR), None]),
        pa.array([NEW_YEAR, None]),
        ["2025-01-01", ""],
        ["2025/01/01", "nan"],
        ["1.1.2025 00:00", ""],
        ["01-JAN-2025", ""],
        ["January 1, 2025", ""],
        ["1,735,689,600.00 USD", ""],
        ["1.735.689.600", ""],
        ["1\xa0735\xa0689\xa0600,0", ""],
        ["2025-01-01T09:00:00+09:00", "NULL"],
        ["2025-01-01 00:00:00 UTC", None],
        ["2024-12-31 16:00:00.000 -0800", "NaT"],
        pa.array([str(NEW_YEAR), "N/A"]).dictionary_encode(),
    ],
    ids=lambda values: str(values[0]),
)
def test_times_are_seconds_since_1970(values):
    save_parquet("a.parquet", {"v": VECTORS[:2], "price": values})
    assert numbers_of(read("a.parquet", numbers={"price": None})) == [NEW_YEAR, None]


def test_numbers_in_text():
    flags = {"numbers": {"price": None}}
    assert numbers_of(read(cells("price", ["1,5", "−2", "1e3"]), **flags)) == [1.5, -2, 1000]
    items = read(cells("price", ["2025-01-01 00:00:01", "infinity", "-inf"]), **flags)
    assert numbers_of(items) == [NEW_YEAR + 1, np.inf, -np.inf]
    assert "taken as UTC" in items.notes[0]


@pytest.mark.parametrize(
    ("values", "problem"),
    [
        (["1", "2 each"], "'2 each' is not a number"),
        (["1 USD", "2 EUR"], "earlier prices are in USD"),
        (["", "1,234"], "decimals or thousands"),
        (["1.5", "1.234,5"], "decimal mark"),
        (["", "01/02/2025"], "is not a date such as"),
        (["2025-01-01", "45658"], "mixes dates and numbers"),
    ],
)
def test_bad_numbers(values, problem):
    message = refusal(cells("price", values), numbers={"price": None})
    assert "row 1 (line 3), column 'price'" in message
    assert problem in message


def test_a_point_may_mark_thousands_beside_decimal_commas():
    assert "could mark" in refusal(cells("n", ["1.200", "1.200.000"]), numbers={"n": None})
    save("a.csv", "price;stock;v\n1,5;1.200;1 2\n2;3;1 2\n")
    assert "'1.200' could mark" in refusal("a.csv", numbers={"price": None, "stock": None})


def test_payloads_are_kept_whole():
    values = [" a ", ["x", 1], 2.0, True, "b" * 20_000]
    save("a.json", as_jsonl({"v": [1, 2], "title": one} for one in values))
    found = read("a.json", payloads={"title": None}).payloads["title"]
    assert found == [" a ", '["x", 1]', "2.0", "true", values[-1]]
    save("a.json", as_jsonl([{"v": [1, 2], "title": "b" * (2**20 + 1)}]))
    assert "the limit is 1,048,576" in refusal("a.json", payloads={"title": None})


@pytest.mark.parametrize("name", ["vertex.json", "vertex.parquet"])
def test_vertex_ai_restricts(name):
    records = [{"embedding": [1.0, 2.0], "restricts": [], "numeric_restricts": None}] * 70
    records.append(
        {
            "embedding": [1.0, 2.0],
            "restricts": [
                {"namespace": "geo", "allow": ["US", "CA"], "deny": ["DE"]},
                {"namespace": "seller", "allow": ["acme"]},
            ],
            "numeric_restricts": [{"namespace": "price", "value_int": 0}],
        }
    )
    save("vertex.json", as_jsonl(records))
    save_parquet("vertex.parquet", pa.Table.from_pylist(records))
    items = read(name, colors={"seller": None}, numbers={"price": None}, tags={"geo": None})
    assert labels(items.colors["seller"]) == [""] * 70 + ["acme"]
    assert numbers_of(items) == [None] * 70 + [0]
    assert items.tags["geo"].lists() == [[]] * 70 + [["US", "CA"]]
    assert items.notes == ["'geo': the column 'geo.deny' was not read"]
    assert read(name, tags={"no": "geo.deny"}).tags["no"].lists()[-1] == ["DE"]


def test_one_name_is_one_field():
    assert "given twice" in refusal(cells("a", ["1"]), colors={"a": None}, numbers={"a": None})


def test_a_shard_keeps_its_own_rows_of_every_field():
    rows = np.arange(17_000)  # More than one batch.
    geo = [[f"t{row}", "all"][: row % 3] for row in rows]
    columns = {"v": [[1.0]] * len(rows), "price": rows, "geo": geo, "title": rows.astype(str)}
    save_parquet("a.parquet", columns)
    items = read("a.parquet", shard=(1, 3), **FIELDS | {"tags": {"geo": "a.parquet"}})
    kept = rows[shard_of(rows, 3) == 1].tolist()
    assert (numbers_of(items), items.payloads["title"]) == (kept, list(map(str, kept)))
    assert items.tags["geo"].lists() == [geo[row] for row in kept]
    assert len(items.tags["geo"].labels) == len({tag for row in kept for tag in geo[row]}) + 1


@pytest.mark.parametrize("name", ["a.csv", "a.parquet", "a.jsonl"])
def test_fields_with_no_vectors(name):
    frame = pl.DataFrame({"id": ["a", "b"], "price": [1.5, None], "geo": ["US|CA", "DE"]})
    frame.write_csv("a.csv"), frame.write_parquet("a.parquet"), frame.write_ndjson("a.jsonl")
    items = read(name, id="id", numbers={"price": None}, tags={"geo": None}, with_vectors=False)
    assert (items.ids, numbers_of(items), items.vectors.shape) == (["a", "b"], [1.5, None], (2, 0))
    assert items.tags["geo"].lists() == [["US", "CA"], ["DE"]]
