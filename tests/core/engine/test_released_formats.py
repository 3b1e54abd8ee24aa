"""An index that a release stored opens, whole, in every later one.

`released/v1` holds the int8 vectors and the sellers of `v1-items.npy`, the last as a logged
upsert, under text ids. `released/v2` adds fields of the other kinds, an update in a checkpoint, and
a logged update and delete. `released/v3` is that folder upgraded, with a field added in its log.
Never rebuild them: add a folder for each new format version.
"""

import json
import shutil
import unicodedata
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from tests.core.catalogue.model import as_records
from variegate.cli.main import main
from variegate.common.hits import recall_of
from variegate.core import Index, storage
from variegate.core.durable import DurableIndex, compaction
from variegate.core.lifecycle import bundler

from .reference import walk

RELEASED = Path(__file__).parent / "released"


def test_version_1(tmp_path):
    index = Index.load(shutil.copytree(RELEASED / "v1", tmp_path / "index"))
    items = np.load(RELEASED / "v1-items.npy")
    vectors, sellers = items[:, :-1], items[:, -1]
    assert len(index) == len(vectors) == 1101
    for query in vectors[::100] + 0.5:
        hits, expected = (
            index.search(query, 20, k_prime=1, exact=True),
            walk(vectors, query, 20, caps=[(sellers, 1)]),
        )
        assert hits.keys == [f"sku-{row}" for row in expected]
        assert hits.colors == sellers[expected].astype(str).tolist()
        assert recall_of(index.search(query, 20, k_prime=1, recall=0.99), hits) >= 0.9


@pytest.mark.parametrize("version", [2, 3])
def test_later_versions(version, tmp_path):
    index = Index.load(shutil.copytree(RELEASED / f"v{version}", tmp_path / "index"))
    assert ("stock" in index.describe().number_fields) == (version == 3)
    items = np.load(RELEASED / "v1-items.npy")
    vectors, sellers, is_alive = items[:, :-1], items[:, -1], np.arange(1101) != 9
    assert len(index) == 1100
    for query in vectors[::100] + 0.5:
        hits = index.search(query, 20, k_prime=1, exact=True)
        expected = walk(vectors, query, 20, caps=[(sellers, 1)], eligible=is_alive)
        assert hits.keys == [f"sku-{row}" for row in expected]
        assert index.search(query).route != "scan"
    fields = index.get(["sku-7", "sku-8", "sku-9", "sku-1100"]).fields
    assert fields["price"].tolist() == [99.5, 2.0, 275.0]
    assert fields["sizes"] == [["0"], ["XL"], ["0", "1"]]
    assert fields["title"] == ["Ad 7", "Ad 8", "Ad 1100"]


def files_in(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def version_of(folder):
    return json.loads((folder / "manifest.json").read_text())["version"]


@pytest.mark.parametrize("version", [1, 2])
def test_a_folder_stays_as_it_is_until_it_must_change(version, tmp_path, monkeypatch):
    folder = shutil.copytree(RELEASED / f"v{version}", tmp_path / "index")
    with DurableIndex(folder, writable=True, auto_compact=False) as durable:
        assert files_in(folder) == files_in(RELEASED / f"v{version}")
        durable.delete(["sku-3"])
        assert version_of(folder) == version
        durable.add_field("stock", "number")
        durable.update(["sku-4"], numbers={"stock": [7]})
        assert version_of(folder) == 3
        compaction.checkpoint(durable.replica())
        assert version_of(folder) == 3
        wanted = as_records(durable.current().scan())
    for said in ("is now", "was already"):
        result = CliRunner().invoke(main, ["upgrade", str(folder)], catch_exceptions=False)
        assert f"{said} in format version 3" in result.stdout
        monkeypatch.setattr(bundler, "build_snapshot", None)
        assert as_records(Index.load(folder).scan()) == wanted


def test_two_spellings_of_an_accent_become_one_label():
    bundle, _ = storage.load(RELEASED / "v2")
    spellings = [unicodedata.normalize(form, "é") for form in ("NFD", "NFC")]
    texts = {
        name: ["", *spellings, *bundle.texts[name][3:]] for name in ("labels_0", "tag_labels_0")
    }
    index = Index.from_bundle(replace(bundle, texts=bundle.texts | texts))
    assert index.count(where={"seller": ["é"]}) == np.isin(bundle.arrays["colors"][0], [1, 2]).sum()
    [items] = index.scan(2000, where={"sizes": ["é"]})
    assert np.isin(bundle.arrays["tags_0"], [1, 2]).sum() > len(items) > 0
    assert all(tags.count(spellings[1]) == 1 for tags in items.fields["sizes"])
