"""An index that a release stored opens, whole, in every later one.

`released/v1` holds the int8 vectors and the sellers of `v1-items.npy`, the last as a logged
upsert, under text ids. `released/v2` adds fields of the other kinds, an update in a checkpoint, and
a logged update and delete. Never rebuild them: add a folder for each new format version.
"""

import shutil
from pathlib import Path

import numpy as np

from variegate.core import Index

from .reference import walk

RELEASED = Path(__file__).parent / "released"


def test_version_1(tmp_path):
    index = Index.load(shutil.copytree(RELEASED / "v1", tmp_path / "index"))
    items = np.load(RELEASED / "v1-items.npy")
    vectors, sellers = items[:, :-1], items[:, -1]
    assert len(index) == len(vectors) == 1101
    for query in vectors[::100] + 0.5:
        hits, expected = (
            index.search(query, 20, k_prime=1),
            walk(vectors, query, 20, caps=[(sellers, 1)]),
        )
        assert hits.keys == [f"sku-{row}" for row in expected]
        assert hits.colors == sellers[expected].astype(str).tolist()
        assert hits.estimate_count > 0


def test_version_2(tmp_path):
    index = Index.load(shutil.copytree(RELEASED / "v2", tmp_path / "index"))
    items = np.load(RELEASED / "v1-items.npy")
    vectors, sellers, is_alive = items[:, :-1], items[:, -1], np.arange(1101) != 9
    assert len(index) == 1100
    for query in vectors[::100] + 0.5:
        hits = index.search(query, 20, k_prime=1, recall=0.9999)
        expected = walk(vectors, query, 20, caps=[(sellers, 1)], eligible=is_alive)
        assert (hits.keys, hits.route) == ([f"sku-{row}" for row in expected], "graph")
    fields = index.get(["sku-7", "sku-8", "sku-9", "sku-1100"]).fields
    assert fields["price"].tolist() == [99.5, 2.0, 275.0]
    assert fields["sizes"] == [["0"], ["XL"], ["0", "1"]]
    assert fields["title"] == ["Ad 7", "Ad 8", "Ad 1100"]
