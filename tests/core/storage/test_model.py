"""Random upserts, deletes, compactions, restarts and searches, against a dictionary."""

import itertools
import tempfile

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from variegate.core import Index, Outcome
from variegate.core.durable import DurableIndex

from .catalogue import build, columns_of, holds, ids_of, reference, seller_of, vector_of

holders = st.integers(0, 1)
numbers = st.lists(st.integers(0, 39), min_size=1, max_size=12, unique=True)


class Folder(RuleBasedStateMachine):
    def __init__(self, id_of):
        super().__init__()
        self.id_of = id_of
        self.versions = itertools.count(1)
        self.items = {id_of(number): next(self.versions) for number in range(20)}
        self.folder = tempfile.TemporaryDirectory()
        build(self.items).save(self.folder.name)
        self.holders = [self.open(), self.open()]

    def open(self):
        return DurableIndex(self.folder.name, writable=True)

    def teardown(self):
        for holder in self.holders:
            holder.close()
        self.folder.cleanup()

    @rule(holder=holders, numbers=numbers, times=st.integers(1, 2))
    def upsert(self, holder, numbers, times):
        batch = {self.id_of(number): next(self.versions) for number in numbers}
        for _ in range(times):
            assert self.holders[holder].upsert(**columns_of(batch)) == len(batch)
        self.items |= batch

    @rule(holder=holders, numbers=numbers | st.just(range(40)))
    def delete(self, holder, numbers):
        ids = list(map(self.id_of, numbers))
        assert self.holders[holder].delete(ids) == len(self.items.keys() & ids)
        self.items = {id_: version for id_, version in self.items.items() if id_ not in ids}

    @rule(holder=holders)
    def compact(self, holder):
        self.holders[holder].compact()
        assert self.holders[holder].pending_count == 0

    @rule(holder=holders)
    def restart(self, holder):
        self.holders[holder].close()
        self.holders[holder] = self.open()

    @precondition(lambda self: self.items)
    @rule(holder=holders)
    def load_save_and_reload(self, holder):
        index = Index.load(self.folder.name)
        assert holds(index, self.items)
        index.save(self.folder.name)
        self.holders[holder].reload()

    @rule(holder=holders, seed=st.integers(1000, 2000), k=st.integers(1, 15), cap=st.integers(1, 3))
    def search(self, holder, seed, k, cap):
        index, query = self.holders[holder].current(), vector_of(seed)
        expected = reference(self.items, query, k, cap)
        assert ids_of(index.search(query, k, k_prime=cap, exact=True)) == expected
        hits = index.search(query, k, k_prime=cap)
        assert len(set(ids_of(hits))) == len(hits) == len(expected)
        assert hits.outcome is (Outcome.FULL if len(hits) == k else Outcome.EXHAUSTED)
        assert hits.colors == [seller_of(self.items[id_]) for id_ in ids_of(hits)]
        assert all(hits.colors.count(seller) <= cap for seller in hits.colors if seller)

    @invariant()
    def everyone_holds_the_same_items(self):
        assert all(holds(holder.current(), self.items) for holder in self.holders)


@pytest.mark.parametrize("id_of", [lambda n: (n - 5) << 48, "sku-{}".format], ids=["int", "text"])
def test_the_folder_behaves_like_a_dictionary(id_of):
    run_state_machine_as_test(
        lambda: Folder(id_of),
        settings=settings(
            max_examples=10,
            stateful_step_count=25,
            derandomize=True,
            deadline=None,
            suppress_health_check=list(HealthCheck),
        ),
    )
