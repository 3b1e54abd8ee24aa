"""Counts, scans, writes by filter and changes of fields, in memory and in a folder."""

import copy

import numpy as np
import pytest

from variegate.common.errors import InvalidArgumentError
from variegate.common.hits import recall_of
from variegate.core import Index
from variegate.core.durable import DurableIndex, compaction
from variegate.core.lifecycle import selections

from .model import Model, as_records

both_ids = pytest.mark.parametrize("text_ids", [False, True])


@both_ids
def test_an_index_follows_the_model(text_ids):
    model = Model(0, text_ids=text_ids)
    index = model.build()
    for step in range(80):
        model.write(index)
        index = copy.copy(index) if step % 20 == 19 else index
        model.check(index)


@both_ids
def test_a_folder_follows_the_model_through_checkpoints_and_compactions(text_ids, tmp_path):
    model = Model(1, text_ids=text_ids)
    model.build().save(tmp_path)
    with DurableIndex(tmp_path, writable=True, auto_compact=False) as durable:
        for step in range(1, 121):
            model.write(durable)
            if step % 10 == 0:
                compaction.checkpoint(durable.replica()) if step % 40 else durable.compact()
            if step % 5 == 0:
                model.check(durable.current())
                model.check(Index.load(tmp_path))


def test_a_log_may_be_replayed_over_its_own_result(tmp_path):
    """A compaction's files may hold writes that are still in the log."""
    model = Model(2)
    model.build().save(tmp_path)
    with DurableIndex(tmp_path, writable=True, auto_compact=False) as durable:
        for _ in range(80):
            model.write(durable)
        records, index = durable.replica().log.read(0), durable.current()
    for start in range(0, len(records), 9):
        again = index.compacted()
        for record in records[start:]:
            again.apply(record.change)
        model.check(again)
        assert again.describe().names_by_kind() == index.describe().names_by_kind()


@both_ids
def test_what_stays_is_scanned_once_whatever_is_written(text_ids):
    model = Model(3, 150, text_ids)
    index, seen, stayed = model.build(), [], set(model.items)
    for items in index.scan(6, vectors=False):
        assert items.vectors.shape == (len(items), 0)
        seen += items.keys or items.ids.tolist()
        model.delete(index)
        stayed &= model.items.keys()
        model.upsert(index)
        model.update(index)
        index._snapshot = copy.copy(index).snapshot  # Other rows, as after a restart.
    assert len(seen) == len(set(seen)) and stayed <= set(seen) and len(stayed) > 20


def test_replicas_page_alike_though_a_text_id_has_other_integers():
    model = Model(4, text_ids=True)
    replicas, key = [model.build(), model.build()], model.all_ids[4]
    for index in replicas:
        index.delete([key])
    replicas[1] = copy.copy(replicas[1])
    for index in replicas:
        index.upsert([key], [[1, 1, 1, 1]], colors={"seller": ["a"]})
    assert replicas[0].get([key]).ids != replicas[1].get([key]).ids
    assert as_records(replicas[0].scan(5)) == as_records(replicas[1].scan(5))


def test_a_page_ends_at_its_bytes():
    index = Index.build(np.eye(5), payloads={"text": ["x" * 1000] * 5})
    items, following = index.select({}).page(selections.FIRST_RANK, 4, True, 2500)
    assert (items.ids.tolist(), following) == ([0, 1], 2)


def test_an_added_colour_is_capped_at_once_and_a_dropped_one_leaves_the_others(tmp_path):
    random = np.random.default_rng(0)
    vectors = random.standard_normal((3000, 8), dtype=np.float32)
    colors = {"seller": random.integers(0, 3, 3000), "brand": random.integers(0, 50, 3000)}
    index = Index.build(vectors, colors=colors, numbers={"a": colors["brand"], "b": np.ones(3000)})
    index.upsert([5000], vectors[:1] + 1, colors={"seller": [1], "brand": [1]})
    index.add_field("tier", "color")
    index.update(range(2900), colors={"tier": random.integers(0, 20, 2900)})
    index.drop_field("seller")
    index.drop_field("a")
    for target in (index, copy.copy(index)):
        for options in ({"color": "tier"}, {"color": "brand", "boost": {"b": 1}}):
            found = target.search_batch(vectors[:30] * 1.1, **options)
            exact = target.search_batch(vectors[:30] * 1.1, exact=True, **options)
            assert np.mean(list(map(recall_of, found, exact))) > 0.9
            named = [list(filter(None, hits.colors)) for hits in found]
            assert all(len(set(own)) == len(own) for own in named)
        target.upsert([5001], vectors[:1], colors={"brand": [1]})
        assert target.count(where={"tier": [None]}) == 102
        with pytest.raises(InvalidArgumentError, match="lacks the field 'brand'"):
            target.upsert([5001], vectors[:1], colors={"tier": [1]})


def test_a_new_vector_leaves_the_diversity_vector():
    index = Index.build(np.eye(2, dtype=np.uint8), diversity_vectors=[[1.0], [2.0]])
    assert index.update([1, 9], vectors=[[3, 4], [5, 6]]) == 1
    items = index.get([1, 9])
    assert (items.vectors.tolist(), items.diversity_vectors.tolist()) == ([[3, 4]], [[2]])


def test_only_ids_narrows_a_write():
    index = Index.build(np.eye(4), colors={"c": list("aabb")}, ids=["3", "2", "x", "y"])
    assert index.delete_where(where={"c": "a"}, only_ids=[]) == 0
    with pytest.raises(InvalidArgumentError, match="spells"):
        index.delete_where(only_ids=[3])
    assert [items.keys for items in index.scan(only_ids=iter(["y", "z"]))] == [["y"]]
    assert index.delete_where(where={"c": iter("a")}, only_ids=["2", "x"]) == 1


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda index: index.delete_where(), "needs a filter"),
        (lambda index: index.delete_where(where={}, between=None), "needs a filter"),
        (lambda index: index.update_where(numbers={"bid": 1}), "needs a filter"),
        (lambda index: index.update_where(where={"seller": "a"}), "needs a field"),
        (lambda index: index.update_where(numbers={"bid": [1]}, where={"geo": "a"}), "not a num"),
        (lambda index: index.count(where={"bid": 1}), "is a number field"),
        (lambda index: index.scan(0), "batch_size"),
        (lambda index: index.update([0], vectors=[[1, 2]]), "dimension"),
        (lambda index: index.add_field("x", "colour"), "one of color, number"),
        (lambda index: index.add_field("x", None), "one of color, number"),
        (lambda index: index.add_field("", "color"), "must be text"),
    ],
)
def test_a_mistake_changes_nothing(call, cause):
    model = Model(5)
    with pytest.raises(InvalidArgumentError, match=cause):
        call(index := model.build())
    model.check(index)


def test_a_write_by_filter_is_sized_before_it_is_made():
    index = Index.build(np.ones((300, 1)), colors={"c": ["a"] * 300}, payloads={"p": [""] * 300})
    with pytest.raises(InvalidArgumentError, match="narrow the filter"):
        index.update_where(payloads={"p": "x" * 2**20}, where={"c": "a"})
    with pytest.raises(TypeError, match="exclude_ids"):
        index.delete_where(where={"c": "a"}, exclude_ids=[1])
