"""Bringing in a rebuilt index, and what becomes of acknowledged writes."""

import shutil
import threading

import pytest

from variegate.common.errors import IndexFileError
from variegate.core import Index

from .catalogue import build, columns_of, eventually, holds
from .folders import file_in

REBUILT = {number: number + 500 for number in range(20, 45)}


def save_over(path, index):
    index.save(path)


def move(path, index):
    index.save(path.with_name("next"))
    path.rename(path.with_name("old"))
    path.with_name("next").rename(path)


def remove_first(path, index):
    shutil.rmtree(path)
    index.save(path)


def refill(path, index):
    for file in path.iterdir():
        file.unlink()
    index.save(path)


SWAPS = [move, remove_first, refill]


@pytest.mark.parametrize("swap", [save_over, *SWAPS])
def test_reload_reaches_everyone_and_writes_wait_for_it(path, items, serve, swap):
    first, second, reader = serve(), serve(), serve(writable=False)
    swap(path, build(REBUILT))
    assert holds(second.current(), items)
    with pytest.raises(IndexFileError, match="Reload"):
        second.delete([20])
    first.reload()
    assert holds(reader.current(), REBUILT)
    second.upsert(**columns_of({1: 100}))
    for index in (first.current(), reader.current(), Index.load(path)):
        assert holds(index, REBUILT | {1: 100})


@pytest.mark.parametrize("swap", SWAPS)
@pytest.mark.parametrize("compacted", [False, True])
def test_a_swap_drops_writes_only_on_request(path, items, serve, swap, compacted):
    writer, other = serve(), serve()
    writer.upsert(**columns_of({50: 100}))
    if compacted:
        writer.compact()
    swap(path, build(REBUILT))
    for holder in (writer, other):
        with pytest.raises(IndexFileError, match=r"--discard-writes.*discard_writes=True"):
            holder.reload()
    assert holds(writer.current(), items | {50: 100})
    other.reload(discard_writes=True)
    assert holds(writer.current(), REBUILT)


def test_a_link_can_be_pointed_elsewhere_and_back(path, items, serve):
    link, rebuilt = path.with_name("live"), path.with_name("rebuilt")
    build(REBUILT).save(rebuilt)
    link.symlink_to(path)
    first, second = serve(link), serve(link)
    for target, expected in [(rebuilt, REBUILT), (path, items), (rebuilt, REBUILT)]:
        link.unlink()
        link.symlink_to(target)
        first.reload()
        assert holds(second.current(), expected)


def test_putting_the_old_folder_back_resumes_writes(path, items, serve):
    durable = serve()
    durable.upsert(**columns_of({50: 100}))
    move(path, build(REBUILT))
    with pytest.raises(IndexFileError, match="put the old folder back"):
        durable.reload()
    shutil.rmtree(path)
    path.with_name("old").rename(path)
    durable.upsert(**columns_of({51: 101}))
    assert holds(Index.load(path), items | {50: 100, 51: 101})


def test_consent_given_to_the_save_carries_to_the_reload(path, items, serve):
    durable = serve()
    durable.delete([1])
    build(items).save(path, discard_writes=True)
    build(REBUILT).save(path)
    durable.reload()
    assert holds(durable.current(), REBUILT)


@pytest.mark.parametrize("swap", [save_over, move])
def test_an_edited_copy_that_has_every_write_needs_no_consent(path, items, serve, swap):
    durable = serve()
    durable.upsert(**columns_of({50: 100}))
    edited = Index.load(path)
    edited.upsert(**columns_of({51: 101}))
    swap(path, edited)
    durable.reload()
    assert holds(durable.current(), items | {50: 100, 51: 101})


def test_a_copy_that_went_its_own_way_needs_consent(path, items, serve):
    fork = shutil.copytree(path, path.with_name("fork"))
    durable = serve()
    durable.delete([1])
    with serve(fork) as forked:
        forked.delete([2])
        forked.delete([3])
    path.rename(path.with_name("old"))
    fork.rename(path)
    with pytest.raises(IndexFileError, match="discard_writes=True"):
        durable.reload()


def test_a_bad_index_is_refused_and_the_old_one_serves(path, items, serve):
    first, second = serve(), serve()
    build(REBUILT).save(path)
    file_in(path, "*.array").write_bytes(b"cut")
    with pytest.raises(IndexFileError, match="cut off"):
        first.reload()
    assert holds(first.current(), items)
    assert holds(second.current(), items)


def test_read_only_holders_each_reload_for_themselves(path, items, serve):
    first, second = serve(writable=False), serve(writable=False)
    build(REBUILT).save(path)
    first.reload()
    assert holds(first.current(), REBUILT)
    assert holds(second.current(), items)
    second.reload()
    assert holds(second.current(), REBUILT)


def test_writes_through_a_process_started_after_a_rebuild_draw_the_rest_over(path, items, serve):
    early = serve(background=True)
    build(REBUILT).save(path)
    serve().upsert(**columns_of({1: 100}))
    eventually(lambda: holds(early.current(), REBUILT | {1: 100}))


def test_searches_go_on_while_the_new_index_is_warmed(path, items, serve, monkeypatch):
    first, second = serve(), serve(background=True)
    build(REBUILT).save(path)
    both_loading, resume = threading.Barrier(3), threading.Event()

    def slow_warm_up(index):
        both_loading.wait(30)
        assert resume.wait(30)

    monkeypatch.setattr(Index, "warm_up", slow_warm_up)
    reloading = threading.Thread(target=first.reload)
    reloading.start()
    both_loading.wait(30)
    still_old = [holds(holder.current(), items) for holder in (first, second)]
    resume.set()
    reloading.join()
    assert still_old == [True, True]
    assert holds(second.current(), REBUILT)
