"""Writes in place: rows are used again, and the graph, the cells and the fit follow the items."""

import copy
import itertools
import threading
from contextlib import closing
from functools import partial

import numpy as np
import pytest

from variegate.client import Client
from variegate.common.hits import recall_of
from variegate.core import Index
from variegate.core.durable import DurableIndex
from variegate.core.graph.clustering import RETIRED, cell_size
from variegate.core.items.changes import Change
from variegate.core.lifecycle import insertion, refit
from variegate.core.state.item_graph import PLAIN
from variegate.core.state.retrieval import items_at
from variegate.server.backends.local import FolderBackend
from variegate.server.host.embedded import running_backend

from .reference import embedded

COUNT = 2000
IDS = np.arange(COUNT)
VECTORS, QUERIES = embedded(3 * COUNT)


@pytest.fixture(scope="module")
def built():
    return Index.build(VECTORS[:COUNT], numbers={"price": IDS})


@pytest.fixture
def index(built):
    return copy.copy(built)


def put(index, ids, vectors):
    """As a server does: nothing is mended or fitted afterwards."""
    index.apply(index.prepare_write(Change.upsert(ids, vectors, numbers={"price": ids})))


def recall(index, queries=QUERIES[:100], **rule):
    found, exact = (index.search_batch(queries, 10, exact=one, **rule) for one in (False, True))
    return np.mean(list(map(recall_of, found, exact)))


def assert_whole(index, ids, vectors):
    """It has these items, each in one cell, found by its own vector, and linked both ways."""
    index.maintain()
    snapshot, graph = index.snapshot, index.snapshot.linked_graph
    rows = snapshot.live_rows()
    assert len(index) == len(ids)
    np.testing.assert_array_equal(index.get(ids).vectors, vectors)
    np.testing.assert_array_equal(np.sort(graph.cells.rows()), rows)
    np.testing.assert_array_equal(
        graph.homes[graph.cells.rows()], np.repeat(range(len(graph.cells.sizes)), graph.cells.sizes)
    )
    found = [hits.ids[0] for hits in index.search_batch(vectors, 1)]
    assert np.mean(found == ids) > 0.99
    for links in graph.links.values():
        assert np.isin(links[rows], rows).any(axis=1).all()
    assert np.isin(rows, graph.links[PLAIN][rows]).mean() > 0.99


@pytest.mark.parametrize("holder", ["snapshot", "search", "save"])
def test_a_dead_row_is_used_again_but_not_while_anything_may_read_it(holder):
    index = Index.build(VECTORS[:50])
    if holder == "snapshot":
        held, read = index.snapshot, lambda: items_at(held, IDS[:50]).vectors
    elif holder == "search":
        held, read = (
            index.prepare(1, {}),
            lambda: VECTORS[[held.search(one).ids[0] for one in VECTORS[:50]]],
        )
    else:
        held, read = index.to_bundle(), lambda: np.asarray(held.arrays["vectors"])
    for start in (50, 100):
        index.upsert(IDS[:50], VECTORS[start : start + 50])
    np.testing.assert_array_equal(read(), VECTORS[:50])
    assert (row_count := index.snapshot.items.row_count) >= 150
    held = None
    index.upsert(IDS[50:150], VECTORS[150:250])
    assert index.snapshot.items.row_count < row_count + 32
    np.testing.assert_array_equal(index.get(IDS[:150]).vectors, VECTORS[100:250])


@pytest.mark.parametrize("shift", [0, 30])
def test_every_item_replaced_twice_keeps_the_rows_the_cells_and_the_recall(index, shift):
    for turn in (1, 2):
        vectors = VECTORS[turn * COUNT :][:COUNT] + np.float32(turn * shift)
        for ids in np.split(IDS, 20):
            index.upsert(ids, vectors[ids], numbers={"price": ids})
    assert_whole(index, IDS, vectors)
    assert index.snapshot.items.row_count <= 1.2 * COUNT
    assert index.snapshot.linked_graph.cells.sizes.max() < 3 * cell_size(COUNT)
    assert recall(index, QUERIES + 2 * shift) >= 0.93


@pytest.mark.parametrize("is_growth", [False, True])
def test_written_items_lie_beside_the_others_of_their_cells(index, is_growth):
    """In rows of their own, each would cost a scan a block of 16."""
    for turn in (1, 2):
        for ids in np.split(IDS, 40):
            put(index, ids + turn * COUNT * is_growth, VECTORS[ids + turn * COUNT])
            index.maintain()
    blocks = index.snapshot.linked_graph.cells.members.at().values
    assert len(blocks) < len(index) / 4


@pytest.mark.parametrize("change", ["none", "growth", "copies", "colours"])
def test_a_refit_calibrates_again_only_if_searches_have_changed(change):
    sellers = (IDS % 500).astype(str)
    index = Index.build(VECTORS[:COUNT], colors={"seller": sellers})
    before, ids, vectors = index.snapshot.calibration, IDS, VECTORS[COUNT:][:COUNT]
    if change == "growth":
        ids = IDS + COUNT
    if change == "copies":
        vectors = vectors[IDS // 200] + vectors / 100
    if change == "colours":
        sellers = np.where(IDS % 10, "0", sellers)
    write = partial(Change.upsert, vectors=vectors) if change != "none" else Change.update
    index.apply(index.prepare_write(write(ids, colors={"seller": sellers})))
    assert index.needs_refit
    index.settle()
    assert not index.needs_refit
    assert (index.snapshot.calibration is before) == (change == "none")
    assert recall(index, color="seller") >= 0.95


def test_dead_rows_are_used_again_during_a_calibration(index, monkeypatch):
    def replace_a_quarter(*_):
        for ids in np.split(next(quarters), 5):
            put(index, ids, VECTORS[ids])
            index.maintain()

    quarters = itertools.cycle(np.split(IDS, 4))
    replace_a_quarter()
    replace_a_quarter()
    monkeypatch.setattr(refit, "still_holds", lambda _: False)
    assert index.refit(1, replace_a_quarter)
    assert index.snapshot.written_count > COUNT
    assert index.snapshot.items.row_count < 1.7 * COUNT
    assert_whole(index, IDS, VECTORS[:COUNT])
    assert recall(index) >= 0.93


def test_cells_split_and_retire(index):
    def used():
        cells = index.snapshot.linked_graph.cells
        assert not cells.sizes[cells.centroids.regions == RETIRED].any()
        return cells.sizes[cells.centroids.regions != RETIRED]

    before, crowd = len(used()), VECTORS[0] + VECTORS[COUNT:][:1500] / 10
    put(index, IDS[:1500] + COUNT, crowd)
    assert used().max() > 5 * cell_size(COUNT)
    index.maintain()
    assert len(used()) > before + 5 and used().max() < 3 * cell_size(COUNT)
    most = len(used())
    index.apply(index.prepare_write(Change(IDS)))
    assert_whole(index, IDS[:1500] + COUNT, crowd)
    assert len(used()) < most - 5 and used().min() > 0


@pytest.mark.parametrize("cause", ["growth", "churn", "other axes", "added colours"])
def test_a_refit_beside_writes_loses_nothing(index, cause, monkeypatch):
    vectors = VECTORS.copy()
    if cause == "growth":
        index = Index.build(VECTORS[:0], numbers={"price": []})
    if cause == "other axes":
        vectors += 100
    if cause == "added colours":
        index.add_field("seller", "color")
        monkeypatch.setattr(refit, "_gains_by_links", lambda *_: True)  # So few items never do.
    put(index, IDS, vectors[:COUNT])
    if cause == "added colours":
        sellers = np.where(IDS % 10, 0, IDS).astype(str)
        index.apply(index.prepare_write(Change.update(IDS, colors={"seller": sellers})))
    index.maintain()
    monkeypatch.setattr(refit, "still_holds", lambda _: False)
    old, starts, stages = index.snapshot.item_graph, iter(range(0, 600, 100)), set()

    def write_meanwhile(stage, done, total):
        if (stage, done > 0) not in stages and (start := next(starts, None)) is not None:
            stages.add((stage, done > 0))
            ids = IDS[start : start + 100]
            index.apply(index.prepare_write(Change(ids[:50])))
            vectors[ids[50:]] = vectors[ids[50:] + 2 * COUNT]
            put(index, ids[50:], vectors[ids[50:]])
            put(index, ids + COUNT, vectors[ids + COUNT])
            index.maintain()

    assert index.refit(1, write_meanwhile) and len(stages) >= 2
    written, new = IDS[: 100 * len(stages)], index.snapshot.linked_graph
    ids = np.setdiff1d(np.append(IDS, written + COUNT), written[written % 100 < 50])
    assert (old is not None and new.codebook is old.codebook) == (
        cause in ("churn", "added colours")
    )
    assert ("seller" in new.links) == (cause == "added colours")
    assert_whole(index, ids, vectors[ids])
    assert index.count(between={"price": (COUNT, None)}) == len(written)
    assert_whole(copy.copy(index), ids, vectors[ids])


def test_searches_beside_upserts_see_one_version(index):
    """Each round moves the same items to new rows, and gives them all one price."""
    ids, seen, done = IDS[:100], [], threading.Event()

    def vectors_of(number):
        return VECTORS[0] + VECTORS[100 * number :][:100] / 1000

    def write(number):
        index.upsert(ids, vectors_of(number), numbers={"price": [number] * 100})

    def search():
        while not done.is_set():
            seen.append(index.search(VECTORS[0], 50, returning=["price"]))

    write(0)
    (reader := threading.Thread(target=search)).start()
    try:
        for number in range(1, 7):
            write(number)
    finally:
        done.set()
        reader.join()
    assert len({hits.fields["price"][0] for hits in seen}) > 1
    for hits in seen:
        [number] = set(hits.fields["price"])
        wanted = np.linalg.norm(vectors_of(int(number))[hits.ids] - VECTORS[0], axis=1)
        assert len(set(hits.ids)) == 50
        np.testing.assert_allclose(hits.distances, wanted, 1e-4)


def test_an_empty_index_grows_into_a_graph():
    index = Index.build(VECTORS[:0])
    for ids in np.split(IDS, 8):
        index.upsert(ids, VECTORS[ids])
    assert_whole(index, IDS, VECTORS[:COUNT])
    assert index.search(QUERIES[0]).route != "scan" and recall(index) >= 0.93


def test_a_server_grows_from_empty_in_bulk_and_then_uses_its_rows_again(tmp_path):
    vectors, _ = embedded(20_000, 16)
    Index.build(vectors[:0]).save(tmp_path / "index")
    with (
        closing(FolderBackend(tmp_path / "index", writable=True)) as backend,
        running_backend(backend, allow_writes=True) as server,
        Client(server.address) as client,
    ):
        client.upsert(np.arange(20_000), vectors)
        backend.current().settle()
        assert client.search(vectors[7], 1).route != "scan"
        for ids in np.split(np.arange(5000), 25):
            assert client.search(vectors[ids[0]], 1, exact=ids[0] == 0).ids[0] == ids[0]
            client.upsert(ids, vectors[ids])
            backend.current().maintain()
        assert backend.current().snapshot.items.row_count < 24_000
        assert_whole(backend.current(), np.arange(20_000), vectors)


def test_a_compaction_and_a_restart_relink_nothing(index, tmp_path, monkeypatch):
    index.save(tmp_path / "index")
    with DurableIndex(tmp_path / "index", writable=True, auto_compact=False) as durable:
        durable.upsert(IDS[:300] + COUNT, VECTORS[COUNT:][:300], numbers={"price": IDS[:300]})
        monkeypatch.setattr(insertion._Table, "insert", None)
        served = durable.current()
        durable.compact()
        assert durable.current() is served and durable.pending_count == 0
        with DurableIndex(tmp_path / "index", writable=False) as restarted:
            assert_whole(restarted.current(), np.arange(COUNT + 300), VECTORS[: COUNT + 300])
