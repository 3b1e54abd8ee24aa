import json
import shutil
from contextlib import closing

import numpy as np
import pytest

from variegate.core import Index
from variegate.server.backends.local import FolderBackend
from variegate.server.host.embedded import running_backend


@pytest.fixture
def folder(shop, tmp_path):
    return shutil.copytree(shop.folder, tmp_path / "index")


@pytest.fixture
def server(folder):
    with (
        closing(FolderBackend(folder, writable=True)) as backend,
        running_backend(backend, allow_writes=True, max_message_mib=1) as server,
    ):
        yield server.address


@pytest.fixture(params=["folder", "server"])
def writable(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def fields(records):
    def read(target, ids, *names):
        items = records("get", target, *ids)
        return [[item["fields"][name] for name in names] for item in items]

    return read


def test_get(run, records, fields, shop, target):
    assert fields(target, [3, 9999, 1, 2], "price", "countries", "title") == [
        [None, ["US", "CA", "DE"], "ad 3"],
        ["Infinity", [], "ad 1"],
        [0.2, [], "ad 2"],
    ]
    (item,) = records("get", target, 3)
    assert item["id"] == 3
    assert np.array_equal(np.float32(item["vector"]), shop.vectors[3])
    result = run("get", target, "--", 3, -1)
    assert "US, CA, DE" in result.stdout
    assert (result.exit_code, result.stderr) == (0, "The index lacks 1 of 2 ids.\n")
    assert "integer ids, and '007'" in run("get", target, "007").stderr


def test_set_changes_only_the_named_fields(run, fields, writable):
    values = ["price=2.5", "bid=", "brand=x=y", "countries=FR", "countries=IT"]
    result = run("update", writable, 1, 3, 3, 9999, *(f"--set={value}" for value in values))
    assert result.stdout == "Updated 2 items; the index lacks the other 1.\n"
    assert fields(writable, [1, 3], "price", "bid", "brand", "countries", "title") == [
        [2.5, None, "x=y", ["FR", "IT"], f"ad {row}"] for row in (1, 3)
    ]
    run("update", writable, 3, "--set", "countries=", "--set", "title=")
    assert fields(writable, [3, 2], "price", "countries", "title") == [
        [2.5, [], ""],
        [0.2, [], "ad 2"],
    ]


def test_a_server_sees_an_update_of_its_folder(run, fields, folder, server):
    run("update", folder, 5, "--set", "title=new")
    assert fields(server, [5], "title") == [["new"]]


def test_a_file_of_changes_needs_no_vectors(run, fields, writable, tmp_path):
    (tmp_path / "changes.jsonl").write_text(
        '{"sku": 4, "cost": 1.5, "brand": "new", "countries": ["FR"], "title": "four"}\n'
        '{"sku": 9999, "cost": 2, "brand": "new", "countries": ["FR"], "title": "none"}\n'
        '{"sku": 7, "cost": null, "brand": null, "countries": [], "title": "seven"}\n'
    )
    flags = "--id sku --number price=cost --color brand --tags countries --payload title --batch 2"
    result = run("update", writable, tmp_path / "changes.jsonl", *flags.split())
    assert result.stdout == "Updated 2 items; the index lacks the other 1.\n", result.stderr
    assert fields(writable, [4, 7], "price", "brand", "countries", "title") == [
        [1.5, "new", ["FR"], "four"],
        [None, "", [], "seven"],
    ]


def test_text_ids_may_look_like_integers(run, records, tmp_path):
    Index.build(np.eye(3), ids=["7", "007", "x"], numbers={"bid": [0, 0, 0]}).save(tmp_path / "ix")
    (tmp_path / "bids.csv").write_text("sku,bid\n7,1.5\n")
    run("update", tmp_path / "ix", tmp_path / "bids.csv", "--id", "sku", "--number", "bid")
    run("update", tmp_path / "ix", "007", "--set", "bid=2.5")
    items = records("get", tmp_path / "ix", "7", "007", "x")
    assert {item["key"]: item["fields"]["bid"] for item in items} == {"7": 1.5, "007": 2.5, "x": 0}


def test_a_failure_says_how_far_it_came(run, fields, server, tmp_path):
    tags = [f"{number:01000}" for number in range(1100)]
    lines = [{"sku": 4, "countries": ["FR"]}, {"sku": 7, "countries": tags}]
    (tmp_path / "changes.jsonl").write_text("\n".join(map(json.dumps, lines)))
    flags = ["--id", "sku", "--tags", "countries", "--batch", 1]
    result = run("update", server, tmp_path / "changes.jsonl", *flags)
    assert "the first 1 of 2 rows were applied" in result.stderr
    assert fields(server, [4], "countries") == [[["FR"]]]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("1", "--set"),
        ("1 --set nothing=1", "'price'"),
        ("1 --set price=cheap", "'price': 'cheap' is not a number"),
        ("1 --set price=1 --set price=2", "twice"),
        ("one --set price=1", "integer ids"),
        ("1 --set price=1 --no-header", "FILE"),
        ("changes.csv --number price", "--id"),
        ("absent.csv --id sku --number price", "absent.csv"),
    ],
)
def test_a_mistake_is_named(run, folder, words, cause):
    result = run("update", folder, *words.split())
    assert (result.exit_code != 0, result.stdout) == (True, "")
    assert cause in result.stderr


def test_a_server_must_allow_writes(run, address):
    assert "--allow-writes" in run("update", address, 1, "--set", "price=1").stderr
