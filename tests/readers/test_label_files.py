import gzip
import json

import numpy as np
import pandas as pd
import pytest

from variegate.readers import read_lines

from .samples import BRANDS, IDS, VECTORS, as_bin, assert_is_catalog, labels, read, refusal, save


@pytest.fixture(autouse=True)
def vectors(in_scratch_folder):
    save("base.fbin", as_bin(VECTORS))


def lines(values, end="\n"):
    return "".join(f"{value}{end}" for value in values)


AS_SAVED = {
    "clean": lambda name, values: lines(values),
    "Windows": lambda name, values: lines(values, "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda name, values: lines(values).encode("utf-16"),
    "CR": lambda name, values: lines(values, "\r"),
    "gzip": lambda name, values: gzip.compress(lines(values).encode()),
    "spaces": lambda name, values: lines(values, " \n"),
    "no last line end": lambda name, values: lines(values).rstrip(),
    "empty lines after": lambda name, values: lines(values) + "\n \n",
    "header": lambda name, values: lines([name.title(), *values]),
    "title and header": lambda name, values: lines(["Export", "", name, *values]),
    "quoted": lambda name, values: lines('"' + str(v).replace('"', '""') + '"' for v in values),
}


@pytest.mark.parametrize("way", AS_SAVED)
def test_files_of_lines_as_people_save_them(way):
    save("ids.txt", AS_SAVED[way]("id", IDS))
    save("brands.txt", AS_SAVED[way]("brand", BRANDS))
    assert_is_catalog("base.fbin", id="ids.txt", colors={"brand": "brands.txt"})


def test_columns_of_another_table():
    frame = pd.DataFrame({"id": IDS, "brand": BRANDS})
    frame.to_csv("meta.csv")
    frame.to_parquet("meta.parquet")
    frame.to_json("meta.jsonl", orient="records", lines=True)
    for name in ("meta.csv", "meta.parquet", "meta.jsonl"):
        assert_is_catalog("base.fbin", id=name, colors={"brand": name})
        assert "'id', 'brand'" in refusal("base.fbin", colors={"seller": name})
    frame["brand"].to_csv("brands.csv", index=False)
    np.save("ids.npy", IDS)
    assert_is_catalog("base.fbin", id="ids.npy", colors={"brand": "brands.csv"})
    np.save("brands.npy", BRANDS)
    save("ids.json", json.dumps(IDS))
    assert_is_catalog("base.fbin", id="ids.json", colors={"brand": "brands.npy"})


def test_sellers_are_kept_as_typed():
    sellers = ["007", "7", "NA", "null", "1e3", "seller"]
    items = read("base.fbin", colors={"seller": save("sellers.txt", lines(sellers))})
    assert labels(items.colors["seller"]) == sellers


def test_empty_last_lines_are_items_with_no_colour():
    items = read("base.fbin", colors={"c": save("c.txt", "a\nb\na\n\n\n\n")})
    assert labels(items.colors["c"]) == ["a", "b", "a", "", "", ""]


@pytest.mark.parametrize("count", [5, 7])
@pytest.mark.parametrize("flags", [{"id": "a.txt"}, {"colors": {"seller": "a.txt"}}])
def test_a_file_one_line_out_is_refused_with_both_counts(count, flags):
    save("a.txt", lines(range(count)))
    assert f"a.txt: has {count} lines, but base.fbin has 6 vectors" in refusal("base.fbin", **flags)


def test_an_extra_empty_line_among_colours_is_not_guessed_away():
    save("c.txt", "a\nb\n\nc\nd\ne\nf\n")
    assert "An empty line counts" in refusal("base.fbin", colors={"seller": "c.txt"})


def test_a_header_does_not_make_up_for_a_missing_line():
    save("c.txt", lines(["seller", *"abcde"]))
    assert "has 5 lines below its header" in refusal("base.fbin", colors={"seller": "c.txt"})


def test_diversity_vectors_from_a_file():
    np.save("styles.npy", VECTORS[:, :2])
    items = read("base.fbin", diversity_vectors="styles.npy")
    assert items.diversity_vectors.tolist() == VECTORS[:, :2].tolist()
    np.save("styles.npy", VECTORS[:5])
    assert "has 5 rows, but base.fbin has 6" in refusal("base.fbin", diversity_vectors="styles.npy")


def test_a_missing_file_is_named():
    assert refusal("base.fbin", colors={"seller": "gone.txt"}) == "gone.txt: no such file"


def test_read_lines():
    assert read_lines(save("a.txt", lines(IDS))).tolist() == IDS
    assert read_lines(save("a.txt", "7\n007\n\n")) == ["7", "007", ""]
