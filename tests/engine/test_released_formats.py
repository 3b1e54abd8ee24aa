"""An index that a release stored opens, whole, in every later one.

`released/v1` holds the int8 vectors and the sellers of `v1-items.npy`, the last as a logged
upsert, under text ids. Never rebuild it: add a folder for each new format version.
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
