"""The commands of docs/catalogue.md, whose recipes are run as they are written."""

import json
import re
import shlex
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

from tests.core.catalogue.model import Model, as_records
from variegate.core import Index
from variegate.server.backends.local import FolderBackend
from variegate.server.host.embedded import running_backend

MANUAL = Path(__file__).parents[2] / "docs" / "catalogue.md"
ADS = 'sku,seller,bid,v\n7,acme,1.5,"1 0 0"\nA2,bolt,,"0 1 0"\nA3,acme,3,"0 0 1"\n'


@pytest.fixture
def say(run, tmp_path, monkeypatch):
    """Runs a line that must succeed."""
    monkeypatch.chdir(tmp_path)

    def invoke(line):
        result = run(*shlex.split(line))
        assert result.exit_code == 0, result.stderr
        return result.stdout.strip()

    return invoke


def recipe(heading):
    block = re.search(rf"## {heading}\n\n```sh\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1]
    return [line.removeprefix("variegate ") for line in block.splitlines()]


@contextmanager
def serving(folder):
    with (
        closing(FolderBackend(Path(folder), writable=True)) as backend,
        running_backend(backend, allow_writes=True) as server,
    ):
        yield server.address


def contents(folder):
    return dict(as_records(Index.load(folder).scan()))


@pytest.mark.parametrize("is_served", [False, True])
def test_start_empty_and_go_on_by_commands(say, run, is_served):
    Path("ads.csv").write_text(ADS)
    create, *rest = recipe("Start empty")
    say(create)
    with serving("ads.index") as address:
        ads = address if is_served else "ads.index"
        assert [say(line.replace("ads.index", ads)) for line in rest] == ["Upserted 3 items.", "2"]
        assert "already holds" in run(*create.split()).stderr
        say(f"add-field {ads} geo tags")
        say(f"drop-field {ads} bid")
        line = f"update {ads} --set geo=US --set geo=CA --where seller=acme"
        assert say(line) == "Updated 2 items."
        Path("moves.jsonl").write_text('{"sku": 7, "v": [1, 2, 3]}\n')
        say(f"update {ads} moves.jsonl --id sku --vector v")
        assert contents("ads.index")["7"] == {
            "seller": "acme",
            "geo": ["US", "CA"],
            "vector": [1, 2, 3],
        }
        found = json.loads(say(f"scan {ads} --where geo= --no-vectors"))
        assert (found["key"], "vector" in found) == ("A2", False)
        assert say(f"delete {ads} --where-not seller=acme") == "Deleted 1 item."
        assert say(f"delete {ads} moves.jsonl --id sku") == "Deleted 1 item."
        assert say(f"delete {ads} A3 A2") == "Deleted 1 item; the index lacks the other 1."
        assert contents("ads.index") == {}


@pytest.mark.parametrize("text_ids", [False, True])
def test_back_up_and_restore(say, text_ids):
    model = Model(0, 700, text_ids)
    model.build().save("live.index")
    with serving("live.index") as address:
        export, build, upsert = (
            line.replace("localhost:50051", address) for line in recipe("Back up and restore")
        )
        say(export)
        say(f"delete {address} --where-not seller=a")
        say(build)
        say(upsert)
    assert contents("restored.index") == contents("live.index") == model.items


@pytest.mark.parametrize("count", [0, 3])
def test_an_export_keeps_what_flags_would_have_to_say(say, count):
    index = Index.build(
        np.arange(1, 7, dtype=np.uint8).reshape(3, 2)[:count],
        ids=["1", "2", "007"][:count],
        text_ids=True,
        colors={"id": [" padded ", "null", "7.0"][:count], "a/b.csv": ["True"] * count},
        numbers={"vector": [np.inf, None, 0.1][:count]},
        tags={"restricts": [[], ["a|b"], []][:count]},
        payloads={"Vector": ["[1, 2]", "", "e\u0301"][:count]},
        metric="ip",
        diversity_vectors=np.ones((count, 5)),
        diversity_metric="l2",
    )
    index.save("first")
    say("export first --out items.parquet")
    say("build items.parquet --out second")
    second = Index.load("second")
    assert as_records(second.scan()) == as_records(index.scan())
    for fact in ("dtype", "metric", "diversity_metric", "diversity_dimension", "text_ids"):
        assert getattr(second.describe(), fact) == getattr(index.describe(), fact)
    assert second.describe().names_by_kind() == index.describe().names_by_kind()


def test_an_upsert_reads_whole_columns_and_side_files_as_a_build_does(say):
    count = 17_000  # More than one of the readers' batches.
    np.save("v.npy", np.arange(1, count + 1, dtype=np.float32)[:, None])
    Path("ids.txt").write_text("".join(f"{row * 3}\n" for row in range(count)))
    rows = "".join(f"{row % 3}.0;None;{row}\n" for row in range(count - 1))
    Path("fields.csv").write_text(f"shop;geo;bid\n{rows};['US'];1,5\n")
    flags = "--id ids.txt --color shop=fields.csv --tags geo=fields.csv --number bid=fields.csv"
    say("create ads --dimension 1 --color shop --tags geo --number bid")
    say(f"upsert ads v.npy {flags} --batch 7000")
    items = Index.load("ads").get([3, 3 * count - 3])
    assert as_records([items]) == [
        (3, {"shop": "1", "bid": 1, "geo": [], "vector": [2]}),
        (3 * count - 3, {"shop": "", "bid": 1.5, "geo": ["US"], "vector": [count]}),
    ]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("upsert ads ads.csv --color seller", "give --id"),
        ("upsert ads bad.csv --id sku --color seller --batch 1", "line 5"),
        ("upsert ads ads.csv --id sku", "lacks the field 'seller'"),
        ("delete ads", "give one of"),
        ("delete ads A2 --where seller=acme", "give one of"),
        ("update ads --set seller=x", "IDs or filters"),
        ("export ads --out items.csv", ".parquet"),
        ("export ads --out items.parquet --where nothing=1", "'nothing'"),
    ],
)
def test_a_mistake_changes_nothing(say, run, line, cause):
    Path("ads.csv").write_text(ADS)
    Path("bad.csv").write_text(ADS + 'A4,acme,1,"1 2"\n')
    say("create ads --dimension 3 --text-ids --color seller")
    result = run(*line.split())
    assert result.exit_code != 0 and cause in result.stderr
    assert (say("count ads"), list(Path().glob("*items*"))) == ("0", [])


@pytest.mark.parametrize("precision", ["float16", "int8"])
def test_an_export_keeps_the_precision_and_the_rounded_vectors(say, precision):
    vectors = np.random.default_rng(0).standard_normal((300, 9))
    np.save("vectors.npy", vectors)
    say(f"build vectors.npy --precision {precision} --out built")
    say(f"create filled --dimension 9 --precision {precision}")
    np.save("ids.npy", np.arange(300))
    say("upsert filled vectors.npy --id ids.npy")
    with serving(Path("filled")) as address:
        assert f"float32, rounded to {precision}" in say(f"info {address}")
        say(f"export {address} --out items.parquet")
    say("build items.parquet --out restored")
    built, restored = Index.load("built"), Index.load("restored")
    assert restored.describe().precision == precision
    assert as_records(restored.scan()) == as_records(built.scan())
    assert 1e-5 < np.abs(built.get(range(300)).vectors - vectors).max() < 0.02
