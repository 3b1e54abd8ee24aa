"""Durable writes and compaction, seen from several holders of one folder."""

import errno
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from variegate.common.errors import IndexFileError, InvalidArgumentError, WriteError
from variegate.core import Index, storage
from variegate.core.durable import compaction
from variegate.core.durable import index as durable_module
from variegate.core.lifecycle import maintenance
from variegate.core.storage import log
from variegate.core.storage.counter import Counter

from .catalogue import build, columns_of, eventually, holds, vector_of
from .folders import contents_of


@pytest.fixture
def paused_rebuild(monkeypatch):
    """Makes compactions wait, with their snapshot taken, until `resume` is set."""
    started, resume = threading.Event(), threading.Event()
    original = compaction.write_contents

    def wait_first(*arguments):
        started.set()
        assert resume.wait(30)
        return original(*arguments)

    monkeypatch.setattr(compaction, "write_contents", wait_first)
    yield started, resume
    resume.set()


def test_everyone_sees_a_write_as_soon_as_it_returns(path, items, serve):
    reader, first, second = serve(writable=False), serve(), serve()
    assert first.upsert(**columns_of({3: 100, 50: 101})) == 2
    assert second.delete([50, 4, 999]) == 2
    items[3] = 100
    del items[4]
    for index in (reader.current(), first.current(), second.current(), Index.load(path)):
        assert holds(index, items)
    assert reader.pending_count > 0


def test_a_refused_batch_leaves_no_trace(path, items, serve, monkeypatch):
    durable = serve()
    spoiled = columns_of({1: 100, 2: 101})
    spoiled["vectors"][1, 0] = np.nan
    with pytest.raises(InvalidArgumentError):
        durable.upsert(**spoiled)
    monkeypatch.setattr(log, "MAX_RECORD_BYTES", 100)
    with pytest.raises(InvalidArgumentError, match="the limit is 100"):
        durable.upsert(**columns_of({1: 100, 2: 101}))
    assert holds(durable.current(), items)
    assert storage.load(path)[1] == []


def test_a_reader_neither_writes_nor_touches_the_folder(path, items, serve):
    with serve() as writer:
        writer.delete([1])
    with pytest.raises(WriteError, match="closed"):
        writer.delete([2])
    before = contents_of(path)
    with serve(writable=False) as reader:
        reader.reload()
        for attempt in (lambda: reader.delete([2]), reader.compact):
            with pytest.raises(WriteError, match="reading only"):
                attempt()
        assert len(reader.current()) == len(items) - 1
    assert contents_of(path) == before


def test_a_write_logged_but_never_announced_reaches_everyone(path, items, serve, monkeypatch):
    def fail(self, **fields):
        raise OSError(errno.EIO, "I/O error")

    dying, writer, idle = serve(), serve(), serve(writable=False, background=True)
    with monkeypatch.context() as patch, pytest.raises(WriteError, match="is logged"):
        patch.setattr(Counter, "update", fail)
        dying.delete([1])
    del items[1]
    eventually(lambda: holds(idle.current(), items))
    assert writer.delete([1, 2]) == 1
    del items[2]
    assert holds(Index.load(path), items)


def test_writers_and_compactions_at_once_lose_nothing(path, items, serve):
    holders = [serve(background=True) for _ in range(3)]

    def write(number):
        holders[number % 3].upsert(**columns_of({number: number}))
        hits = holders[(number + 1) % 3].current().search(vector_of(number), k=1, exact=True)
        assert hits.ids.tolist() == [number]
        if number % 15 == 0:
            holders[(number + 2) % 3].compact()
        if number % 5 == 0:
            assert Index.load(path).search(vector_of(number), k=1, exact=True).ids[0] == number

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, range(100, 190)))
    items.update({number: number for number in range(100, 190)})
    for index in (*(holder.current() for holder in holders), Index.load(path)):
        assert holds(index, items)


def test_writes_go_on_during_a_compaction_and_outlive_it(path, items, serve, paused_rebuild):
    started, resume = paused_rebuild
    first, second = serve(), serve()
    first.upsert(**columns_of({50: 100, 51: 101}))
    with ThreadPoolExecutor(1) as pool:
        compacting = pool.submit(first.compact)
        assert started.wait(30)
        first.delete([50])
        second.upsert(**columns_of({51: 102}))
        resume.set()
        compacting.result()
    assert len(storage.load(path)[1]) == 2
    for index in (first.current(), second.current(), Index.load(path)):
        assert holds(index, items | {51: 102})


def test_a_holder_that_slept_through_a_compaction_still_has_every_write(items, serve):
    writer, late_reader, late_writer = serve(), serve(writable=False), serve()
    writer.upsert(**columns_of({50: 100}))
    writer.compact()
    assert holds(late_reader.current(), items | {50: 100})
    writer.upsert(**columns_of({51: 101}))
    assert late_writer.delete([50]) == 1
    assert holds(late_reader.current(), items | {51: 101})


def test_others_follow_a_compaction_in_the_background(items, serve):
    writer, reader = serve(), serve(writable=False, background=True)
    writer.delete([1])
    assert reader.pending_count > 0
    writer.compact()
    assert writer.pending_count == 0
    eventually(lambda: reader.pending_count == 0)


def test_a_failed_compaction_leaves_no_files_and_loses_nothing(path, items, serve, monkeypatch):
    def fail(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    durable = serve()
    durable.upsert(**columns_of({50: 100}))
    names = set(os.listdir(path))
    monkeypatch.setattr(compaction, "write_manifest", fail)
    with pytest.raises(WriteError, match="No space left"):
        durable.compact()
    assert set(os.listdir(path)) == names
    assert holds(Index.load(path), items | {50: 100})


def test_endless_churn_keeps_the_log_and_the_folder_bounded(path, items, serve, monkeypatch):
    monkeypatch.setattr(maintenance, "DUE_ROWS", 100)
    durable = serve(background=True)
    file_count = len(os.listdir(path))
    for step in range(1, 61):
        items.update({id_: step * 100 + id_ for id_ in items})
        durable.upsert(**columns_of(items))
        logged = sum(len(change.ids) for change in storage.load(path)[1])
        assert logged <= 100 * compaction.OVERDUE_FACTOR + len(items)
    durable.compact()
    assert holds(durable.current(), items)
    durable.close()
    assert len(os.listdir(path)) == file_count
    assert next(path.glob("*.sqlite")).stat().st_size <= 4 * 4096


def test_writers_are_held_back_when_compaction_lags(items, serve, paused_rebuild, monkeypatch):
    monkeypatch.setattr(maintenance, "DUE_ROWS", 10)
    durable = serve(background=True)
    durable.upsert(**columns_of(items))
    with monkeypatch.context() as patch, pytest.raises(WriteError, match="cannot keep up"):
        patch.setattr(durable_module, "HOLD_BACK_SECONDS", 0.05)
        durable.delete([1])
    assert holds(durable.current(), items)
    paused_rebuild[1].set()
    assert durable.delete([1]) == 1


def test_compacted_writes_still_bar_a_rebuild_but_not_an_edit(path, items, serve):
    with serve() as durable:
        durable.upsert(**columns_of({50: 100}))
        durable.compact()
    with pytest.raises(IndexFileError, match="--discard-writes"):
        build(items).save(path)
    index = Index.load(path)
    index.upsert(**columns_of({51: 101}))
    index.compacted().save(path)
    assert holds(Index.load(path), items | {50: 100, 51: 101})
