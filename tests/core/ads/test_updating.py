"""Updates wear nothing out, are seen whole, and leave copies of an index alone."""

import copy
import pickle
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from tests.core.engine.reference import embedded, walk
from variegate.core import Index, IndexFileError
from variegate.core.state.column import Column

from .model import Model


def test_a_column_reuses_memory_but_never_under_a_reader():
    rng = np.random.default_rng(0)
    column, expected, held, places = Column(np.zeros(400)), np.zeros(400), [], set()
    for step in range(1, 600):
        if step % 50 == 0:
            column, expected = column.appended(np.full(9, step)), np.append(expected, [step] * 9)
        rows = rng.choice(len(expected), 5, replace=False)
        column = column.changed(rows, step)
        expected[rows] = step
        assert np.array_equal(column.values, expected)
        assert all(np.array_equal(view, then) for view, then in held)
        held = [pair for pair in held if rng.random() < 0.6]
        if rng.random() < 0.3:
            held.append((column.values[1:], expected[1:].copy()))
    del held
    buffers = []  # Holding them keeps the allocator from handing out one address again.
    for step in range(50):
        column = column.changed(np.array([step]), 0)
        buffers.append(column._buffer)
        places.add(id(column._buffer))
    assert len(places) <= 3


def test_endless_updates_rebuild_nothing_and_keep_memory_bounded(monkeypatch):
    ids = np.arange(200)

    def fields(step):
        texts = [f"{step}-{one}" for one in ids]
        return {
            "colors": {"seller": texts},
            "numbers": {"bid": ids + step},
            "tags": {"sites": [[text, "all"] for text in texts]},
            "payloads": {"title": texts},
        }

    index = Index.build(np.random.default_rng(0).random((200, 4)), **fields(0))
    monkeypatch.setattr(Index, "compacted", None)
    for step in range(1, 120):
        assert index.update(ids, **fields(step)) == 200
        own = f"{step}-7"
        for name in ("seller", "sites"):
            hits = index.search([0] * 4, where={name: [own, f"{step - 1}-8"]}, returning=["title"])
            assert hits.fields == {"title": [own]}
        snapshot = index._snapshot
        assert len(snapshot.fields[0].labels) < 2000
        assert len(snapshot.attributes.tags[0].labels) < 4000
        assert index.describe().size_bytes < 50_000
    assert index.pending_count == 0
    assert index.describe().fields[0].color_count == 200
    assert Index.from_bundle(index.to_bundle()).get([7]).fields["sites"] == [[own, "all"]]


def test_a_search_sees_an_update_whole_or_not_at_all():
    count, ids = 900, np.arange(0, 900, 9)
    vectors = np.random.default_rng(0).random((count, 64))
    index = Index.build(vectors, numbers={"step": np.zeros(count)}, tags={"on": [[]] * count})

    def write():
        for step in range(1, 300):
            index.update(ids, numbers={"step": [step] * 100}, tags={"on": [[step]] * 100})

    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(write)
        while not writing.done():
            hits = index.search(
                vectors[0], count, boost={"step": 1}, where_not={"on": [None]}, returning=["on"]
            )
            steps = {*np.rint(hits.distances - hits.scores).astype(int).astype(str).tolist()}
            assert len(steps) <= 1
            assert {tag for tags in hits.fields["on"] for tag in tags} == steps
        writing.result()


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda index: pickle.loads(pickle.dumps(index))]
)
@pytest.mark.parametrize("before", ["update", "upsert"])
def test_copies_are_independent(duplicate, before):
    model = Model(0, 400)
    index = Index.build(**model.first)
    model.write(index, before)
    twin, twin_model = duplicate(index), copy.deepcopy(model)
    twin_model.rng = np.random.default_rng(1)
    for kind in ("upsert", "update", "update", "update", "delete"):
        model.write(index, kind)
        twin_model.write(twin, kind)
    model.check(index, 3)
    twin_model.check(twin, 3)


def test_damaged_attributes_are_refused():
    bundle = Index.build(**Model(0, 50).first).to_bundle()
    names = [name for name in bundle.arrays if name.startswith(("numbers", "tags", "payloads"))]
    damaged = [{name: bundle.arrays[name][:-1]} for name in names]
    damaged += [{name: bundle.arrays[name] + 999} for name in names if name.startswith("tags")]
    assert len(damaged) == 13
    for arrays in damaged:
        with pytest.raises(IndexFileError, match="damaged"):
            Index.from_bundle(replace(bundle, arrays=bundle.arrays | arrays))


@pytest.mark.parametrize("method", ["auto", "diverse"])
def test_items_that_change_between_large_and_small_sellers_are_found_once(method):
    vectors, queries = embedded(3000)
    rng, query = np.random.default_rng(0), queries[0]
    sellers = np.where(rng.random(3000) < 0.9, rng.integers(3, size=3000), np.arange(3000) + 3)
    index = Index.build(vectors, colors={"seller": sellers}, method=method, degree=8, list_size=20)
    near = index.search(query, 60, exact=True).ids
    for values in (np.arange(60) + 10_000, np.arange(60) % 3, np.arange(60) % 20):
        sellers[near] = values
        index.update(near, colors={"seller": values})
        expected = walk(vectors, query, 20, caps=[(sellers, 2)]).tolist()
        for each in (index, Index.from_bundle(index.to_bundle())):
            hits = each.search(query, 20, k_prime=2, recall=0.999)
            assert len(set(hits.ids.tolist()) & set(expected)) >= 19
            assert len(set(hits.ids.tolist())) == 20
            assert max(Counter(hits.colors).values()) <= 2
