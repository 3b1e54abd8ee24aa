import csv
import gzip
import unicodedata

import numpy as np
import pandas as pd
import pytest

from variegate.readers import read_queries

from .samples import (
    BRANDS,
    CELL_ROWS,
    IDS,
    VECTORS,
    WIDE_ROWS,
    as_csv,
    assert_is_catalog,
    labels,
    read,
    refusal,
    save,
)


def decimal_commas(rows):
    def cell(value):
        if isinstance(value, list):
            return " ".join(map(cell, value))
        return str(value).replace(".", ",") if isinstance(value, float) else value

    return [list(map(cell, row)) for row in rows]


AS_SAVED = {
    "clean": as_csv,
    "byte-order mark": lambda rows: as_csv(rows).encode("utf-8-sig"),
    "UTF-16": lambda rows: as_csv(rows, delimiter="\t").encode("utf-16"),
    "UTF-16 with no mark": lambda rows: as_csv(rows).encode("utf-16-be"),
    "UTF-32": lambda rows: as_csv(rows).encode("utf-32"),
    "gzip": lambda rows: gzip.compress(as_csv(rows).encode()),
    "CRLF": lambda rows: as_csv(rows, lineterminator="\r\n"),
    "CR": lambda rows: as_csv(rows, lineterminator="\r"),
    "no last line end": lambda rows: as_csv(rows).rstrip(),
    "semicolons": lambda rows: as_csv(rows, delimiter=";"),
    "pipes": lambda rows: as_csv(rows, delimiter="|"),
    "decimal commas": lambda rows: as_csv(decimal_commas(rows), delimiter=";"),
    "quoted decimal commas": lambda rows: as_csv(decimal_commas(rows)),
    "all quoted": lambda rows: as_csv(rows, quoting=csv.QUOTE_ALL),
    "spaces round cells": lambda rows: as_csv(rows, delimiter="|").replace("|", " , "),
    "separator line": lambda rows: "sep=;\n" + as_csv(rows, delimiter=";"),
    "title": lambda rows: "Catalogue, May 2024\n\n" + as_csv(rows),
    "padded title": lambda rows: as_csv([["Items", 6, *[""] * len(rows[0][2:])], *rows]),
    "group names": lambda rows: as_csv([[f"group {c}" for c in "abcdef"[: len(rows[0])]], *rows]),
    "empty rows": lambda rows: as_csv([[], *rows[:2], [" "], *rows[2:], [""] * 6, []]),
    "trailing separator": lambda rows: as_csv([[*row, ""] for row in rows]),
    "header in other case": lambda rows: as_csv([[f"{n.title()} " for n in rows[0]], *rows[1:]]),
    "columns reversed": lambda rows: as_csv([row[::-1] for row in rows]),
    "other columns": lambda rows: as_csv(
        [[*rows[0], "price", "note"], *([*row, 1.5, "two\nlines"] for row in rows[1:])]
    ),
    "two files joined": lambda rows: as_csv(rows[:3]) + "\ufeff" + as_csv([rows[0], *rows[3:]]),
    "decomposed accents": lambda rows: unicodedata.normalize("NFD", as_csv(rows)),
}


@pytest.mark.parametrize("rows", [CELL_ROWS, WIDE_ROWS], ids=["cell", "wide"])
@pytest.mark.parametrize("way", AS_SAVED)
def test_a_file_as_people_save_it_reads_as_the_clean_one(way, rows):
    assert_is_catalog(save("items.CSV", AS_SAVED[way](rows)))


def test_a_legacy_code_page_is_refused_until_it_is_named():
    save("items.csv", as_csv(WIDE_ROWS).encode("cp1252"))
    message = refusal("items.csv", colors={"brand": None})
    assert "items.csv, row 0 (line 2), column 'brand'" in message
    assert "--encoding (cp1252 reads 'Café Noir'" in message
    assert_is_catalog("items.csv", encoding="cp1252")
    assert len(read("items.csv").vectors) == 6, "an unused column need not be readable"


def test_the_encoding_flag_spares_a_file_in_utf8():
    assert_is_catalog(save("items.csv", as_csv(WIDE_ROWS)), encoding="cp1251")


def test_sellers_are_kept_as_typed():
    sellers = ["007", "7", "NA", "null", "1e3", "7.0"]
    save("items.csv", as_csv([["seller", "v"], *([seller, "1 2"] for seller in sellers)]))
    assert labels(read("items.csv", colors={"seller": None}).colors["seller"]) == sellers


@pytest.mark.parametrize(
    "cell",
    [
        "[1, 2]",
        "[1. 2.]",
        "{1,2}",
        "1 2",
        "1;2",
        "1,0;2,0",
        "(1, 2,)",
        "[ 1.0e+00\n  2.0e+00]",
        "[[1, 2]]",
        "['1', '2']",
        "array([1., 2.], dtype=float32)",
        "tensor([1., 2.])",
        "[np.float32(1.0), np.float32(2.0)]",
    ],
)
@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("others", [0, 1])
def test_vector_cells_read_alike(cell, delimiter, others):
    rows = [["sku", "v"], ["a", cell], ["b", cell]]
    save("items.csv", as_csv([row[1 - others :] for row in rows], delimiter=delimiter))
    assert read("items.csv").vectors.tolist() == [[1, 2], [1, 2]]


@pytest.mark.parametrize(
    ("cell", "problem"),
    [
        ("[1, ..., 2]", "shortened with '...'"),
        ("[1, 2", "cut off"),
        ("[1, 2, 3]", "has 3 numbers, but the first has 2"),
        ("[1, x]", "'x' is not a number"),
        ("[1, nan]", "NaN"),
        ("[1, 1e39]", "1e+39"),
        ("[0, 1e-60]", "1e-60"),
        ("", "missing"),
        pytest.param("1 " * 16_385, "16,384", id="dimension"),
        pytest.param("[1," + " " * 2**20 + "2]", "1,048,576", id="cell size"),
    ],
)
def test_a_bad_vector_cell_is_refused_by_row_and_column(cell, problem):
    save("items.csv", as_csv([["sku", "v"], ["a", "[1, 2]"], [], ["b", cell], ["c", "[3, 4]"]]))
    message = refusal("items.csv", id="sku")
    assert message.startswith("items.csv, row 1 (line 4), column 'v': ")
    assert problem in message


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2\n3,4.5\n",
        "1.5 2\n  3   4.5 \n",
        "1.5\t2\n3\t4.5\n",
        "1,5;2\n3;4,5\n",
        "1,5 2\n3 4,5\n",
        "[1.5, 2]\n[3, 4.5]\n",
        "[[1.5, 2],\n [3, 4.5]]",
        "My vectors\n1.5,2\n3,4.5\n",
        "# made today\n1.5 2\n3 4.5\n",
        "x y\n1.5 2\n3 4.5\n",
        "id,v\n7,[1.5, 2]\n8,[3, 4.5]\n",
        "7,a,1.5;2\n8,b,3;4.5\n",
        '7,"[1.5, 2]"\n8,"[3, 4.5]"\n',
        'title\tv\n"Big" tea\t1.5 2\n"12 inch\t3 4.5\n',
        "e_2,e_1\n2,1.5\n4.5,3\n",
    ],
)
def test_plain_layouts(text):
    assert read(save("items.txt", text)).vectors.tolist() == [[1.5, 2], [3, 4.5]]


@pytest.mark.parametrize("index", [True, False])
def test_what_pandas_writes(index):
    pd.DataFrame(VECTORS).to_csv("bare.csv", index=index)
    assert read("bare.csv").vectors.tolist() == VECTORS.tolist()
    pd.DataFrame(VECTORS).assign(id=IDS, brand=BRANDS).to_csv("wide.csv", index=index)
    assert_is_catalog("wide.csv")
    pd.DataFrame({"id": IDS, "brand": BRANDS, "v": list(VECTORS)}).to_csv("cell.csv", index=index)
    assert_is_catalog("cell.csv")


def test_integers_that_pandas_wrote_as_floats():
    frame = pd.DataFrame({"id": [1.0, 20.0], "seller": [7, None], "size": [7.0, 8.0], "v": "1 2"})
    frame.to_csv("items.csv", index=False)
    items = read("items.csv", id="id", colors={"seller": None, "size": None})
    assert items.ids.tolist() == [1, 20]
    assert labels(items.colors["seller"]) == ["7", ""]
    assert labels(items.colors["size"]) == ["7.0", "8.0"]


@pytest.mark.parametrize("ids", [["1", "007"], ["1", "A-2"], ["1", str(2**63)], ["2502.13", "1.5"]])
def test_ids_that_are_not_all_plain_integers_are_text(ids):
    save("items.csv", as_csv([["id", "v"], *([one, "1 2"] for one in ids)]))
    assert read("items.csv", id="id").ids == ids


@pytest.mark.parametrize(
    ("text", "flags", "problem"),
    [
        ("id,v\n1,1 2\n1.23457E+17,3 4\n", {"id": "id"}, "a spreadsheet has rounded"),
        ("id,v\n5,1 2\n6,1 2\n\n5,3 4\n", {"id": "id"}, "row 0 (line 2) and row 2 (line 5)"),
        ("id,v\n5,1 2\n,3 4\n", {"id": "id"}, "row 1 (line 3), column 'id': the id is missing"),
        ("id,v\n5,1 2\n", {"id": "sku"}, "no column or file 'sku'; the columns are 'id', 'v'"),
        ("id,v\n5,1 2\n", {"vector": "w"}, "no column 'w'; the columns are 'id', 'v'"),
        ("a,A ,v\n5,6,1 2\n", {"colors": {" a": None}}, "could be any of the columns 'a', 'A'"),
        ("u,v\n1 2,3 4\n", {}, "could be 'u' or 'v'"),
        ("tags,d0,d1\n1 2,0.5,0.5\n", {}, "could be 'tags' or 'd0,d1'"),
        ("price,a,b\n1.5,2.5,3.5\n", {}, "'price:b'"),
        ("1,0.5,0.5\n2,0.5,0.5\n", {}, "leaving out any that are ids"),
        ("d0,d1,d3\n1,2,3\n", {}, "'d3' stands where number 2 is due"),
        ("0,1,2\n3,4,5\n", {}, "--header or --no-header"),
        ("a,0,1\nb,4,5\n", {"id": "1"}, "--header or --no-header"),
        ("d0,d1\n1,5,2,5\n3,5,4,5\n", {}, "line 2: the row has 4 cells, but the header has 2"),
        ("d0,d1\n1,2\n3,4\n5\n", {}, "line 4: the row has 1 cells"),
        ("d0;d1\n1.5;2\n1,234;3\n", {}, "row 1 (line 3), column 'd0': '1,234' has ','"),
        ("d0;d1\n1,234;2\n5;3\n", {}, "decimals or thousands"),
        ("d0,d1\n(1.5),2\n(2.5),3\n", {}, "'(1.5)' is not a number"),
        ("n/a,2\n1,2\n3,4\n", {}, "row 0 (line 1), column '1': 'n/a' is not a number"),
        ('v,t\n1 2,a\n1 2,"b\n1 2,c\n', {}, "line 3: a quoted cell is not closed"),
        ("b,d0,d1\nA,1,2\nB,3,4\nTotal,4,6\n", {}, "line 4: this is a row of totals"),
        ("d0,d1\n1,2\n0,0\n", {"metric": "cosine"}, "row 1 (line 3): the vector is all zeros"),
        ("id,v\n", {}, "holds no rows"),
        ("\n \n", {}, "holds no rows"),
        ("v\n1 2\n", {"encoding": "klingon"}, "--encoding 'klingon'"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_the_cause(text, flags, problem):
    assert problem in refusal(save("items.csv", text), **flags)


@pytest.mark.parametrize(
    ("text", "flags", "vectors"),
    [
        ("0,1,2\n3,4,5\n", {"header": True}, [[3, 4, 5]]),
        ("0,1,2\n3,4,5\n", {"header": False}, [[0, 1, 2], [3, 4, 5]]),
        ("a,1,2,3\nb,4,5,6\n", {"id": "1"}, [[1, 2, 3], [4, 5, 6]]),
        (
            ', 0.5 1\n" 2.5 3\nof 4.5 5\nto 6 7\n',
            {"id": "1"},
            [[0.5, 1], [2.5, 3], [4.5, 5], [6, 7]],
        ),
        ("price,a,b\n1,2,3\n", {"vector": "b,a"}, [[3, 2]]),
        ("price,a,b\n1,2,3\n", {"vector": "price:b"}, [[1, 2, 3]]),
        ("e10,e9,f\n1,2,3\n", {"vector": "e*"}, [[2, 1]]),
        ("u,v\n1 2,3 4\n", {"diversity_vectors": "u"}, [[3, 4]]),
        ("d0~d1\n1~2\n", {"delimiter": "~"}, [[1, 2]]),
        ("b,d0,d1\nA,1,2\nB,3,4\nTotal,5,5\n", {}, [[1, 2], [3, 4], [5, 5]]),
        ("1\n2\n", {}, [[1], [2]]),
    ],
)
def test_flags_settle_what_is_ambiguous(text, flags, vectors):
    assert read(save("items.csv", text), **flags).vectors.tolist() == vectors


def test_one_query_on_one_line():
    assert read_queries(save("query.txt", "1,0.5,2")).tolist() == [[1, 0.5, 2]]


def test_an_endless_line_is_refused_at_the_limit():
    save("items.csv.gz", gzip.compress(b"1" * (2**24 + 9), compresslevel=1))
    assert "line 1: a line or record is over the limit of 16,777,216" in refusal("items.csv.gz")


def test_rows_keep_their_order_and_numbers_across_batches():
    vectors = np.random.default_rng(0).standard_normal((20_000, 2)).astype(np.float32)
    rows = [["id", "d0", "d1"], *([row, *vector] for row, vector in enumerate(vectors))]
    rows[-1][0] = "last"
    items = read(save("items.csv", as_csv(rows)), id="id")
    assert np.array_equal(items.vectors, vectors)
    assert items.ids == [*map(str, range(19_999)), "last"]
    assert "'last' in row 19999 (line 20001)" in items.notes[0]
