"""Upserts and deletes in memory, and what a saved index keeps."""

from dataclasses import replace

import numpy as np
import pytest

from variegate.core import Index, IndexFileError, InvalidArgumentError, Outcome
from variegate.core.items.changes import Change

from .reference import colorings, embedded, walk


@pytest.mark.parametrize("method", ["auto", "diverse"])
def test_delete_the_middle_then_its_neighbours_then_everything(shop, method):
    vectors, queries = embedded(3000)
    colors = {"seller": colorings(vectors)["seller"]}
    index, middle, gone = (
        Index.build(vectors, colors=colors, method=method),
        vectors.mean(axis=0),
        [],
    )
    for count in (1, 200):
        gone += index.search(middle, count, exact=True).ids.tolist()
        assert index.delete(gone) == count
        assert not np.isin(index.search(middle, 100).ids, gone).any()
        assert shop.recall(50, index, queries, k_prime=1) >= 0.95
    assert index.delete(np.arange(3000)) == 2799
    assert (len(index), index.search(middle).outcome) == (0, Outcome.EXHAUSTED)
    index.upsert(np.arange(3000), vectors, colors=colors)
    assert shop.recall(50, index, queries, k_prime=1) >= 0.95


@pytest.mark.parametrize("metric", ["l2", "ip"])
def test_pending_writes_are_found_also_in_a_new_region(shop, metric):
    vectors, queries = embedded(6000)
    colors = colorings(vectors)
    index = Index.build(
        vectors[:4000], colors={name: part[:4000] for name, part in colors.items()}, metric=metric
    )
    vectors[5500:] += 20
    for start in range(4000, 6000, 100):
        batch = slice(start, start + 100)
        written = {name: part[batch] for name, part in colors.items()}
        index.apply(index.prepare_write(Change(np.arange(6000)[batch], vectors[batch], written)))
    index.apply(index.prepare_write(Change(np.arange(1000))))
    assert index.pending_count == 3000
    rules = {}, {"color": "seller"}, {"where": {"brand": range(128)}}
    assert min(shop.recall(30, index, queries + 20, **rule) for rule in rules) >= 0.94
    index.maintain()  # It splits the cell that the new region has drawn away from its old items.
    for near in (queries, queries + 20):
        assert min(shop.recall(30, index, near, **rule) for rule in rules) >= 0.94
    caps = [(colors["seller"], 1)]
    expected = walk(vectors, queries[0], 30, metric, caps=caps, eligible=np.arange(6000) >= 1000)
    assert index.search(queries[0], 30, k_prime=1, exact=True).ids.tolist() == expected.tolist()


def test_text_ids_serve_wherever_ids_do(tmp_path):
    index = Index.build(
        np.arange(4.0)[:, None], ids=["a", "007", "7", "d"], colors={"seller": ["wxyz"] * 4}
    )
    index.upsert(["new", "7"], [[0.4], [9.0]], colors={"seller": ["fresh", None]})
    assert index.delete(["a", "never"]) == 1
    before = index.search([0], exclude_ids=["d"])
    index.save(tmp_path / "index")
    after = Index.load(tmp_path / "index").search([0], exclude_ids=["d"])
    assert before.keys == after.keys == ["new", "007", "7"]
    assert before.colors == after.colors == ["fresh", "wxyz", ""]
    assert before.ids.tolist() == after.ids.tolist() and after.ids[1:].tolist() == [1, 2]


def test_a_delete_by_integer_names_the_text_id():
    index = Index.build(np.eye(2), ids=["a", "b"])
    assert index.prepare_write(Change([1, 5])).ids == ["b"]


@pytest.mark.parametrize(
    ("ids", "vectors", "colors", "message"),
    [
        ([8, 9], [[1, 1], [1, np.nan]], {"seller": [1, 2]}, "row 1"),
        ([8, 9], [[1, 1], [1, 0.5]], {"seller": [1, 2]}, "whole numbers from 0 to 255"),
        ([8, 9], [[1, 1, 1]] * 2, {"seller": [1, 2]}, "dimension 3"),
        ([8, 8], [[1, 1]] * 2, {"seller": [1, 2]}, "occurs twice"),
        ([8, 9], [[1, 1]] * 2, {"seller": [1]}, "seller"),
        ([8, 9], [[1, 1]] * 2, {}, "lacks the field 'seller'"),
        ([8, 9], [[1, 1]] * 2, {"seller": [1, 2], "brand": [1, 2]}, "no colour field 'brand'"),
    ],
)
def test_a_bad_batch_changes_nothing(ids, vectors, colors, message):
    index = Index.build(np.eye(2, dtype=np.uint8), colors={"seller": ["a", "b"]})
    with pytest.raises(InvalidArgumentError, match=message):
        index.upsert(ids, vectors, colors=colors)
    assert index.search([1, 1]).ids.tolist() == [0, 1]


def test_a_loaded_index_answers_as_the_built_one(shop, tmp_path):
    shop.index.save(tmp_path / "index")
    loaded = Index.load(tmp_path / "index")
    assert loaded.describe() == shop.index.describe()
    for query in shop.queries[:20]:
        found, expected = (one.search(query, 50, k_prime=1) for one in (loaded, shop.index))
        assert (found.ids.tolist(), found.colors) == (expected.ids.tolist(), expected.colors)


def test_parts_that_do_not_fit_never_reach_a_kernel(shop):
    """Checksums catch accidents; this is for a folder whose checksums were made again."""
    bundle = shop.index.to_bundle()
    bundle = replace(bundle, arrays={name: np.asarray(one) for name, one in bundle.arrays.items()})
    for name in bundle.arrays.keys() - {"unlinked", "region_centroids"}:
        array = bundle.arrays[name]
        with pytest.raises(IndexFileError, match="damaged"):
            Index.from_bundle(replace(bundle, arrays=bundle.arrays | {name: array[:-1]}))
    for name in ("colors", "id_order", "links", "cell_sizes", "cell_regions"):
        with pytest.raises(IndexFileError, match="damaged"):
            Index.from_bundle(
                replace(bundle, arrays=bundle.arrays | {name: bundle.arrays[name] + 10**6})
            )
    rng = np.random.default_rng(0)
    for name in (
        "vectors",
        "center",
        "axes",
        "codes",
        "centroids",
        "region_centroids",
        "cell_radii",
    ):
        array = bundle.arrays[name]
        noise = (
            rng.integers(256, size=array.nbytes, dtype=np.uint8)
            .view(array.dtype)
            .reshape(array.shape)
        )
        index = Index.from_bundle(replace(bundle, arrays=bundle.arrays | {name: noise}))
        for rule in ({}, {"k_prime": 1}, {"separation": 6.0}):
            assert all(len(hits) <= 20 for hits in index.search_batch(shop.queries[:5], 20, **rule))
