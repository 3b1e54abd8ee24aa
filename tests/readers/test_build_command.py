import json
from itertools import cycle
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from variegate.cli.main import main
from variegate.common.sharding import shard_of
from variegate.core import Index

from .samples import as_bin, as_csv, as_jsonl, save, save_hdf5, save_parquet

COUNT = 200
VECTORS = np.random.default_rng(0).standard_normal((COUNT, 8)).astype(np.float32)
IDS = [2**60 + row for row in range(COUNT)]
SELLERS = ["big" if row % 2 else "" if row % 20 == 0 else f"s{row % 20}" for row in range(COUNT)]


def run(line, **options):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False, **options)


def succeed(line, **options):
    result = run(line, **options)
    assert result.exit_code == 0, result.output
    return result.output


def nearest(query, rows=range(COUNT)):
    return sorted(rows, key=lambda row: np.linalg.norm(VECTORS[row] - query))


@pytest.fixture(autouse=True)
def sources(in_scratch_folder):
    save("base.fbin", as_bin(VECTORS))
    save("ids.txt", "".join(f"{one}\n" for one in IDS))
    save("sellers.txt", "".join(f"{seller}\n" for seller in SELLERS))
    save_parquet("items.parquet", {"id": IDS, "seller": SELLERS, "v": list(VECTORS)})
    rows = zip(IDS, SELLERS, VECTORS.tolist(), strict=True)
    save("items.csv", as_csv([["id", "seller", "v"], *rows]))


@pytest.mark.parametrize(
    "source",
    [
        "base.fbin --id ids.txt --color seller=sellers.txt --sample-queries base.fbin",
        "items.parquet --id id --color seller",
        "items.csv --id id --color seller --threads 1 --seed 3",
    ],
)
def test_every_source_gives_the_exact_answer_and_a_summary(source):
    output = succeed(f"build {source} --out index")
    assert "Read 200 items: 8 dimensions of float32" in output
    assert "seller: 10 colours; the largest, 'big', has 50.0%; 10 items with no colour" in output
    order = nearest(VECTORS[3])
    sellers = [SELLERS[row] for row in order]
    kept = [
        row for at, row in enumerate(order) if not sellers[at] or sellers[at] not in sellers[:at]
    ]
    hits = Index.load("index").search(VECTORS[3], k=12, color="seller", exact=True)
    assert hits.ids.tolist() == [IDS[row] for row in kept[:12]]


def test_an_hdf5_index_matches_the_files_own_neighbours():
    queries = VECTORS[:3] + 0.1
    neighbors = [nearest(query)[:5] for query in queries]
    save_hdf5("set.hdf5", train=VECTORS, test=queries, neighbors=neighbors)
    succeed("build set.hdf5 --out index")
    answers = succeed("search index --queries set.hdf5 -k 5 --json").splitlines()
    assert [json.loads(answer)["ids"] for answer in answers] == neighbors


def test_a_shard_keeps_the_sources_row_numbers():
    assert "(shard 1/3 of 200)" in succeed("build base.fbin --shard 1/3 --out part")
    rows = np.flatnonzero(shard_of(np.arange(COUNT), 3) == 1).tolist()
    hits = Index.load("part").search(VECTORS[0], k=COUNT, exact=True)
    assert hits.ids.tolist() == nearest(VECTORS[0], rows)


def test_flags_are_environment_variables_too():
    variables = {"VARIEGATE_METRIC": "cosine", "VARIEGATE_COLOR": "seller=sellers.txt id"}
    succeed("build items.csv --out index --diversity-vectors base.fbin", env=variables)
    info = Index.load("index").describe()
    assert (info.metric, info.diversity_dimension) == ("cosine", 8)
    assert [field.name for field in info.fields] == ["seller", "id"]


def test_the_summary_warns_of_look_alikes_and_escapes_control_characters():
    save("a.csv", "seller,v\n\x1b[31m[b]Acme,1 2\n\x1b[31m[b]ACME,3 4\n")
    output = succeed("build a.csv --color seller --out index", color=True)
    assert r"'\x1b[31m[b]Acme' and '\x1b[31m[b]ACME' are different colours" in output
    assert "\x1b" not in output


@pytest.mark.parametrize(
    ("flags", "problem"),
    [
        ("gone.csv", "gone.csv: no such file"),
        ("items.csv --color brand", "the columns are 'id', 'seller', 'v'"),
        ("items.csv --color seller --color seller", "given twice"),
        ("items.csv --color seller=", "NAME=FILE"),
        ("items.csv --shard 3/3", "I from 0 to N-1"),
        ("items.csv --delimiter ab", "one character"),
        ("items.csv --sample-queries ids.txt", "1e+15"),
    ],
)
def test_a_failed_build_leaves_the_old_index_whole(flags, problem):
    succeed("build base.fbin --out index")
    result = run(f"build {flags} --out index")
    assert result.exit_code != 0
    assert problem in result.stderr
    assert len(Index.load("index")) == COUNT


def test_a_folder_that_is_no_index_is_refused_before_reading():
    save("photos/cat.jpg", "meow")
    result = run("build gone.csv --out photos")
    assert result.exit_code != 0
    assert "photos" in result.stderr
    assert [path.name for path in Path("photos").iterdir()] == ["cat.jpg"]


@pytest.mark.parametrize(
    ("flags", "problem"),
    [
        ("--alpha nan", "alpha"),
        ("--degree 1", "degree"),
        ("-k 5", "provable"),
        ("--threads 9999", "1024"),
    ],
)
def test_a_bad_flag_is_refused_before_reading(flags, problem):
    result = run(f"build gone.csv {flags} --out index")
    assert result.exit_code != 0
    assert problem in result.stderr


def test_an_empty_shard_keeps_its_sources_kind_of_id():
    save("one.csv", "sku,seller,v,n\nA-1,acme,1 2,3\n")
    fields = "--color seller --number n --tags t=n --payload p=n"
    for part in range(2):
        succeed(f"build one.csv --id sku {fields} --shard {part}/2 --out part{part}")
    empty, full = sorted((Index.load(f"part{part}") for part in range(2)), key=len)
    assert (len(empty), len(full)) == (0, 1)
    assert empty.describe().text_ids and full.describe().text_ids
    empty.upsert(["B-2"], [[3, 4]], colors={"seller": ["acme"]})
    assert empty.search([0, 0]).keys == ["B-2"]


@pytest.mark.parametrize("shard", [0, 1])
def test_numbers_tags_and_payloads_from_parts_into_a_shard(shard):
    records = [
        {"id": row, "v": VECTORS[row].tolist(), "ends": f"2025-01-{row % 28 + 1:02}", "geo": geo}
        for row, geo in zip(range(COUNT), cycle(["US|CA", "", "DE"]))
    ]
    save("p0.jsonl", as_jsonl(records[:50]))
    save("p1.jsonl", as_jsonl(records[50:]))
    flags = "--id id --number ends --tags countries=geo --payload title=sellers.txt"
    output = succeed(f"build p0.jsonl p1.jsonl {flags} --shard {shard}/2 --out index")
    assert "ends: numbers from 1735689600 to 1738022400; 0 items with none" in output
    assert "countries: 3 tags, such as" in output
    second_week = (1_735_689_600 + 7 * 86_400, 1_735_689_600 + 13 * 86_400)
    hits = Index.load("index").search(
        VECTORS[0],
        k=COUNT,
        where={"countries": ["CA"]},
        between={"ends": second_week},
        returning=["title"],
        exact=True,
    )
    own = np.flatnonzero(shard_of(np.arange(COUNT), 2) == shard).tolist()
    rows = nearest(VECTORS[0], [row for row in own if row % 3 == 0 and row % 28 // 7 == 1])
    assert rows
    assert (hits.ids.tolist(), hits.fields["title"]) == (rows, [SELLERS[row] for row in rows])
