"""A value means the same whichever program wrote it, and whichever way it came in."""

import json
import random
import unicodedata
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import duckdb
import fastparquet
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

from variegate.cli.main import main
from variegate.client import Client
from variegate.core import Index
from variegate.server.backends.local import FolderBackend
from variegate.server.host.embedded import running_backend

from .samples import as_csv, as_jsonl, labels, read, refusal, save

TEXTS = ["Café", "Cafe\u0301", "007", "NA", "New York", 'a "b", c', "it's", "東京", "a|b", "1e3"]
SCHEMA = pa.schema(
    {
        "sku": pa.string(),
        "seller": pa.string(),
        "shop": pa.int64(),
        "live": pa.bool_(),
        "price": pa.float32(),
        "stock": pa.int64(),
        "ends": pa.timestamp("us"),
        "day": pa.date32(),
        "geo": pa.list_(pa.string()),
        "sizes": pa.list_(pa.int64()),
        "title": pa.string(),
        "v": pa.list_(pa.float32()),
    }
)
FIELDS = {
    "colors": ["seller", "shop", "live"],
    "numbers": ["price", "stock", "ends", "day"],
    "tags": ["geo", "sizes"],
    "payloads": ["title"],
}
FLAGS = ["--id", "sku"] + [
    word
    for flag, names in zip(
        ["--color", "--number", "--tags", "--payload"], FIELDS.values(), strict=True
    )
    for name in names
    for word in (flag, name)
]
START = datetime(2025, 1, 1)


def made_up(seed):
    draw = random.Random(seed)

    def item(row):
        ends = START + timedelta(milliseconds=draw.randrange(10**10))
        values = {
            "seller": draw.choice(TEXTS),
            "shop": draw.randrange(-2, 4),
            "live": draw.random() < 0.5,
            "price": draw.randrange(1, 10_000) / 100,
            "stock": draw.randrange(10**9),
            "ends": ends,
            "day": ends.date(),
            "geo": draw.sample(TEXTS, draw.randrange(4)),
            "sizes": draw.sample(range(5), draw.randrange(3)),
            "title": draw.choice([*TEXTS, "two\nlines"]),
        }
        gaps = draw.sample(sorted(values), draw.randrange(4)) if row else []
        vector = [draw.randrange(-99, 99) / 8 for _ in range(3)]
        return {"sku": f"0{row}", **values, **dict.fromkeys(gaps), "v": vector}

    return [item(row) for row in range(40)]


def meaning(name, value):
    """Worked out apart from the product."""
    if name in FIELDS["tags"]:
        return list(dict.fromkeys(meaning("seller", tag) for tag in value or ()))
    if name in FIELDS["numbers"]:
        if name in ("ends", "day") and value:
            return datetime.fromisoformat(value.isoformat()).replace(tzinfo=UTC).timestamp()
        return value
    if name == "title" or value is None:
        return value or ""
    return unicodedata.normalize("NFC", json.dumps(value) if name == "live" else str(value))


def duck(table, name):
    duckdb.connect().from_arrow(table).query("items", f"COPY items TO '{name}'")


def with_doubles(table):
    """For writers that widen a float32 before they print it, and so write another number."""
    prices = table["price"].cast(pa.string()).cast(pa.float64())
    return table.drop_columns("price").append_column("price", prices)


def as_objects(table):
    """As a frame is before it has been through Arrow: lists, and floats for integers with gaps."""
    return table.to_pandas().assign(
        **{name: table[name].to_pylist() for name in ("geo", "sizes", "v")}
    )


def with_json_lists(table):
    lists = [pl.Series(n, map(json.dumps, table[n].to_pylist())) for n in ("geo", "sizes", "v")]
    return pl.from_arrow(table).with_columns(lists)


WRITERS = {
    "arrow.parquet": pq.write_table,
    "pandas.parquet": lambda table, name: table.to_pandas().to_parquet(name),
    "pandas.feather": lambda table, name: table.to_pandas().to_feather(name),
    "pandas.csv": lambda table, name: as_objects(table).to_csv(name),
    "pandas-arrays.tsv": lambda table, name: table.to_pandas().to_csv(name, sep="\t"),
    "pandas.jsonl": lambda table, name: as_objects(with_doubles(table)).to_json(
        name, orient="records", lines=True, date_format="iso"
    ),
    "fastparquet.parquet": lambda table, name: fastparquet.write(
        name, as_objects(table).astype({"day": "M8[ms]", "live": "boolean"})
    ),
    "polars.parquet": lambda table, name: pl.from_arrow(table).write_parquet(name),
    "polars.arrow": lambda table, name: pl.from_arrow(table).write_ipc(name, compression="lz4"),
    "polars.jsonl": lambda table, name: pl.from_arrow(table).write_ndjson(name),
    "polars.csv": lambda table, name: with_json_lists(table).write_csv(name),
    "duckdb.parquet": duck,
    "duckdb.csv": duck,
    "duckdb.json": lambda table, name: duck(with_doubles(table), name),
}
CONTAINERS = {
    "lists": lambda table: with_doubles(table).to_pydict(),
    "arrow": lambda table: table,
    "pandas": pa.Table.to_pandas,
    "polars": pl.from_arrow,
}


def run(*words):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def arguments(columns):
    return {kind: {name: columns[name] for name in names} for kind, names in FIELDS.items()}


def blank(items):
    nothing = arguments(dict.fromkeys(SCHEMA.names, [None] * len(items)))
    return Index.build([one["v"] for one in items], ids=[one["sku"] for one in items], **nothing)


def check(target, items):
    got = target.get([one["sku"] for one in items])
    assert got.vectors.tolist() == [one["v"] for one in items]
    for name, values in got.fields.items():
        assert [None if v != v else v for v in values] == [meaning(name, i[name]) for i in items]

    def passing(**filters):
        return set(target.search([0, 0, 0], 100, exact=True, **filters).keys)

    for name in [*FIELDS["colors"], *FIELDS["tags"]]:
        for value in [items[0][name], items[1][name], None]:
            values = (
                value if isinstance(value, list) and value else [None if value == [] else value]
            )
            wanted = {meaning("seller" if name in FIELDS["tags"] else name, v) for v in values}
            owns = [meaning(name, one[name]) for one in items]
            owns = [own or [""] if isinstance(own, list) else [own] for own in owns]
            due = {one["sku"] for one, own in zip(items, owns, strict=True) if wanted & set(own)}
            assert passing(where={name: values}) == due
            assert passing(where_not={name: values}) == set(got.keys) - due
    for name in FIELDS["numbers"]:
        ends = sorted(one[name] for one in items if one[name] is not None)[3:12:8]
        due = {
            one["sku"] for one in items if one[name] is not None and ends[0] <= one[name] <= ends[1]
        }
        assert passing(between={name: ends}) == due
        if name == "price":
            assert passing(between={name: tuple(np.float32(ends))}) == due


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_gives_the_same_items_whoever_wrote_it(name):
    for seed in range(3):
        items = made_up(f"{name} {seed}")
        WRITERS[name](pa.Table.from_pylist(items, SCHEMA), name)
        if seed:
            run("build", name, *FLAGS, "--out", f"index{seed}")
        else:
            blank(items).save("index0")
            run("update", "index0", name, *FLAGS)
        check(Index.load(f"index{seed}"), items)


@pytest.mark.parametrize("container", CONTAINERS)
def test_builds_and_writes_give_the_same_items_from_any_container(container):
    items = made_up(container)
    columns = CONTAINERS[container](pa.Table.from_pylist(items, SCHEMA))
    ids, vectors, fields = columns["sku"], columns["v"], arguments(columns)
    check(Index.build(vectors, ids=ids, **fields), items)
    for write in (
        lambda to: to.upsert(ids, vectors, **fields),
        lambda to: to.update(ids, **fields),
    ):
        write(index := blank(items))
        check(index, items)
        blank(items).save("index", discard_writes=True)
        with (
            closing(FolderBackend(Path("index"), writable=True)) as backend,
            running_backend(backend, allow_writes=True) as server,
            Client(server.address) as client,
        ):
            write(client)
            check(client, items)


def test_a_feed_is_cut_at_its_tabs():
    np.save("v.npy", np.ones((100, 2)))
    rows = "".join(f"A{i}\t\t{['Acme', 'Bolt'][i % 2]}\t{i}.99 USD\n" for i in range(100))
    save("feed.tsv", "id\tgtin\tbrand\tprice\n" + rows)
    fields = {"colors": {"brand": "feed.tsv:brand"}, "numbers": {"price": "feed.tsv"}}
    for delimiter in (None, "\t", ";"):
        items = read("v.npy", id="feed.tsv:id", delimiter=delimiter, **fields)
        assert labels(items.colors["brand"]) == ["Acme", "Bolt"] * 50
        assert items.numbers["price"][:2].tolist() == [0.99, 1.99]
        assert items.notes == ["'price': read prices in USD as numbers"]
    items = read("v.npy", colors={"brand": save("bare.tsv", rows) + ":3"})
    assert labels(items.colors["brand"]) == ["Acme", "Bolt"] * 50


def test_the_delimiter_reaches_a_side_file():
    np.save("v.npy", np.ones((2, 2)))
    save("feed.txt", "id~brand~x~y\nA~Acme, Inc~1~2\nB~Bolt, Ltd~3~4\n")
    items = read(
        "v.npy", colors={"brand": "feed.txt"}, diversity_vectors="feed.txt:x,y", delimiter="~"
    )
    assert labels(items.colors["brand"]) == ["Acme, Inc", "Bolt, Ltd"]
    assert items.diversity_vectors.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("price", ["-19.99 USD", "-19,99 €", "-$19.99", "EUR -19.99"])
def test_prices(price):
    save("a.csv", as_csv([["price", "v"], [price, "1 2"], ["", "1 2"], ["0", "1 2"]]))
    np.testing.assert_equal(
        read("a.csv", numbers={"price": None}).numbers["price"], [-19.99, np.nan, 0]
    )


@pytest.mark.parametrize(
    ("cells", "tags"),
    [
        (["null", "None", "nan", "NA", '["None"]'], [[], [], [], ["NA"], ["None"]]),
        (["None", "nuts|soy"], [["None"], ["nuts", "soy"]]),
    ],
)
def test_a_word_for_no_value_among_lists(cells, tags):
    save("a.csv", as_csv([["geo", "v"], *([cell, "1 2"] for cell in cells)]))
    assert read("a.csv", tags={"geo": None}).tags["geo"].lists() == tags


def test_a_header_may_be_wrapped():
    save("a.csv", 'id,"Brand\r\nname",v\r\n1,Acme,1 2\r\n2,Bolt,3 4\r\n')
    assert labels(read("a.csv", colors={"brand name": None}).colors["brand name"]) == [
        "Acme",
        "Bolt",
    ]
    assert "line 5" in refusal(save("a.csv", 'id,"Brand\nname",v\n1,a,1 2\n2,b,3 4\n3,c,x\n'))


@pytest.mark.parametrize("compression", ["uncompressed", "lz4"])
def test_an_id_is_not_taken_for_the_start_of_a_compressed_frame(compression):
    ids = [2**39, 0x184D2204, 0xFD2FB528]
    pd.DataFrame({"id": ids, "v": [[1.0]] * 3}).to_feather("a.feather", compression=compression)
    assert read("a.feather", id="id").ids.tolist() == ids


def test_a_side_file_has_the_same_decomposed_ids():
    save("a.csv", "id,v\ne\u0301,1 2\n")
    assert read("a.csv", id="id", colors={"c": save("b.csv", "id,c\ne\u0301,x\n")}).ids == [
        "e\u0301"
    ]


def test_an_update_leaves_alone_what_a_record_does_not_name():
    fields = {"numbers": {"bid": [1, 2, 3, 4, 5]}, "colors": {"status": ["live"] * 5}}
    Index.build(np.eye(5), **fields).save("index")
    records = [{"bid": 7}, {"ad": {"status": "paused"}}, {"bid": None}, {}, {"ad": None, "Bid": 9}]
    lines = [{"sku": row, **record} for row, record in enumerate(records)]
    for start in (0, 2, 4):
        save(f"changes/part-{start}.jsonl", as_jsonl(lines[start : start + 2]))
    flags = ["--id", "sku", "--number", "bid", "--color", "status=ad.status"]
    assert run("update", "index", "changes", *flags) == "Updated 5 items.\n"
    got = Index.load("index").get(range(5)).fields
    assert got["status"] == ["live", "paused", "live", "live", ""]
    np.testing.assert_equal(got["bid"], [7, 2, np.nan, 4, 9])


@pytest.mark.parametrize(
    ("ends", "ids"),
    [
        ("2025-01-01:2025-01-02", [0, 1]),
        ("2025-01-01T10:30:00:", [1, 2]),
        (":2025-01-01 19:30+09:00", [0, 1]),
        ("2025-01-01T10:30:01Z:2025-02-01T00:00", [2]),
        ("2025-01-01:1735689600", [0]),
    ],
)
def test_times_on_the_command_line(ends, ids):
    Index.build(np.eye(3), numbers={"ends": [START, None, START + timedelta(9)]}).save("index")
    run("update", "index", 1, "--set", "ends=2025-01-01 10:30")
    np.save("q.npy", [1.0, 0.5, 0])
    found = run("search", "index", "--queries", "q.npy", "--between", f"ends={ends}", "--json")
    assert json.loads(found)["ids"] == ids


@pytest.mark.parametrize(("text_ids", "ids"), [(True, ["a"]), (False, [7])])
def test_an_empty_index_is_told_its_kind_of_id(text_ids, ids):
    index = Index.build(np.empty((0, 2)), ids=[], text_ids=text_ids)
    index.upsert(ids, [[1, 2]])
    assert (index.describe().text_ids, len(index.get(ids))) == (text_ids, 1)
    with pytest.raises(ValueError, match="text_ids"):
        Index.build([[1, 2]], ids=ids, text_ids=not text_ids)
